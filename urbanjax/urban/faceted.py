"""The mesh of a town's facets: their planes, with upright walls between them."""

import numpy as np
from jaxtyping import Float

from urbanjax.geometry.clay import SLIVER, Clay, Index, Points, cut_patches, height_field
from urbanjax.urban.coarse import on_rim
from urbanjax.urban.facets import Facets

_CREASE = 0.5  # Cells of height within which two planes meet, as at a ridge, with no wall.


def faceted_clay(
    facets: Facets,
    x: Float[np.ndarray, " w"],
    y: Float[np.ndarray, " h"],
    size: tuple[float, float] | None = None,
) -> Clay:
    """With the arguments of `coarse_clay`. A cut depends on its edge alone, so tiles fit."""
    plan = np.stack(np.meshgrid(x, y), axis=-1, dtype=np.float32).reshape(-1, 2)
    points = facets.homogeneous(plan)
    facet = facets.at(points) * ~on_rim(x, y, size).ravel()
    patch = facet * facets.planes[facet].any(axis=1)  # All ground is one.

    def leaves(starts: Index, ends: Index) -> Float[np.ndarray, " n"]:
        """The share of each edge that lies in the facet of its start, or NaN if no side ends it."""
        before, after = (facets.depths(facet[starts], points[end]) for end in (starts, ends))
        crosses = (before > 0) & (after < 0)
        return np.fmin.reduce(before / np.where(crosses, before - after, np.nan), axis=1)

    def cliff(starts: Index, ends: Index) -> tuple[Points, Points]:
        first, second = leaves(starts, ends), 1 - leaves(ends, starts)
        # Where the two facets do not touch, the same one must decide all along their wall.
        first, second = np.where(patch[starts] > patch[ends], [first, second], [second, first])
        share = np.where(np.isnan(first), np.nan_to_num(second, nan=0.5), first)
        place = plan[starts] + share.clip(SLIVER, 1 - SLIVER)[:, None] * (plan[ends] - plan[starts])
        z = np.stack([facets.heights(facet[i], facets.homogeneous(place)) for i in (starts, ends)])
        z = np.where(np.ptp(z, axis=0) < _CREASE * facets.pixel_size, z.mean(axis=0), z)
        first, second = (np.column_stack([place, side]).astype(np.float32) for side in z)
        return first, second

    clay = height_field(x, y, facets.heights(facet, points).reshape(len(y), len(x)))
    return cut_patches(clay, patch, cliff)
