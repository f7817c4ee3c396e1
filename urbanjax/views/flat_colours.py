"""A photo reduced to what a painter is given: a smooth colour for each of its kinds."""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from urbanjax.views.conditioning import Picture

_CELL = 4  # Pixels.


def flat_colours(
    photo: Picture, kinds: Int[np.ndarray, "h w"], reach: dict[int, float]
) -> tuple[Float[np.ndarray, "h w 3"], Float[np.ndarray, "h w"]]:
    """Each pixel's flat colour in levels, and the logarithm of its brightness over that colour's.

    The colour is the mean of the pixel's kind within about `reach[kind]` pixels, without what
    stands out. Other kinds get grey. The photo's sides must be multiples of four.
    """
    levels = photo.astype(np.float32)
    tone = np.log(levels.sum(axis=-1) + 30)
    colours, excess = np.full(photo.shape, 127.5, np.float32), np.zeros_like(tone)
    for kind, pixels in reach.items():
        if not (own := kinds == kind).any():
            continue
        usual = own & (np.abs(tone - np.median(tone[own])) < 0.55)
        mean = _mean(levels, usual if usual.any() else own, pixels)
        np.copyto(colours, mean, where=own[..., None])
        np.copyto(excess, tone - np.log(mean.sum(axis=-1) + 30), where=own)
    return colours, excess


def _mean(
    levels: Float[np.ndarray, "h w 3"], where: Bool[np.ndarray, "h w"], reach: float
) -> Float[np.ndarray, "h w 3"]:
    height, width = where.shape
    sums = np.dstack([levels * where[..., None], where]).reshape(height // _CELL, _CELL, -1).sum(1)
    sums = sums.reshape(len(sums), width // _CELL, _CELL, 4).sum(axis=2)
    overall = sums.sum(axis=(0, 1)) / sums[..., 3].sum()
    sums = (
        ndimage.gaussian_filter(sums, (reach / _CELL, reach / _CELL, 0), truncate=2.5)
        + 0.2 * overall
    )
    return (sums[..., :3] / sums[..., 3:]).repeat(_CELL, axis=0).repeat(_CELL, axis=1)
