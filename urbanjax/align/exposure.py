"""Levels exposure and white balance with one gain for each view and channel."""

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image

from urbanjax.align.overlap import Overlap
from urbanjax.align.views import View

_DARK, _BRIGHT = 8, 247  # Clipped values say nothing about a gain.


def estimate_gains(overlap: Overlap, neighbours: list[list[int]]) -> Float[np.ndarray, "views 3"]:
    """Least squares on the logarithms, over each pair's ratio. Their product is 1."""
    count = len(neighbours)
    good = (overlap.weight > 0) & ((overlap.colour > _DARK) & (overlap.colour < _BRIGHT)).all(-1)
    normal, right = 1e-2 * np.eye(count), np.zeros((count, 3))
    best = overlap.weight.max(axis=0)
    for i, others in enumerate(neighbours):
        for j in others:
            shared = good[i] & good[j]
            if shared.sum() < 8:
                continue
            trust = overlap.weight[np.ix_([i, j], shared)].min(axis=0)
            ratio = _log_ratio(overlap.colour[j, shared], overlap.colour[i, shared], trust)
            weight = (trust / best[shared]).sum()
            normal[np.ix_([i, j], [i, j])] += weight * np.array([[1, -1], [-1, 1]])
            right[[i, j]] += weight * np.array([ratio, -ratio])
    return np.exp(np.linalg.solve(normal, right))


def _log_ratio(
    a: Float[np.ndarray, "n 3"], b: Float[np.ndarray, "n 3"], trust: Float[np.ndarray, " n"]
) -> Float[np.ndarray, "3"]:
    """Of the sums, which blur and misalignment leave alone, without the unlike spots."""
    ratios = np.log(a / b).mean(axis=-1)
    oddness = np.abs(ratios - np.median(ratios))
    trust = trust * (oddness <= min(np.quantile(oddness, 0.9), 3 * np.median(oddness) + 0.02))
    return np.log((trust @ a) / (trust @ b))


def apply_gain(
    picture: UInt8[np.ndarray, "h w 3"], gain: Float[np.ndarray, "3"]
) -> UInt8[np.ndarray, "h w 3"]:
    """A gain on gamma-coded values is a gain on light too, so no decoding is needed."""
    return (picture * gain.astype(np.float32)).round().clip(0, 255).astype(np.uint8)


def apply_field(view: View, gain: Float[np.ndarray, "gh gw 3"]) -> View:
    """Multiplies a view by gains on a grid of any size over its picture."""
    size, gain = view.picture.shape[1::-1], gain.astype(np.float32)
    planes = [
        Image.fromarray(gain[..., c]).resize(size, Image.Resampling.BILINEAR) for c in range(3)
    ]
    return view.replace(
        picture=apply_gain(view.picture, np.dstack(list(map(np.asarray, planes)))), gain=gain
    )
