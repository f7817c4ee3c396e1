"""Levels exposure and white balance with one gain for each view and channel."""

import numpy as np
from jaxtyping import Float, UInt8

from urbanjax.align.overlap import Overlap

_DARK, _BRIGHT = 8, 247  # Clipped values say nothing about a gain.


def estimate_gains(overlap: Overlap, neighbours: list[list[int]]) -> Float[np.ndarray, "views 3"]:
    """Least squares on the logarithms, over each pair's median ratio. Their product is 1."""
    count = len(neighbours)
    good = (overlap.weight > 0) & ((overlap.colour > _DARK) & (overlap.colour < _BRIGHT)).all(-1)
    normal, right = 1e-2 * np.eye(count), np.zeros((count, 3))
    for i, others in enumerate(neighbours):
        for j in others:
            shared = good[i] & good[j]
            if (weight := shared.sum()) < 8:
                continue
            ratio = np.median(np.log(overlap.colour[j, shared] / overlap.colour[i, shared]), axis=0)
            normal[np.ix_([i, j], [i, j])] += weight * np.array([[1, -1], [-1, 1]])
            right[[i, j]] += weight * np.array([ratio, -ratio])
    return np.exp(np.linalg.solve(normal, right))


def apply_gain(
    picture: UInt8[np.ndarray, "h w 3"], gain: Float[np.ndarray, "3"]
) -> UInt8[np.ndarray, "h w 3"]:
    """A gain on gamma-coded values is a gain on light too, so no decoding is needed."""
    return (picture * gain.astype(np.float32)).round().clip(0, 255).astype(np.uint8)
