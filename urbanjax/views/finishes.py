"""What makes one house, car or pane unlike the next, as factors on the tones of `hints`.

PUT's generator has no noise input. It paints an even surface evenly, and equal houses alike.
"""

import itertools
from typing import Any

import numpy as np
from jaxtyping import Float, Int

GLASS, DOOR, LEAVES, PAINT, TRIM = 0.22, 0.3, 0.36, 0.75, 1.0
WALLS = (0.45, 0.7)
_STAIN = np.array([1.6, 1.6, 1.1], np.float32)  # Metres along x, y and z.
Values = Float[np.ndarray, " n"]
Keys = Int[np.ndarray, " n"]


def draw(key: Keys, stream: int) -> Values:
    """A number in [0, 1) that depends only on `key` and `stream`."""
    x = (key + 0x9E3779B9 * (stream + 1)).astype(np.uint32)
    for multiplier in (0x7FEB352D, 0x846CA68B):
        x = (x ^ (x >> 16)) * np.uint32(multiplier)
    return (x >> 8).astype(np.float32) / 2**24


def finish(tone: Values, owner: Keys, up: Values) -> Values:
    """A factor for each `owner`'s walls, woodwork or paint, at `up` metres over its foot.

    Some houses have dark walls, some dark frames, and some a plinth or a painted ground floor.
    """
    wall, frame, floor, colour = (draw(owner, stream) for stream in (8, 9, 10, 11))
    painted = up < np.where(floor < 0.45, 2.9 + floor, 0.8)
    walls = np.where(painted, np.where(colour < 0.5, 0.32, 1.35), 0.42 + 0.66 * wall)
    frames = np.where(frame < 0.2, 0.16, np.minimum(0.5 + 0.65 * frame, 1))
    paint = np.where(colour < 0.45, 0.2, 0.6 + 0.7 * wall)
    kinds = [tone > PAINT, tone == np.float32(PAINT), tone <= DOOR]
    return np.select(kinds, [frames, paint, 1], walls).astype(np.float32)


def texture(tone: Values, position: Float[np.ndarray, "n 3"]) -> Values:
    """A factor near 1: stains, over blocks like brickwork, or leaves, or curtains behind glass."""
    glass, leaves = tone == np.float32(GLASS), tone == np.float32(LEAVES)
    length = np.select([glass, leaves], [np.float32(0.6), np.float32(0.2)], np.float32(0.3))
    height = np.select([glass, leaves], [np.float32(1.3), np.float32(0.2)], np.float32(0.1))
    x, y, z = position.T + np.float32(0.013)  # Keeps round coordinates off the blocks' joints.
    course = np.floor(z / height).astype(np.int64)
    i, j = (np.floor(v / length + course % 2 / 2).astype(np.int64) for v in (x, y))
    luck = draw(_cell(i, j, course), 0)
    spread = np.select([leaves, tone >= PAINT], [1.4, 0.0], 0.22)
    blocks = np.where(glass, 0.6 + 2.3 * luck**3, 1 + spread * (luck - 0.5))
    return (blocks * (0.7 + 0.6 * smooth_noise(position / _STAIN))).astype(np.float32)


def _cell(i: Any, j: Any, k: Any) -> Keys:
    return i * 73_856_093 + j * 19_349_663 + k * 83_492_791


def smooth_noise(position: Float[np.ndarray, "n 3"]) -> Values:
    """Draws at the whole coordinates, interpolated between them."""
    corner = np.floor(position.T)
    ahead, key = position.T - corner, _cell(*corner.astype(np.int64))
    weights, total = (1 - ahead, ahead), np.zeros(len(position), np.float32)
    for i, j, k in itertools.product(np.arange(2), repeat=3):
        total += weights[i][0] * weights[j][1] * weights[k][2] * draw(key + _cell(i, j, k), 1)
    return total
