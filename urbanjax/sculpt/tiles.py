"""A city as squares of clay that are worked on apart, and share their borders exactly.

Whatever happens to a vertex on a border depends on its position alone, so both sides agree.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from urbanjax.geometry.cameras import Orthographic
from urbanjax.geometry.clay import Clay
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.topology import row_labels
from urbanjax.progress import track
from urbanjax.threads import T as T
from urbanjax.threads import U as U
from urbanjax.threads import each
from urbanjax.urban.coarse import grid_lines
from urbanjax.views.normal_maps import Maps, draw, empty_maps

Lines = Float[np.ndarray, " n"]
_SQUARES = 200  # Of the grid along a tile, at most.


def tile_lines(size: tuple[float, float], max_edge: float) -> list[tuple[Lines, Lines]]:
    """Each tile's grid lines along x and y."""

    def runs(lines: Lines) -> list[Lines]:
        cuts = np.linspace(0, len(lines) - 1, 1 + -(-(len(lines) - 1) // _SQUARES)).astype(int)
        return [lines[start : end + 1] for start, end in itertools.pairwise(cuts)]

    along_x, along_y = (runs(grid_lines(side, max_edge)) for side in size)
    return list(itertools.product(along_x, along_y))


def border(clay: Clay) -> Bool[np.ndarray, " v"]:
    """Whether each vertex lies on the boundary.

    Around an inner vertex, the same neighbours come before it in a face as after it, so their
    numbers cancel.
    """
    balance = clay.faces[:, [1, 2, 0]] - clay.faces[:, [2, 0, 1]]
    return np.bincount(clay.faces.ravel(), balance.ravel(), len(clay.vertices)) != 0


def render_tiles(tiles: Sequence[Clay], camera: Orthographic) -> Maps:
    """Depth and normals of all the tiles, with one at a time in the ray caster."""
    maps = empty_maps(camera)
    for tile in track(tiles, "Rendering"):
        pixels, _ = camera.project(tile.vertices[::16])
        near = (pixels > -16) & (pixels < (camera.width + 16, camera.height + 16))
        if near.all(axis=1).any():
            draw(maps, RayCaster(tile.mesh()), camera)
    return maps


def join(tiles: list[Clay], origin: Float[np.ndarray, "3"], crs: str | None) -> Mesh:
    """One mesh with the borders welded and an object for each tile. Empties `tiles`."""
    borders = [np.flatnonzero(flags) for flags in each(border, tiles, "Joining")]
    labels = row_labels(
        np.concatenate([t.vertices[b] for t, b in zip(tiles, borders, strict=True)])
    )
    shared = np.full(labels.max() + 1, -1, np.int32)
    counts = [len(tile.faces) for tile in tiles]
    vertices = np.empty((sum(len(tile.vertices) for tile in tiles), 3), np.float32)
    faces, used, start = np.empty((sum(counts), 3), np.int32), 0, 0
    for edge in borders:
        tile, (mine, labels) = tiles.pop(0), np.split(labels, [len(edge)])
        index = np.full(len(tile.vertices), -1, np.int32)
        index[edge] = shared[mine]
        new = np.flatnonzero(index < 0)
        index[new] = used + np.arange(len(new))
        shared[mine] = index[edge]
        vertices[used : used + len(new)] = tile.vertices[new]
        faces[start : start + len(tile.faces)] = index[tile.faces]
        used, start = used + len(new), start + len(tile.faces)
    objects = np.arange(len(counts), dtype=np.int32).repeat(counts)
    names = tuple(f"tile_{index}" for index in range(len(counts)))
    materials = np.zeros(len(faces), np.int32)
    return Mesh(
        vertices[:used], faces, origin, materials, objects, (Material("clay"),), names, crs=crs
    )
