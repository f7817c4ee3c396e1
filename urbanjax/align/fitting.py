"""Undoes the harm of the patch stage where the photos agreed already. Not in the paper.

A vote averages overlapping patches, so it blurs a little and bends lines.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.align.views import Picture

_GAIN = 2.0  # The factor by which a move must lower the misfit.
_NOISE = 3.0  # Squared levels by which aligned photos differ anyway.
_MOST_CRISP = 1.7  # The largest factor on a target's finest detail.


def kept_moves(
    source: Picture, target: Picture, blend: Picture
) -> tuple[Picture, Bool[np.ndarray, "h w"]]:
    """The target where it fits `blend` much better than the source does, and else the source.

    Also returns where that is. The target gets the source's fine contrast back.
    """
    old, new = source.astype(np.float32), target.astype(np.float32)
    gained = _misfit(old, blend) > _GAIN * _misfit(new, blend) + _NOISE
    moved = ndimage.uniform_filter(gained.astype(np.float32), 7)
    details = [x - ndimage.uniform_filter(x, (3, 3, 1)) for x in (old, new)]
    had, has = (ndimage.uniform_filter(np.square(x).mean(axis=-1), 11) + 0.5 for x in details)
    new += details[1] * (np.sqrt(had / has).clip(1, _MOST_CRISP) - 1)[..., None]
    return (old + moved[..., None] * (new - old)).round().clip(0, 255).astype(np.uint8), moved > 0.5


def _misfit(picture: Float[np.ndarray, "h w 3"], blend: Picture) -> Float[np.ndarray, "h w"]:
    difference = ndimage.gaussian_filter((picture - blend).mean(axis=-1), 0.8)
    return ndimage.uniform_filter(difference**2, 15)
