"""The grain of tiles and paving, which is finer than any photo that a painter learned from.

It comes from photos of materials, and no network makes it.
"""

import functools
from pathlib import Path

import numpy as np
from jaxtyping import Float
from PIL import Image

# Metres along a picture, judged from the size of its stones; and the spread of its brightness.
_MATERIALS = {
    "tiles": (2.4, 0.2),
    "setts": (2.6, 0.13),
    "slabs": (2.1, 0.09),
    "asphalt": (3.0, 0.08),
    "grass": (2.5, 0.25),
}


def grain(
    name: str, right: Float[np.ndarray, " *n"], up: Float[np.ndarray, " *n"], texel: float
) -> Float[np.ndarray, " *n"]:
    """A factor near 1 at so many metres `right` and `up`, for texels of `texel` metres."""
    tile = _tile(name, max(round(_MATERIALS[name][0] / texel), 1))
    row, column = (np.floor(x / texel).astype(np.int64) % len(tile) for x in (-up, right))
    return tile[row, column]


@functools.cache
def _tile(name: str, side: int) -> Float[np.ndarray, "side side"]:
    with Image.open(Path(__file__).with_name("grain") / f"{name}.jpg") as picture:
        levels = np.asarray(picture.resize((side, side), Image.Resampling.LANCZOS), np.float32)
    return 1 + _MATERIALS[name][1] * (levels - levels.mean()) / 32
