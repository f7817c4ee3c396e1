"""Running a convolutional network on a picture of any size, in tiles of one shape."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Float

Planes = Float[np.ndarray, "h w c"]


def in_tiles(
    network: Callable[[Iterable[Planes]], Iterator[Planes]],
    planes: Planes,
    shape: tuple[int, int],
    overlap: int,
    wanted: Bool[np.ndarray, "h w"] | None = None,
) -> Planes:
    """The network's outputs, blended linearly where the tiles overlap.

    Args:
        network: Takes tiles one by one, and yields its output for each, of the tile's size.
        planes: The input. If it is smaller than a tile, its edges are continued.
        shape: Of a tile, so that one compilation serves every picture.
        overlap: The least pixels that neighbours share.
        wanted: Tiles with none of these pixels are left out, and give zeros.
    """
    height, width = planes.shape[:2]
    margins = [(0, max(side - own, 0)) for side, own in zip(shape, planes.shape, strict=False)]
    planes = np.pad(planes, [*margins, (0, 0)], "edge")
    starts = (_starts(own, side, overlap) for own, side in zip(planes.shape, shape, strict=False))
    windows = [np.s_[y : y + shape[0], x : x + shape[1]] for y, x in itertools.product(*starts)]
    windows = [at for at in windows if wanted is None or wanted[at].any()] or windows[:1]
    weight, count = tile_weights(shape, overlap), np.zeros((*planes.shape[:2], 1), np.float32)
    total = None
    for at, made in zip(windows, network(planes[at] for at in windows), strict=True):
        if total is None:
            total = np.zeros((*planes.shape[:2], made.shape[-1]), np.float32)
        total[at] += weight * made
        count[at] += weight
    assert total is not None
    return (total / np.maximum(count, 1))[:height, :width]


def tile_weights(shape: tuple[int, ...], overlap: int) -> Float[np.ndarray, "h w 1"]:
    """For blending tiles linearly where they overlap by so many pixels."""
    ramps = (np.minimum(np.arange(n) + 1, np.arange(n, 0, -1)).clip(max=overlap) for n in shape)
    return np.outer(*ramps)[..., None].astype(np.float32)


def _starts(length: int, side: int, overlap: int) -> list[int]:
    """Even, so that all tiles fold the same pairs of pixels, except for the last if need be."""
    count = max(-(-(length - overlap) // (side - overlap)), 1)
    return [
        *(2 * (i * (length - side) // (2 * count - 2)) for i in range(count - 1)),
        length - side,
    ]
