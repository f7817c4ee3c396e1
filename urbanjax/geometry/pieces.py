"""Telling the buildings apart in a mesh that does not name them."""

import numpy as np

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.topology import connected_parts, row_labels, weld


def split_objects(mesh: Mesh) -> Mesh:
    """Makes an object of each connected piece, named ID_1, ID_2 and so on.

    Faces hang together if they share a corner to 0.1 mm. An object in one piece keeps its id,
    and so does one that a city file describes.
    """
    places = weld(mesh.vertices)[mesh.faces].ravel()
    corners = row_labels(np.column_stack([places, np.repeat(mesh.face_object, 3)])).reshape(-1, 3)
    piece = connected_parts(corners)
    described = np.array([name in mesh.records for name in mesh.object_ids])
    piece[described[mesh.face_object]] = 0
    labels = row_labels(np.column_stack([piece, mesh.face_object]))
    owners = mesh.face_object[np.unique(labels, return_index=True)[1]]  # In rising order.
    numbers = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
    several = np.bincount(owners) > 1
    names = [
        f"{mesh.object_ids[owner] or 'piece'}_{number}"
        if several[owner]
        else mesh.object_ids[owner]
        for owner, number in zip(owners, numbers, strict=True)
    ]
    return mesh.replace(object_ids=tuple(names), face_object=labels.astype(np.int32))
