"""Texels sorted into cubes, so that a viewpoint can pass over those it cannot see."""

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage
from scipy.spatial import KDTree

from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.raster import ranges

_SIDE = 1.0  # Metres.
_RADIUS = _SIDE * 3**0.5 / 2


class Cubes:
    """The cost of a query depends on what is near the camera, not on the size of the city."""

    def __init__(self, positions: Float[np.ndarray, "n 3"]) -> None:
        keys = np.zeros(len(positions), np.int64)
        for values in positions.T:
            cells = np.floor(values / _SIDE).astype(np.int64)
            keys = keys * (np.ptp(cells) + 1) + (cells - cells.min())
        self._texels = np.argsort(keys, kind="stable").astype(np.int32)
        self._starts = np.flatnonzero(np.diff(keys[self._texels], prepend=-1, append=-1))
        self._centres = (np.floor(positions[self._texels[self._starts[:-1]]] / _SIDE) + 0.5) * _SIDE
        self._tree = KDTree(self._centres, balanced_tree=False)

    def in_view(
        self, camera: Camera, depth: Float[np.ndarray, "h w"], reach: float
    ) -> Int[np.ndarray, " n"]:
        """Texels of the cubes within `reach` that are not wholly behind a panorama's `depth`."""
        near = self._tree.query_ball_point(camera.centre, reach + _RADIUS, return_sorted=True)
        cubes = np.array(near, np.int64)
        centres = self._centres[cubes]
        pixels, distance = camera.project(centres)
        column, row = np.minimum(pixels.astype(np.int64), (camera.width - 1, camera.height - 1)).T
        # A cube spans more columns than rows, by its distance from the camera's upright axis.
        level = np.linalg.norm(centres[:, :2] - camera.centre[:2], axis=1)
        span = 1 + _RADIUS / np.maximum(level - _RADIUS, 1e-6) * camera.width / (2 * np.pi)
        hidden = np.zeros(len(cubes), bool)
        for radius in (4, 8, 16):
            farthest = ndimage.maximum_filter(depth, 2 * radius + 1, mode=("nearest", "wrap"))
            hidden |= (span <= radius) & (distance - _RADIUS > farthest[row, column])
        first = self._starts[cubes[~hidden]]
        return self._texels[ranges(first, self._starts[cubes[~hidden] + 1] - first)]
