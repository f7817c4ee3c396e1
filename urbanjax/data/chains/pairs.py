"""What the sources of the chains' examples share."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from PIL import Image

from urbanjax.views.conditioning import Picture, Sketch


class Pair(NamedTuple):
    """`target` is RGB, or indices into the task's palette. `style` stands for it in the encoder."""

    sketch: Sketch
    target: np.ndarray
    style: Picture | None = None


def grid_for(options: Any, metres: Float[np.ndarray, "2"]) -> tuple[tuple[int, int], float]:
    """The shape and pixel size for so many metres: the configured size, or one that just fits."""
    pixel = options["pixel_size"] or float(metres.max()) / options["size"]
    height, width = np.maximum(np.round(metres / pixel), 2).astype(int).tolist()
    return (height, width), pixel


def tinted(picture: Picture, rng: np.random.Generator, amount: float) -> Picture:
    """A random exposure and colour cast, of deviation `amount` in the logarithm."""
    # Brighter on the whole, since a texture is lit once more when it is rendered.
    gains = np.exp(amount * (rng.normal(1) + rng.normal(0, 0.3, 3)))
    if not amount:
        return picture
    table = (gains[:, None] * np.arange(256)).clip(0, 255).astype(np.uint8).tobytes()
    return np.asarray(Image.fromarray(picture).point(list(table)))


def squared(part: np.ndarray, size: int) -> np.ndarray:
    """With zeros below and to the right."""
    if part.shape[:2] == (size, size):
        return np.ascontiguousarray(part)
    square = np.zeros((size, size, *part.shape[2:]), part.dtype)
    square[: part.shape[0], : part.shape[1]] = part
    return square


def noise_for(rng: np.random.Generator, shape: tuple[int, ...]) -> Float[np.ndarray, "h w"]:
    return rng.standard_normal(shape[:2], np.float32)
