"""Cutting a mesh into flat charts, and packing them into pages. Lengths are in texels.

A chart is a connected set of faces that look the same way, projected onto a plane. Unlike a
conformal unwrapper this is linear in the faces, exact on walls and roofs, and keeps walls upright.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.raster import Triangles, signed_areas
from urbanjax.geometry.topology import components, neighbours, row_labels

_AXES = np.concatenate([np.eye(3), -np.eye(3)])
# Unequal, so that a wall or roof at exactly 45 degrees does not flicker between two axes.
_AXIS_PREFERENCE = np.tile([1.0, 1.013, 1.031], 2)
_CREASE_COSINE = np.cos(np.radians(50))


def flatten(
    mesh: Mesh, texel_size: float, room: int, layer: Int[np.ndarray, " f"]
) -> tuple[Int[np.ndarray, " f"], Triangles]:
    """Each face's chart, and its corners measured from the chart's top left.

    No edge may exceed half of `room`; then no chart exceeds `room`. Faces of different `layer`
    never share a chart.
    """
    axis = (mesh.normals @ _AXES.T * _AXIS_PREFERENCE).argmax(axis=1)
    pairs = neighbours(mesh, axis + 6 * layer)
    pairs = pairs[:, (mesh.normals[pairs[0]] * mesh.normals[pairs[1]]).sum(1) > _CREASE_COSINE]
    chart = components(pairs, len(axis))
    corners = _project(mesh, chart, axis) / texel_size

    # A road network is one huge, mostly empty chart: cut such charts along a grid.
    size = extents(chart, corners)
    filled = np.bincount(chart, np.abs(signed_areas(corners))) / np.maximum(size.prod(axis=1), 1)
    unwieldy = (size.max(axis=1) > room) | (filled < 0.4)
    cell = np.floor(corners.mean(axis=1) / (room / 5)).astype(np.int64) * unwieldy[chart, None]
    part = row_labels(np.column_stack([chart, cell]))
    chart = components(pairs[:, part[pairs[0]] == part[pairs[1]]], len(axis))
    return chart, _tighten(chart, corners, upright=axis % 3 != 2, room=room)


def extents(chart: Int[np.ndarray, " f"], corners: Triangles) -> Float[np.ndarray, "c 2"]:
    """Width and height of each chart."""
    return -_least(chart, -corners) - _least(chart, corners)


def _least(chart: Int[np.ndarray, " f"], corners: Triangles) -> Float[np.ndarray, "c 2"]:
    least = np.full((2, chart.max() + 1), np.inf)
    for row, values in zip(least, corners.transpose(2, 1, 0), strict=True):
        np.minimum.at(row, chart, np.minimum(np.minimum(values[0], values[1]), values[2]))
    return least.T


def _project(mesh: Mesh, chart: Int[np.ndarray, " f"], axis: Int[np.ndarray, " f"]) -> Triangles:
    """Corners in metres, seen along the chart's mean normal, or its axis if that folds less."""
    weighted = mesh.normals * mesh.areas[:, None]
    mean = np.stack([np.bincount(chart, column) for column in weighted.T], axis=1)[chart]
    mean /= np.maximum(np.linalg.norm(mean, axis=1, keepdims=True), 1e-30)
    folds = np.bincount(chart, (mean * mesh.normals).sum(axis=1) < 0.55) > 0
    normal = np.where(folds[chart, None], _AXES[axis], mean)
    right = np.cross(np.where(np.abs(normal[:, 2:]) < 0.99, _AXES[2], _AXES[1]), normal)
    right /= np.linalg.norm(right, axis=1, keepdims=True)
    return mesh.triangles @ np.stack([right, np.cross(right, normal)], axis=-1)


def _tighten(
    chart: Int[np.ndarray, " f"], corners: Triangles, upright: Bool[np.ndarray, " f"], room: int
) -> Triangles:
    """Turns all but `upright` charts to their smallest, lowest box; moves every chart to zero."""
    best, least = corners.copy(), np.full(chart.max() + 1, np.inf)
    free = np.flatnonzero(~upright)
    for angle in np.linspace(0, np.pi, 24, endpoint=False) if len(free) else ():
        cos, sin = np.cos(angle), np.sin(angle)
        turned = (corners[free].reshape(-1, 2) @ [[cos, sin], [-sin, cos]]).reshape(-1, 3, 2)
        size = extents(chart[free], turned)[chart[free]]
        cost = (size[:, 0] + 4) * (size[:, 1] + 4) ** 1.01
        better = (cost < least[chart[free]]) & (size.max(axis=1) <= room)
        best[free[better]], least[chart[free[better]]] = turned[better], cost[better]
    return best - _least(chart, best)[chart, None]


def pack(
    sizes: Int[np.ndarray, "c 2"], page_size: int
) -> tuple[Int[np.ndarray, " c"], Int[np.ndarray, "c 2"], list[tuple[int, int]]]:
    """Shelves boxes by height: each one's page and top left, and each page's (height, width)."""
    square = np.sqrt(1.2 * sizes.prod(axis=1).sum())
    width = min(page_size, _round_up(max(square, sizes[:, 0].max())))
    places = np.zeros((len(sizes), 3), np.int64)
    heights = [0]
    x, y = width, 0
    order = np.argsort(-sizes[:, 1], kind="stable")
    for box, (w, h) in zip(order.tolist(), sizes[order].tolist(), strict=True):
        if x + w > width:
            if heights[-1] + h > page_size:
                heights.append(0)
            x, y = 0, heights[-1]
            heights[-1] += h
        places[box] = len(heights) - 1, x, y
        x += w
    return places[:, 0], places[:, 1:], [(min(page_size, _round_up(h)), width) for h in heights]


def _round_up(size: float) -> int:
    return int(np.ceil(size / 16)) * 16
