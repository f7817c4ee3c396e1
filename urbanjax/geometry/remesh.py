"""Remeshing that shortens long edges, and moves no vertex that is already there.

A long edge is cut into equal parts. A face is then zipped up between its two longest edges, so a
tall sliver on a wall becomes a strip of well-shaped faces in one round. How an edge is cut depends
on its two ends alone, to the last bit: no crack opens, not even between tiles remeshed apart.
"""

import numpy as np
from jaxtyping import Float, Int

from urbanjax.geometry.clay import Clay, Index, edge_keys
from urbanjax.geometry.mesh import Mesh

_PART = 0.72  # Of the limit. With parts this short, most new cross edges are within it too.


def remesh(clay: Clay, limit: float) -> Clay:
    """The same surface with no edge over `limit` metres.

    Any columns of the vertices after x, y and z are interpolated along.
    """
    vertices, faces, done = clay.vertices, clay.faces, []
    while True:
        lengths = _lengths(vertices, faces)
        long = np.maximum(np.maximum(lengths[0], lengths[1]), lengths[2]) > limit
        done.append(faces.compress(~long, axis=0))
        if not long.any():
            return Clay(vertices, np.concatenate(done))
        faces, lengths = faces.compress(long, axis=0), lengths.compress(long, axis=1)
        # Turn each face so that its shortest edge, the base, is the second.
        turn = (lengths.argmin(axis=0) + np.array([[2], [0], [1]])) % 3
        corners, lengths = (np.take_along_axis(x, turn, axis=0) for x in (faces.T, lengths))
        parts = np.where(lengths > limit, np.ceil(lengths / (_PART * limit)), 1).astype(np.int32)
        vertices, first = _cut(vertices, corners, parts)
        faces = _zip(corners, parts, first)


def split_long_edges(mesh: Mesh, limit: float) -> Mesh:
    """`remesh` for a `Mesh`, whose UVs, vertex colours, materials and objects are kept."""
    long = _lengths(mesh.vertices, mesh.faces).max(axis=0) > limit
    if not long.any():
        return mesh
    # UVs belong to corners, so each long face is cut alone, with its number as one more column.
    corners, uv, colours = mesh.faces[long].ravel(), mesh.uv, mesh.vertex_colours
    columns = [
        mesh.vertices[corners],
        np.flatnonzero(long).repeat(3),
        np.zeros((len(corners), 2)) if uv is None else uv[long].reshape(-1, 2),
        np.zeros((len(corners), 3)) if colours is None else colours[corners],
    ]
    apart = np.arange(len(corners), dtype=np.int32).reshape(-1, 3)
    points, faces = remesh(Clay(np.column_stack(columns), apart), limit)
    added = points[len(corners) :]
    number = np.concatenate([corners, len(mesh.vertices) + np.arange(len(added))])
    source = np.concatenate([np.flatnonzero(~long), points[faces[:, 0], 3].round().astype(int)])

    def extended(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return np.concatenate([old, new.astype(old.dtype)])

    return mesh.replace(
        vertices=extended(mesh.vertices, added[:, :3]),
        faces=extended(mesh.faces[~long], number[faces]),
        face_material=mesh.face_material[source],
        face_object=mesh.face_object[source],
        uv=None if uv is None else extended(uv[~long], points[faces, 4:6]),
        vertex_colours=None if colours is None else extended(colours, added[:, 6:].round()),
    )


def _lengths(
    vertices: Float[np.ndarray, "v 3"], faces: Int[np.ndarray, "f 3"]
) -> Float[np.ndarray, "3 f"]:
    squares = np.zeros((3, len(faces)), vertices.dtype)
    corners = np.ascontiguousarray(faces.T, np.intp)
    for plane in np.ascontiguousarray(vertices[:, :3].T):
        values = plane.take(corners)
        squares += np.square(values[[1, 2, 0]] - values)
    return np.sqrt(squares)


def _cut(
    vertices: Float[np.ndarray, "v 3"],
    corners: Int[np.ndarray, "3 f"],
    parts: Int[np.ndarray, "3 f"],
) -> tuple[Float[np.ndarray, "V 3"], Int[np.ndarray, "3 f"]]:
    """Adds each edge's inner points, from its lower-numbered end on; returns where they start."""
    cut = parts > 1
    keys, which = np.unique(edge_keys(corners[cut], corners[[1, 2, 0]][cut]), return_inverse=True)
    counts = np.empty(len(keys), np.int32)
    counts[which] = parts[cut]
    edge, step = _enumerate(counts - 1)
    low, high = (vertices.take(end[edge], axis=0) for end in (keys >> 32, keys & 0xFFFFFFFF))
    total, step = counts[edge, None].astype(np.float64), step[:, None] + 1
    points = ((total - step) * low + step * high) / total
    first = np.zeros_like(parts)
    first[cut] = (len(vertices) + np.cumsum(counts - 1) - (counts - 1))[which]
    return np.concatenate([vertices, points.astype(vertices.dtype)]), first


def _zip(
    corners: Int[np.ndarray, "3 f"], parts: Int[np.ndarray, "3 f"], first: Int[np.ndarray, "3 f"]
) -> Int[np.ndarray, "F 3"]:
    """Faces between the chains that run from each apex down to both ends of its base."""

    def point(edge: int, face: Index, step: Index) -> Index:
        """The vertex `step` parts along an edge."""
        start, end, count = corners[edge][face], corners[(edge + 1) % 3][face], parts[edge][face]
        inner = first[edge][face] + np.where(start < end, step, count - step) - 1
        return np.where(step == 0, start, np.where(step == count, end, inner))

    # Each part of either chain makes a face with the point across that is nearest to its middle.
    face, i = _enumerate(parts[0])
    left, right = parts[0][face], parts[2][face]
    j = ((2 * i + 1) * right - 1 + left) // (2 * left)
    j = np.where(i == 0, 1, j.clip(1, right))
    lefts = point(0, face, i), point(0, face, i + 1), point(2, face, right - j)
    last_left = (i + 1 == left) & (j == right)

    other, j = _enumerate(parts[2] - 1)
    left, right, j = parts[0][other], parts[2][other], j + 1
    i = (((2 * j + 1) * left + right) // (2 * right)).clip(1, left)
    rights = point(2, other, right - j), point(0, other, i), point(2, other, right - j - 1)
    last_right = (j + 1 == right) & (i == left)

    # The face that stands on the base becomes a fan over the base's parts.
    faces = np.concatenate([np.stack(lefts, axis=1), np.stack(rights, axis=1)])
    last, owner = np.concatenate([last_left, last_right]), np.concatenate([face, other])
    fan, k = _enumerate(parts[1][owner[last]])
    base = owner[last][fan]
    fans = np.stack([faces[last, 0][fan], point(1, base, k), point(1, base, k + 1)], axis=1)
    return np.concatenate([faces.compress(~last, axis=0), fans]).astype(np.int32)


def _enumerate(counts: Index) -> tuple[Index, Index]:
    """All pairs (i, k) with k below `counts[i]`."""
    owner = np.arange(len(counts)).repeat(counts)
    return owner, (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]).astype(np.int32)
