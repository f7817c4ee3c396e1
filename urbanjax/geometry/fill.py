"""Colours for surface points that nothing has seen."""

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import ndimage
from scipy.spatial import KDTree

from urbanjax.geometry.topology import row_labels


def fill_from_neighbours(
    positions: Float[np.ndarray, "n 3"],
    colours: UInt8[np.ndarray, "n 3"],
    known: Bool[np.ndarray, " n"],
    spacing: float,
) -> UInt8[np.ndarray, "n 3"]:
    """Gives each point that is not `known` a smooth mix of the nearest known colours.

    Known colours are first averaged in cubes of `spacing` metres, which sets the blur.
    """
    if known.all() or not known.any():
        return colours
    sources = np.flatnonzero(known)
    sources = sources[:: 1 + len(sources) // 1_000_000]
    filled = colours.copy()
    filled[~known] = Filler(positions[sources], colours[sources], spacing)(positions[~known])
    return filled


class Filler:
    """Known colours, averaged in cubes of `spacing` metres."""

    def __init__(
        self, positions: Float[np.ndarray, "n 3"], colours: UInt8[np.ndarray, "n 3"], spacing: float
    ) -> None:
        cube = row_labels(np.floor(positions / spacing).astype(np.int64))
        values = np.concatenate([positions, colours], axis=1)
        sums = np.stack([np.bincount(cube, column) for column in values.T], axis=1)
        self._means, self._spacing = sums / np.bincount(cube)[:, None], spacing
        self._tree = KDTree(self._means[:, :3], balanced_tree=False, compact_nodes=False)

    def __call__(self, positions: Float[np.ndarray, "m 3"]) -> UInt8[np.ndarray, "m 3"]:
        """A smooth mix of the nearest colours."""
        if not len(positions):
            return np.zeros((0, 3), np.uint8)
        parts = np.array_split(positions, 1 + len(positions) // 500_000)
        return np.concatenate([self._mix(part) for part in parts])

    def _mix(self, positions: Float[np.ndarray, "m 3"]) -> UInt8[np.ndarray, "m 3"]:
        # Points in one small cube share an answer, which spares most of the searches.
        cell = row_labels(np.floor(positions * (3 / self._spacing)).astype(np.int64))
        queries = np.empty((cell.max() + 1, 3))
        queries[cell] = positions
        ranks = range(1, min(9, len(self._means) + 1))
        distance, nearest = self._tree.query(queries, k=list(ranks), eps=0.2, workers=-1)
        weights = (distance + self._spacing / 2) ** -2.0
        mixed = np.einsum("nk,nkc->nc", weights, self._means[nearest, 3:]) / weights.sum(1)[:, None]
        return mixed.round().astype(np.uint8)[cell]


def continued(
    picture: UInt8[np.ndarray, "h w 3"], known: Bool[np.ndarray, "h w"]
) -> UInt8[np.ndarray, "h w 3"]:
    """With the nearest known colour everywhere else."""
    if known.all() or not known.any():
        return picture
    return picture[tuple(ndimage.distance_transform_cdt(~known, return_indices=True)[1])]
