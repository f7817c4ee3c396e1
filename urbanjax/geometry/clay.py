"""A bare triangle surface for sculpting: from a height field, and without its spikes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.geometry.mesh import Mesh

Index = Int[np.ndarray, " n"]
Points = Float[np.ndarray, "n 3"]
SLIVER = 0.03  # Of an edge: the least that a cliff leaves of it, so that no face loses its area.
_LOWEST = 0.1  # Metres: the lowest cliff, for the same reason.


class Clay(NamedTuple):
    """Vertices that faces share. Unlike a `Mesh` it caches nothing, so millions of faces fit."""

    vertices: Float[np.ndarray, "v 3"]
    faces: Int[np.ndarray, "f 3"]

    def mesh(self) -> Mesh:
        return Mesh.from_world(self.vertices, self.faces, np.zeros(3))

    def face_normals(self, faces: slice | np.ndarray = slice(None)) -> Float[np.ndarray, "3 f"]:
        """Twice each face's area long, with x, y and z along the first axis."""
        planes = np.ascontiguousarray(self.vertices.T)
        a, b, c = (planes.take(corner, axis=1) for corner in self.faces[faces].T)
        (ux, uy, uz), (vx, vy, vz) = b - a, c - a
        return np.stack([uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx])

    def vertex_areas(self) -> Float[np.ndarray, "3 v"]:
        """Each vertex's normal, as long as its third of the faces around it is large."""
        corners, count = self.faces.ravel(), len(self.vertices)
        sums = [np.bincount(corners, part.repeat(3), count) for part in self.face_normals()]
        return np.stack(sums, dtype=np.float32) / 6

    def facing(self, direction: Float[np.ndarray, "3"]) -> Bool[np.ndarray, " v"]:
        """Whether each vertex's normal has a part along `direction`."""
        along = np.einsum("i,if->f", direction.astype(np.float32), self.face_normals())
        return np.bincount(self.faces.ravel(), along.repeat(3), len(self.vertices)) > 0


def height_field(
    x: Float[np.ndarray, " w"], y: Float[np.ndarray, " h"], z: Float[np.ndarray, "h w"]
) -> Clay:
    """A vertex at each rising `x` and `y`. Each square is cut along its more level diagonal."""
    vertices = np.stack(np.broadcast_arrays(x[None, :], y[:, None], z), axis=-1, dtype=np.float32)
    index = np.arange(z.size, dtype=np.int32).reshape(z.shape)
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    flip = np.abs(z[:-1, :-1] - z[1:, 1:]) > np.abs(z[:-1, 1:] - z[1:, :-1])
    faces = np.stack([a, b, np.where(flip, d, c), c, d, np.where(flip, b, a)], axis=-1)
    return Clay(vertices.reshape(-1, 3), faces.reshape(-1, 3))


def cut_cliffs(clay: Clay, side: Float[np.ndarray, " v"], floor: float) -> Clay:
    """Drops the surface to `floor` where `side` is not positive, with an upright cliff between.

    The cliff follows the zero line of `side`, interpolated along the edges. It depends on an edge's
    two ends alone, so tiles that are cut apart still fit.
    """
    high = side > 0

    def cliff(starts: Index, ends: Index) -> tuple[Points, Points]:
        inner, outer = np.where(high[starts], [starts, ends], [ends, starts])
        share = (side[inner] / (side[inner] - side[outer])).clip(SLIVER, 1 - SLIVER)
        start, end = clay.vertices[inner], clay.vertices[outer]
        points = start + share[:, None] * (end - start)
        return levelled(points, high[starts]), levelled(points, high[ends])

    def levelled(points: Points, raised: Bool[np.ndarray, " n"]) -> Points:
        z = np.where(raised, np.maximum(points[:, 2], floor + _LOWEST), floor)
        return np.column_stack([points[:, :2], z]).astype(np.float32)

    return cut_patches(Clay(levelled(clay.vertices, high), clay.faces), high, cliff)


