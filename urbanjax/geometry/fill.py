"""Colours for surface points that nothing has seen."""

import numpy as np
from jaxtyping import Bool, Float, UInt8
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
    cube = row_labels(np.floor(positions[sources] / spacing).astype(np.int64))
    values = np.concatenate([positions[sources], colours[sources]], axis=1)
    means = np.stack([np.bincount(cube, v) for v in values.T], axis=1) / np.bincount(cube)[:, None]
    tree = KDTree(means[:, :3], balanced_tree=False, compact_nodes=False)

    filled = colours.copy()
    missing = np.flatnonzero(~known)
    for part in np.array_split(missing, 1 + len(missing) // 500_000):
        # Points in one small cube share an answer, which spares most of the searches.
        cell = row_labels(np.floor(positions[part] * (3 / spacing)).astype(np.int64))
        queries = np.empty((cell.max() + 1, 3))
        queries[cell] = positions[part]
        ranks = range(1, min(9, len(means) + 1))
        distance, nearest = tree.query(queries, k=list(ranks), eps=0.2, workers=-1)
        weights = (distance + spacing / 2) ** -2.0
        mixed = np.einsum("nk,nkc->nc", weights, means[nearest, 3:]) / weights.sum(1)[:, None]
        filled[part] = mixed.round()[cell]
    return filled
