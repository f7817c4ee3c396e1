"""The walls of a mesh that have no openings, and room for a sketched window."""

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.topology import components, neighbours, row_labels, weld

Walls = tuple[Int[np.ndarray, " f"], Float[np.ndarray, "6 walls"]]
_BEND = np.radians(24)  # The most that one stretch of a curved wall turns.
_STRETCH = 9.0  # Metres: about the longest such stretch, so that its eaves are level.


def blank_walls(mesh: Mesh, eligible: Bool[np.ndarray, " f"], curved: bool = False) -> Walls:
    """Finds flat, upright areas; and with `curved`, nearly flat stretches of the others.

    Returns each face's wall or -1, and each wall's direction (x, y), left end, foot, width and
    height to the eaves.
    """
    upright = eligible & (np.abs(mesh.normals[:, 2]) < 0.1) & (mesh.areas > 0)
    pairs = neighbours(mesh, np.where(upright, mesh.face_object, -1))
    pairs = pairs[:, upright[pairs[0]]]
    cosine = (mesh.normals[pairs[0]] * mesh.normals[pairs[1]]).sum(axis=1)
    corners = weld(mesh.vertices)[mesh.faces]
    wall, table, holed = _measured(mesh, corners, pairs[:, cosine > 0.995], upright)
    if not curved:
        return wall, table
    rest = upright & (wall < 0) & ~holed
    heading = np.arctan2(mesh.normals[:, 1], mesh.normals[:, 0])
    sector = np.round(heading / _BEND) % round(2 * np.pi / _BEND)
    x, y, _ = mesh.triangles.transpose(2, 0, 1)
    along = y * np.cos(sector * _BEND)[:, None] - x * np.sin(sector * _BEND)[:, None]
    # By the ends and not the middle, which the two triangles of an upright strip do not share.
    stretch = row_labels(np.column_stack([sector, (along.min(1) + along.max(1)) // (2 * _STRETCH)]))
    joined = rest[pairs].all(axis=0) & (stretch[pairs[0]] == stretch[pairs[1]])
    more, others, _ = _measured(mesh, corners, pairs[:, joined], rest, gabled=False)
    return np.where(more >= 0, more + table.shape[1], wall), np.hstack([table, others])


def _measured(
    mesh: Mesh,
    corners: Int[np.ndarray, "f 3"],
    pairs: Int[np.ndarray, "2 n"],
    upright: Bool[np.ndarray, " f"],
    gabled: bool = True,
) -> tuple[Int[np.ndarray, " f"], Float[np.ndarray, "6 walls"], Bool[np.ndarray, " f"]]:
    """The `Walls` among the patches that `pairs` join, and the faces of patches with holes."""
    wall = components(pairs, len(upright))
    area = np.bincount(wall, mesh.areas)
    nx, ny = (np.bincount(wall, mesh.normals[:, i] * mesh.areas) for i in (0, 1))
    projected = np.maximum(np.hypot(nx, ny), 1e-9)
    ax, ay = -ny / projected, nx / projected

    def span(values: Float[np.ndarray, "f 3"]) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.full(len(area), np.inf), np.full(len(area), -np.inf)
        np.minimum.at(low, wall, values.min(axis=1))
        np.maximum.at(high, wall, values.max(axis=1))
        return low, high - low

    x, y, z = mesh.triangles.transpose(2, 0, 1)
    (left, width), (base, top) = span(x * ax[wall, None] + y * ay[wall, None]), span(z)
    mean = projected / np.maximum(width, 1e-9)
    # The first is exact for a rectangle, with or without a gable on it.
    eaves = np.minimum(2 * mean - top if gabled else mean, top)

    # Euler's formula: a patch without holes has V - E + F = 1, where E = 3 F - shared edges.
    owners = np.repeat(wall, 3)
    vertex = row_labels(np.column_stack([owners, corners.ravel()]))
    vertices = np.bincount(owners[np.unique(vertex, return_index=True)[1]])
    euler = vertices - 2 * np.bincount(wall) + np.bincount(wall[pairs[0]], minlength=len(area))
    blank = (euler >= 1) & (width > 1.9) & (eaves > 2.4) & (projected > 0.95 * area)
    table = np.stack([ax, ay, left, base, width, eaves], dtype=np.float32)
    holed = euler < (projected > 0.5 * area)  # A ring has one hole less than it seems to.
    return np.where(upright & blank[wall], wall, -1), table, holed[wall]
