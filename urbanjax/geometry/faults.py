"""What is wrong with the way in which a mesh's faces join."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.topology import components, row_labels, weld


class Faults(NamedTuple):
    """Objects are judged apart, so neighbours may share a wall."""

    doubled: Bool[np.ndarray, " f"]  # Repeats an earlier face, and looks the same way.
    opposed: Bool[np.ndarray, " f"]  # Looks the other way than its only neighbour at an edge.
    open: Bool[np.ndarray, " objects"]  # Has a gap or a rim.
    inside_out: Bool[np.ndarray, " objects"]  # Is closed, with its faces looking inwards.


def find_faults(mesh: Mesh) -> Faults:
    corners = weld(mesh.vertices)[mesh.faces]
    following = np.roll(corners, -1, axis=1)
    proper = (corners != following).all(axis=1)
    turned = np.take_along_axis(corners, (corners.argmin(axis=1)[:, None] + [0, 1, 2]) % 3, axis=1)
    doubled = proper.copy()
    labels = row_labels(np.column_stack([turned, mesh.face_object]))
    doubled[np.unique(labels, return_index=True)[1]] = False

    face = np.repeat(np.flatnonzero(proper & ~doubled), 3)
    start, end = corners[face[::3]].ravel(), following[face[::3]].ravel()
    owner = mesh.face_object[face]
    edge = row_labels(np.column_stack([np.minimum(start, end), np.maximum(start, end), owner]))
    uses, balance = np.bincount(edge)[edge], np.bincount(edge, np.sign(end - start))[edge]
    opposed = np.bincount(face, (uses == 2) & (balance != 0), len(corners)) > 0

    count = len(mesh.object_ids)
    first = mesh.triangles[:, 0].astype(float)
    anchor = np.zeros((count, 3))
    anchor[mesh.face_object] = first
    heights = ((first - anchor[mesh.face_object]) * mesh.normals).sum(axis=1)
    volumes = np.bincount(mesh.face_object, heights * mesh.areas / 3, count)
    consistent = np.bincount(owner, balance != 0, count) == 0
    side = np.arange(len(face)) % 3
    is_open = (
        np.bincount(_gap_owners(mesh, corners, face[uses == 1], side[uses == 1]), None, count) > 0
    )
    return Faults(doubled, opposed, is_open, consistent & (volumes < -1e-6))


def _gap_owners(
    mesh: Mesh,
    corners: Int[np.ndarray, "f 3"],
    face: Int[np.ndarray, " n"],
    side: Int[np.ndarray, " n"],
) -> Int[np.ndarray, " m"]:
    """The objects of those lone edges whose loop encloses area. At a T-junction it does not."""
    ends = face, np.stack([side, (side + 1) % 3])
    nodes = row_labels(np.column_stack([corners[ends].ravel(), np.tile(mesh.face_object[face], 2)]))
    loop = components(nodes.reshape(2, -1), len(nodes))[nodes[: len(face)]]
    start, end = mesh.triangles[ends].astype(float)
    areas = np.stack([np.bincount(loop, part) for part in np.cross(start, end).T], axis=1) / 2
    lengths = np.bincount(loop, np.linalg.norm(end - start, axis=1))
    return mesh.face_object[face][(np.linalg.norm(areas, axis=1) > 1e-4 * lengths)[loop]]
