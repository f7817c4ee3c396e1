"""A whole wall from another's picture, where no labels say what it should show."""

import numpy as np
from jaxtyping import Int
from scipy import ndimage

from urbanjax.io.images import resize
from urbanjax.pretrained.sean_model import Picture
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.holes import Mask


def tile_wall(
    image: Picture, usable: Mask, zoom: tuple[float, float], shape: tuple[int, int]
) -> Picture:
    """A picture of `shape` on the same ground: mirrored sideways, with storeys repeated upwards.

    `zoom` is the new pixels for each of `image`, down and across.
    """
    # Gables and steps are left out, as far as a rectangle can do that.
    rows = usable.mean(axis=1) >= 0.8 * usable.mean(axis=1).max()
    columns = usable[rows].mean(axis=0) >= 0.8 * usable[rows].mean(axis=0).max()
    image = holes.spread(image.astype(np.float32), usable).round().astype(np.uint8)
    image = image[holes.bounding_box(np.outer(rows, columns))]
    height, width = (
        max(1, round(n * factor)) for n, factor in zip(image.shape, zoom, strict=False)
    )
    image = resize(image, width, height)
    across = np.pad(np.arange(width), (0, max(0, shape[1] - width)), "symmetric")[: shape[1]]
    return image[np.ix_(_storey_rows(image, shape[0]), across)]


def _storey_rows(image: Picture, count: int) -> Int[np.ndarray, " count"]:
    """The lowest `count` rows. If too few, a band is repeated where its ends agree best."""
    height = len(image)
    if count <= height or height < 4:
        return np.arange(height - count, height).clip(0)
    grey = resize(image, 32, height).mean(axis=-1)
    joins = []
    for period in range(height // 4, 3 * height // 4 + 1):
        misfit = np.abs(grey[period:] - grey[:-period]).mean(axis=1)
        nearby = ndimage.uniform_filter1d(misfit, max(3, height // 10))
        joins.append((misfit.mean() + nearby.min(), period, int(nearby.argmin())))
    _, period, top = min(joins)
    rows = np.arange(height - count, height)
    return np.where(rows >= top, rows, top + (rows - top) % period)
