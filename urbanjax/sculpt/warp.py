"""A fine pass's moves as one smooth field over the plan, for towns with cut walls.

Not in the paper, which moves each visible vertex by itself. That tilts a wall of which only the top
is seen, and turns the slivers that a cut leaves. Under a field, all of a plumb line moves alike.
"""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.geometry.clay import Clay
from urbanjax.urban.heightmaps import HeightMap

Vectors = Float[np.ndarray, "v 3"]
_CELL = 1 / 3  # Metres, like the next two.
_NEAR, _FAR = 0.2, 0.7  # A move has its effect nearby, and a faint one farther, so nothing folds.
_STOREY = 2.5  # Below this height, lifting fades out towards the ground.
_GRAZING = 0.4  # The sine of the least angle between a move and its surface.
_ROWS, _COLUMNS = np.triu_indices(3)


class Warp:
    """Finds at each place the vector d that minimises the sum of area * (n . (d - move))^2.

    The sum is over the moved vertices nearby, with their normals n. Sliding along a surface changes
    no shape, so it does not count. `size` is the town's metres along x and y.
    """

    def __init__(self, size: tuple[float, float]) -> None:
        self._sums = np.zeros((9, *(int(side / _CELL) + 2 for side in size)), np.float32)
        self._size = size

    def add(self, clay: Clay, after: Vectors) -> None:
        """Takes note that the vertices of `clay` are wanted at `after`.

        A move that runs nearly along the surface is left out. That surface was seen at a grazing
        angle, in too few pixels, and would be rippled.
        """
        moves, areas = after - clay.vertices, clay.vertex_areas()
        normals = areas / np.sqrt(np.square(areas).sum(axis=0) + 1e-20)
        across = np.einsum("iv,vi->v", normals, moves)
        moved = np.flatnonzero(np.abs(across) > _GRAZING * np.linalg.norm(moves, axis=1))
        if not len(moved):
            return
        areas, normals, across = areas[:, moved], normals[:, moved], across[moved]
        cells = (clay.vertices[moved, :2] / _CELL).round().astype(int).clip(0)
        low = cells.min(axis=0)
        shape = tuple(cells.max(axis=0) + 1 - low)
        index = np.ravel_multi_index(tuple((cells - low).T), shape)
        window = self._sums[:, low[0] : low[0] + shape[0], low[1] : low[1] + shape[1]]
        terms = [*(areas[_ROWS] * normals[_COLUMNS]), *(areas * across)]
        for total, term in zip(window, terms, strict=True):
            total += np.bincount(index, term, total.size).reshape(shape)

    def solve(self) -> None:
        """Call once, between the last `add` and the first `apply`."""
        for plane in self._sums:
            near, far = (ndimage.gaussian_filter(plane, reach / _CELL) for reach in (_NEAR, _FAR))
            plane[:] = (near + 0.05 * far) / _CELL**2
        xx, xy, xz, yy, yz, zz, *wanted = self._sums
        # The damping picks the shortest d where the normals leave it open.
        sideways = 0.05 + 0.05 * (xx + yy)
        rows = np.array([[xx + sideways, xy, xz], [xy, yy + sideways, yz], [xz, yz, zz + 0.05]])
        adjugate = np.cross(rows[[1, 2, 0]], rows[[2, 0, 1]], axis=1)
        self._field = (adjugate * wanted).sum(axis=1) / (rows[0] * adjugate[0]).sum(axis=0)

    def apply(self, clay: Clay) -> Clay:
        """Moves each vertex by its position alone, so tiles still fit. The town's rim stays."""
        return Clay(clay.vertices + self._moves(clay.vertices), clay.faces)

    def carry(self, heights: HeightMap) -> HeightMap:
        """The `walls` of the town as `apply` leaves it, to first order in the moves."""
        assert heights.walls is not None
        y, x = ((np.arange(n) + 0.5) * heights.pixel_size for n in heights.heights.shape)
        x, y, z = np.broadcast_arrays(x[None, :], y[::-1, None], heights.walls[..., 1].clip(0))
        east, north, up = self._moves(np.stack([x, y, z], -1).reshape(-1, 3)).T.reshape(3, *z.shape)
        side, roofs = (
            heights.replace(heights=heights.walls[..., i]).at(x - east, y - north) for i in (0, 1)
        )
        return HeightMap.of_walls(np.stack([side, roofs + up], axis=-1), heights.pixel_size)

    def _moves(self, points: Vectors) -> Vectors:
        plan = points[:, :2].T
        x, y, z = (
            ndimage.map_coordinates(part, plan / _CELL, order=1, mode="nearest")
            for part in self._field
        )
        x, y = (
            move * np.minimum(place, side - place).clip(0, 1)
            for move, place, side in zip((x, y), plan, self._size, strict=True)
        )
        z = z.clip(-0.8 * _STOREY) * np.minimum(points[:, 2] / _STOREY, 1)
        return np.stack([x, y, z], axis=1, dtype=np.float32)
