"""Key frames of a video: the sharpest in each stretch (Section 4 of Bi et al.)."""

from collections.abc import Callable

import numpy as np
from jaxtyping import UInt8
from scipy import ndimage


def blurriness(picture: UInt8[np.ndarray, "h w 3"]) -> float:
    """From 0, sharp, to 1: the share of contrast that survives more blur (Crete et al. 2007)."""
    grey = picture @ np.array([0.299, 0.587, 0.114], np.float32)
    shares = []
    for axis in (0, 1):
        steps = np.abs(np.diff(grey, axis=axis))
        blurred = np.abs(np.diff(ndimage.uniform_filter1d(grey, 9, axis), axis=axis))
        shares.append(np.minimum(steps, blurred).sum() / steps.sum() if steps.any() else 1.0)
    return float(max(shares))


def select_key_frames(count: int, gap: int, blur_of: Callable[[int], float]) -> list[int]:
    """The sharpest of the first `gap` frames, then always of those `gap` to 2 `gap` - 1 later."""
    chosen: list[int] = []
    start = 0
    while start < count:
        chosen.append(min(range(start, min(start + gap, count)), key=blur_of))
        start = chosen[-1] + gap
    return chosen
