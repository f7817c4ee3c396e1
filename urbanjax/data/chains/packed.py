"""Examples as bytes, whose channels a device makes: `conditioning.channels` for a whole shape.

Fifteen channels of 512 x 512 cost a host more time than an accelerator needs to train on them.
"""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from urbanjax.data.chains.pairs import Pair, squared
from urbanjax.data.records import Example
from urbanjax.pixels import to_signed
from urbanjax.urban.elements import FLOOR, Mask
from urbanjax.urban.labels import ROOF, Palette
from urbanjax.views.conditioning import TASKS

Parts = tuple[Int[np.ndarray, "h w"], Int[np.ndarray, "n 4"]]


def parts_of(mask: Mask) -> Parts:
    """The connected parts, numbered from 1, and the bottom, top, left and right of each."""
    parts = (mask if mask.all() else ndimage.label(mask)[0]).astype(np.uint16)
    boxes = [(y.stop, y.start, x.start, x.stop) for y, x in ndimage.find_objects(parts)]
    return parts, np.array(boxes, np.int16).reshape(-1, 4)


def pack(
    task: str, pair: Pair, size: int, rng: np.random.Generator, parts: Parts | None = None
) -> Example:
    """For a pair that fits the square. A roof's source may be its labels, in place of colours."""
    sketch = pair.sketch
    numbers, boxes = parts or parts_of(sketch.mask)
    sides = np.empty((4, size, size), np.int16)
    sides[:] = boxes[0, :, None, None] if len(boxes) else 0
    for number, box in enumerate(boxes[1:], 2):
        rows, columns = slice(box[1], box[0]), slice(box[2], box[3])
        own = numbers[rows, columns] == number
        np.copyto(sides[:, rows, columns], box[:, None, None], where=own)
    planes = {"mask": sketch.mask, "source": sketch.source, "target": pair.target}
    if task == "roof_labels":
        planes["noise"] = sketch.noise
    if task == "facade_labels":
        planes["windows"] = 0 * sketch.source if sketch.windows is None else sketch.windows
    return {name: squared(values, size) for name, values in planes.items()} | {
        "sides": sides,
        "shape": np.array(sketch.mask.shape, np.int32),
        "pixel": np.array(sketch.pixel[0], np.float32),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def unpack(task: str, batch: Mapping[str, Any]) -> dict[str, Array]:
    """A batch of packed examples as one of `chains.dataset`."""
    return jax.vmap(functools.partial(_unpack, task))(dict(batch))


def _unpack(task: str, example: dict[str, Array]) -> dict[str, Array]:
    mask, shape, pixel = example["mask"], example["shape"], example["pixel"]
    inside, palette = mask[..., None], TASKS[task].palette
    y, x = jnp.indices(mask.shape, jnp.float32)
    drawn = ((y < shape[0]) & (x < shape[1]))[..., None]

    bottom, top, left, right = example["sides"] - 0.5
    reaches = [bottom - y, y - top, x - left, right - x, _clearance(mask) - 0.5]
    shown = [0, 0, 1, *(reach * pixel / FLOOR for reach in reaches), jnp.log(FLOOR / pixel) / 4]
    planes = [mask * jnp.float32(plane) for plane in shown]
    if task == "facade_labels":
        planes += [mask * example["windows"][..., c] / 255 for c in range(3)]
    else:
        planes += [y / (shape[0] - 1), x / (shape[1] - 1)]
    if task == "roof_labels":
        planes.append(example["noise"] ** 3 / 9)
    source = to_signed(_coloured(example["source"], ROOF) * inside)

    style = picture = _coloured(example["target"], palette) * inside
    if TASKS[task].data == "roofs" and not palette:
        mean = picture.astype(jnp.int32).sum(axis=(0, 1)) // jnp.maximum(mask.sum(), 1)
        style = jnp.where(inside, picture, mean)
    unpacked = {
        "inputs": jnp.concatenate([source, jnp.stack(planes, axis=-1)], axis=-1) * drawn,
        "mask": inside,
        "target": to_signed(picture),
        "style": to_signed(_stretched(style, shape)),
        "seed": example["seed"],
    }
    return unpacked | ({"classes": example["target"].astype(jnp.int32)} if palette else {})


def _coloured(values: Array, palette: Palette | None) -> Array:
    """Colours as they are, and labels as their colours. A gather would be slow on a TPU."""
    if values.ndim == 3 or palette is None:
        return values
    choices = [jnp.array(colour, jnp.uint8) for colour in palette.colours]
    return jnp.select([values[..., None] == i for i in range(len(choices))], choices)


def _clearance(mask: Bool[Array, "s s"]) -> Float[Array, "s s"]:
    """Pixels to the nearest one outside the mask or the square: the exact distance transform."""
    size = len(mask)
    steps = jnp.arange(size, dtype=jnp.float32)
    rows = steps[:, None]
    above = rows - lax.cummax(jnp.where(mask, -1, rows), 0)
    below = lax.cummin(jnp.where(mask, size, rows), 0, reverse=True) - rows
    squares = jnp.minimum(above, below)[:, :, None] ** 2 + (rows - steps) ** 2
    return jnp.minimum(jnp.sqrt(squares.min(axis=1)), jnp.minimum(steps + 1, size - steps))


def _stretched(picture: Array, shape: Int[Array, "2"]) -> Float[Array, "s s 3"]:
    """The top left corner of that shape, enlarged bilinearly to the whole square."""
    steps = jnp.arange(len(picture), dtype=jnp.float32)
    places = ((steps + 0.5) * shape[:, None] / len(picture) - 0.5).clip(0, shape[:, None] - 1)
    down, across = (1 - jnp.abs(places[..., None] - steps)).clip(0)
    return jnp.einsum("yi,ijc,xj->yxc", down, jnp.float32(picture), across, precision="highest")
