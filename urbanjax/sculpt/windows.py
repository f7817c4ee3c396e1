"""A picture of any size as overlapping windows of one size, and their results blended again."""

import itertools

import numpy as np
from jaxtyping import Bool, Float

TILE, _OVERLAP = 256, 32  # Pixels.
Window = tuple[slice, slice]


def tile_windows(wanted: Bool[np.ndarray, "h w"]) -> list[Window]:
    """Those that hold a `wanted` pixel."""
    height, width = (min(size, TILE) for size in wanted.shape)
    corners = itertools.product(*map(_starts, wanted.shape))
    windows = (np.s_[top : top + height, left : left + width] for top, left in corners)
    return [window for window in windows if wanted[window].any()]


class Blend:
    """A mean in which each window fades out linearly. `shape` may end in channels."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._sum = np.zeros(shape, np.float32)
        self._weight = np.zeros(shape[:2] + (1,) * len(shape[2:]), np.float32)

    def add(self, window: Window, values: np.ndarray) -> None:
        weight = np.outer(*map(_ramp, values.shape[:2])).reshape(self._weight[window].shape)
        self._sum[window] += weight * values
        self._weight[window] += weight

    def mean(self) -> np.ndarray:
        """0 where nothing was added."""
        return self._sum / np.maximum(self._weight, 1e-9)


def _starts(size: int) -> list[int]:
    count = max(1, -(-(size - _OVERLAP) // (TILE - _OVERLAP)))
    return np.linspace(0, max(0, size - TILE), count).round().astype(int).tolist()


def _ramp(size: int) -> Float[np.ndarray, " size"]:
    steps = np.arange(size, dtype=np.float32) + 0.5
    return np.minimum(np.minimum(steps, steps[::-1]) / _OVERLAP, 1)
