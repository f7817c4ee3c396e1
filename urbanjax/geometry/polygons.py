"""Triangulation of polygons in space: concave, with holes, or not quite flat.

Polygons come packed. Their corners lie end to end, ring after ring, each polygon's outer ring
before its holes. Triangles index those corners, so UVs and vertex numbers follow by lookup.
"""

from typing import Any

import mapbox_earcut
import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree


def triangulate(
    corners: Float[np.ndarray, "c 3"],
    ring_sizes: Int[np.ndarray, " r"],
    ring_counts: Int[np.ndarray, " p"] | None = None,
) -> tuple[Int[np.ndarray, "t 3"], Int[np.ndarray, " t"]]:
    """Triangles wound like their outer rings, and the polygon of each, in the polygons' order.

    `ring_counts` gives the rings of each polygon; by default there are no holes. No ring may be
    empty. A triangle is kept as it is; a larger polygon without area may yield nothing.
    """
    if ring_counts is None:
        ring_counts = np.ones(len(ring_sizes), int)
    ring_starts = np.cumsum(ring_sizes) - ring_sizes
    outer = np.cumsum(ring_counts) - ring_counts
    starts, sizes = ring_starts[outer], ring_sizes[outer]

    simple = np.flatnonzero((ring_counts == 1) & (sizes == 3))
    quads = np.flatnonzero((ring_counts == 1) & (sizes == 4))
    quads = quads[_is_convex(corners[starts[quads, None] + np.arange(4)])]
    triangles = [starts[simple, None] + [0, 1, 2]]
    triangles += [starts[quads, None] + half for half in ([0, 1, 2], [0, 2, 3])]
    polygons = [simple, quads, quads]

    pending = sizes >= 3
    pending[simple] = pending[quads] = False
    if pending.any():
        flat = _flatten(corners, ring_sizes, ring_counts)
        for polygon in np.flatnonzero(pending):
            ends = np.cumsum(ring_sizes[outer[polygon] : outer[polygon] + ring_counts[polygon]])
            ears = _cut_ears(flat[starts[polygon] : starts[polygon] + ends[-1]], ends)
            triangles.append(starts[polygon] + ears)
            polygons.append(np.full(len(ears), polygon))

    owners = np.concatenate(polygons)
    order = np.argsort(owners, kind="stable")
    return np.concatenate(triangles)[order], owners[order]


def _cut_ears(points: Float[np.ndarray, "n 2"], ends: Int[np.ndarray, " r"]) -> np.ndarray:
    """Counter-clockwise triangles of one flat polygon, whose rings end at `ends`."""
    ears = mapbox_earcut.triangulate_float64(points, ends.astype(np.uint32))
    ears = ears.reshape(-1, 3).astype(int)
    if len(ends) == 1 or np.diff(ends).min() < 3:
        return ears

    # Earcut may cover holes that touch each other or themselves. GEOS is slower, but copes.
    outline, *holes = np.split(points, ends[:-1])
    # The repair would turn a hole outside the outline into an island.
    hull = shapely.convex_hull(shapely.multipoints(outline))
    holes = [hole for hole in holes if hull.intersects(shapely.linestrings(hole))]
    shape = shapely.make_valid(
        shapely.Polygon(outline, holes), method="structure", keep_collapsed=False
    )
    if np.isclose(shapely.area(shapely.polygons(points[ears])).sum(), shape.area, rtol=1e-4):
        return ears
    # Where rings cross, the repair adds a point, for which the nearest corner stands in.
    return KDTree(points).query(triangulated(shape))[1]


def _is_convex(quads: Float[np.ndarray, "q 4 3"]) -> Bool[np.ndarray, " q"]:
    edges = np.roll(quads, -1, axis=1) - quads
    turns = np.cross(edges, np.roll(edges, -1, axis=1))
    return (np.einsum("qij,qj->qi", turns, turns.sum(axis=1)) > 0).all(axis=1)


def _flatten(
    corners: Float[np.ndarray, "c 3"],
    ring_sizes: Int[np.ndarray, " r"],
    ring_counts: Int[np.ndarray, " p"],
) -> Float[np.ndarray, "c 2"]:
    """Each polygon seen from the side to which the Newell normal of its outer ring points."""
    ring_starts = np.cumsum(ring_sizes) - ring_sizes
    outer = np.cumsum(ring_counts) - ring_counts
    polygon = np.repeat(np.arange(len(outer)), np.add.reduceat(ring_sizes, outer))
    local = corners - corners[ring_starts[outer]][polygon]

    following = np.arange(1, len(corners) + 1)
    following[ring_starts + ring_sizes - 1] = ring_starts
    normals = np.add.reduceat(np.cross(local, local[following]), ring_starts)[outer]

    right = _unit(np.cross(np.eye(3)[np.abs(normals).argmin(axis=1)], normals))
    axes = np.stack([right, _unit(np.cross(normals, right))], axis=1)
    return np.ascontiguousarray(np.einsum("cij,cj->ci", axes[polygon], local))


def _unit(vectors: Float[np.ndarray, "n 3"]) -> Float[np.ndarray, "n 3"]:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-100)


def triangulated(area: Any) -> Float[np.ndarray, "n 3 2"]:
    """Counter-clockwise triangles of the polygons in a flat shape, or in an array of shapes."""
    return triangulated_each(area)[0]


def triangulated_each(areas: Any) -> tuple[Float[np.ndarray, "n 3 2"], Int[np.ndarray, " n"]]:
    """As `triangulated`, with the index of the shape that each triangle is from."""
    parts, shape = shapely.get_parts(areas, return_index=True)
    filled = (shapely.get_type_id(parts) == 3) & (shapely.area(parts) > 0)
    cut = shapely.constrained_delaunay_triangles(parts[filled])
    pieces, part = shapely.get_parts(cut, return_index=True)
    corners = shapely.get_coordinates(shapely.orient_polygons(pieces))
    return corners.reshape(-1, 4, 2)[:, :3], shape[filled][part]