def cut_patches(
    clay: Clay, patch: np.ndarray, cliff: Callable[[Index, Index], tuple[Points, Points]]
) -> Clay:
    """Cuts each edge between two patches, and joins the cuts by cliffs.

    Args:
        clay: The surface.
        patch: A label for each vertex.
        cliff: From the edges' starts and ends, where each of the two sides is cut off. Two points
            that are equal become one vertex, and leave no cliff.
    """
    labels, count = patch[clay.faces], len(clay.vertices)
    differs = labels != labels[:, [1, 2, 0]]
    crossed = differs.any(axis=1)
    # Turn each crossed face so that its first corner is alone in its patch.
    first = (differs & differs[:, [2, 0, 1]])[crossed].argmax(axis=1)
    corners = np.take_along_axis(clay.faces[crossed], (first[:, None] + np.arange(3)) % 3, axis=1).T
    (a, b, c), ends, three = corners, corners[[1, 2, 0]], differs[crossed].all(axis=1)
    cut = patch[corners] != patch[ends]
    keys, edges = np.unique(edge_keys(corners[cut], ends[cut]), return_inverse=True)
    lower, upper = cliff(keys >> 32, keys & 0xFFFFFFFF)
    apart = (lower != upper).any(axis=1)
    own = count + np.arange(len(keys))
    pairs = np.stack([own, np.where(apart, count + len(keys) + np.cumsum(apart) - 1, own)])
    near, far, falling = np.zeros_like(corners), np.zeros_like(corners), (corners > ends)[cut] * 1
    near[cut], far[cut] = pairs[falling, edges], pairs[1 - falling, edges]
    # Round the face, the cuts are ab | ba, bc | cb and ca | ac.
    (ab, bc, ca), (ba, cb, ac) = near, far
    parts = [
        np.stack([(a, ab, ac), (ac, ab, ca)], axis=-1),
        np.stack([(ab, ba, ca), (ba, b, c), (ba, c, ca)], axis=-1)[:, ~three],
        np.stack([(ba, b, bc), (cb, c, ca), (ab, ba, bc), (bc, cb, ca), (ab, bc, ca)], -1)[
            :, three
        ],
    ]
    faces = np.concatenate([part.reshape(3, -1).T for part in parts])
    faces = faces[(faces != faces[:, [1, 2, 0]]).all(axis=1)]
    vertices = np.concatenate([clay.vertices, lower, upper[apart]])
    return Clay(vertices, np.concatenate([clay.faces[~crossed], faces]).astype(np.int32))


def edge_keys(
    starts: Int[np.ndarray, " *n"], ends: Int[np.ndarray, " *n"]
) -> Int[np.ndarray, " *n"]:
    """One number for an edge, whichever way it runs."""
    return np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)


def remove_spikes(
    clay: Clay, pinned: Bool[np.ndarray, " v"] | None = None, iterations: int = 10
) -> Clay:
    """Moves each vertex on an edge that folds by over 90 degrees to the mean of its neighbours.

    This is NeuroSculpt's section 3.2. Boundary and `pinned` vertices stay.
    """
    faces, clay = clay.faces, Clay(clay.vertices.copy(), clay.faces)
    starts, ends = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    keys = edge_keys(starts, ends)
    order = np.argsort(keys, kind="stable")
    same = np.diff(keys[order]) == 0
    edges, twins = order[:-1][same], order[1:][same]
    free = np.ones(len(clay.vertices), bool) if pinned is None else ~pinned
    free[starts[order[~(np.append(same, False) | np.append(False, same))]]] = False

    normals, left, right = clay.face_normals(), edges // 3, twins // 3
    suspects: slice | np.ndarray = slice(None)
    for _ in range(iterations):
        bend = np.einsum(
            "if,if->f", normals.take(left[suspects], 1), normals.take(right[suspects], 1)
        )
        folded = edges[suspects][bend < 0]
        spike = np.zeros(len(free), bool)
        spike[starts[folded]] = spike[ends[folded]] = True
        spike &= free
        outgoing = np.flatnonzero(spike.take(starts))
        if not len(outgoing):
            break
        moved, which, count = np.unique(starts[outgoing], return_inverse=True, return_counts=True)
        sums = [np.bincount(which, values) for values in clay.vertices[ends[outgoing]].T]
        clay.vertices[moved] = np.stack(sums, axis=1) / count[:, None]
        changed = np.zeros(len(faces), bool)
        changed[outgoing // 3] = True
        normals[:, changed] = clay.face_normals(changed)
        suspects = np.flatnonzero(changed.take(left) | changed.take(right))
    return clay
