"""The fine stage of a town with cut walls: the views' normals are solved for in the plan.

Not in the paper, which moves each visible vertex along the view. That tilts a wall of which only
the top is seen, and rounds steps and ridges even when the normals are exact. Here the roofs' height
and the footprints' outline follow the normals, and the mesh is then cut anew.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import ndimage

from urbanjax.geometry.cameras import Orthographic
from urbanjax.nets.spread import spread
from urbanjax.progress import track
from urbanjax.sculpt.settings import Settings
from urbanjax.sculpt.windows import Blend, tile_windows
from urbanjax.solvers.depth_from_normals import stepped_nd2d
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.views.normal_maps import Maps

Field = Float[np.ndarray, "h w"]
Links = Float[np.ndarray, "2 h w"]  # From each cell to the next one east, and to the next south.
Values = Float[np.ndarray, " v"]
Vectors = Float[np.ndarray, "v 3"]
Look = Callable[[Vectors], tuple[Vectors, Values]]
_SEEN = 0.6  # Metres from the rendered depth within which a point is visible.
_FACING = 4  # A view counts with this power of the cosine at which it meets the surface.
_WALL = 0.4  # A unit normal that rises less than this is a wall's.
_ALIKE = 0.6  # The least cosine between a wall and the normal that it is to follow.
_INSIDE, _OUTSIDE = 0.6, 1.0  # Metres from an outline within which its field follows the wall.
# The trust in the coarse shape, where no view gives another; and ND2D's weight on staying put.
_UNSEEN_ROOF, _UNSEEN_WALL = 0.02, 0.1
_ROOF_WEIGHT, _WALL_WEIGHT = 0.05, 0.02


class Plan:
    """Gathers from each view the slopes that the two fields of `surface.walls` should have."""

    def __init__(self, surface: HeightMap) -> None:
        assert surface.walls is not None
        self._surface, self._cell = surface, surface.pixel_size
        self._side, self._roofs = (_Wishes(surface.walls[..., i]) for i in (0, 1))

    def add(self, camera: Orthographic, maps: Maps, normals: Float[np.ndarray, "h w 3"]) -> float:
        """Notes the `normals` that the view `maps` should have. Gives the share of roofs it saw."""

        def look(points: Vectors) -> tuple[Vectors, Values]:
            """The normals there as east, south and up; and how well the view sees them."""
            pixels, depth = camera.project(points)
            column, row = pixels.astype(int).clip(0, np.array(maps.depth.shape[::-1]) - 1).T
            own, seen = normals[row, column], np.abs(maps.depth[row, column] - depth) < _SEEN
            # A network may take a grazed slope for level ground, and must not be believed then.
            facing = np.minimum(own[:, 2], maps.normals[row, column, 2]).clip(0)
            return (own * (1, -1, -1)) @ camera.pose[:3, :3] * (1, -1, 1), seen * facing**_FACING

        for axis in (0, 1):
            self._add_walls(look, axis)
        return float(np.mean([self._add_roofs(look, axis) for axis in (0, 1)]))

    def solve(self, settings: Settings) -> tuple[HeightMap, float]:
        """The town that follows the views, and the largest gap of ND2D."""
        side, roofs, most = self._side.field, self._roofs.field, settings.max_move
        built = side > 0
        if not built.any():
            return self._surface, 0.0
        # A roof is not tied to the next across a street, nor to the one beyond a high step.
        joined = np.stack([built & _next(built, axis) for axis in (0, 1)])
        joined &= np.abs(_differences(roofs)) < settings.edge_threshold
        lift, gap = self._roofs.change(joined, _UNSEEN_ROOF, _ROOF_WEIGHT, settings.norm)
        # The eaves are read between the last cell inside and the first outside.
        nearest = ndimage.distance_transform_edt(~built, None, False, return_indices=True)
        lift = lift[tuple(nearest)].clip(-np.minimum(most, np.abs(roofs) / 2), most)
        # By least squares, since a wall would show L1's small steps as flutes.
        shift, other = self._side.change(np.ones_like(joined), _UNSEEN_WALL, _WALL_WEIGHT, "l2")
        reach = most * np.hypot(*self._side_slopes())
        fields = np.stack([side + shift.clip(-reach, reach), roofs + lift], -1, dtype=np.float32)
        solved = HeightMap.of_walls(fields, self._cell)
        return solved.replace(distances=self._surface.distances), max(gap, other)

    def _add_roofs(self, look: Look, axis: int) -> float:
        rows, columns = at = np.nonzero(_between(self._side.field, axis) > 0)
        z = _between(self._roofs.field, axis)[at]
        normals, weight = look(self._points(rows, columns, z, axis))
        slope = -normals[:, axis] / normals[:, 2].clip(_WALL)
        self._roofs.note(axis, at, self._cell * slope, weight * (normals[:, 2] > _WALL))
        return np.count_nonzero(weight) / max(len(weight), 1)

    def _add_walls(self, look: Look, axis: int) -> None:
        """Near an outline, the field keeps its steepness and falls the way that the wall faces."""
        slopes = np.stack([_between(slope, axis) for slope in self._side_slopes()])
        steepness = np.hypot(*slopes) + 1e-6
        inside = _between(self._side.field, axis) / steepness  # Metres, also for a logit.
        rows, columns = at = np.nonzero((inside < _INSIDE) & (inside > -_OUTSIDE))
        outwards = -slopes[:, rows, columns] / steepness[at]
        right, down = outwards * inside[at] / self._cell
        # Just under the eaves, a wall is least often hidden.
        top = _between(self._roofs.field, axis)[at]
        z = np.maximum(top - 1, top / 2)
        normals, weight = look(self._points(rows + down, columns + right, z, axis))
        alike = ((normals.T[:2] * outwards).sum(axis=0) > _ALIKE) & (normals[:, 2] < _WALL)
        slope = -steepness[at] * normals[:, axis] / np.hypot(*normals.T[:2]).clip(0.1)
        self._side.note(axis, at, self._cell * slope, weight * alike)

    def _side_slopes(self) -> list[Field]:
        """To the east, and to the south."""
        side = self._side.field
        return [ndimage.correlate1d(side, [-0.5, 0, 0.5], i) / self._cell for i in (1, 0)]

    def _points(self, rows: np.ndarray, columns: np.ndarray, z: Values, axis: int) -> Vectors:
        """Where the middles of links lie in the town."""
        x, y = columns + 1 - axis / 2, len(self._surface.heights) - rows - 0.5 - axis / 2
        return np.stack([x * self._cell, y * self._cell, z], axis=1)


class _Wishes:
    """A field, and the weighted mean of the differences that the views want along its links."""

    def __init__(self, field: Field) -> None:
        self.field = field
        self._sums, self._weights = np.zeros((2, 2, *field.shape), np.float32)

    def note(self, axis: int, at: Any, wanted: Values, weight: Values) -> None:
        self._sums[axis][at] += weight * wanted
        self._weights[axis][at] += weight

    def change(
        self, joined: Bool[np.ndarray, "2 h w"], unseen: float, weight: float, norm: str
    ) -> tuple[Field, float]:
        """ND2D's change of the field, and its largest gap. Only `joined` links count."""
        seen = self._weights > 1e-3
        wanted = np.where(seen, self._sums / self._weights.clip(1e-3), _differences(self.field))
        trust = joined * np.where(seen, np.float32(1), np.float32(unseen))
        windows, change, gaps = tile_windows(seen.any(axis=0)), Blend(self.field.shape), [0.0]
        problems = ((self.field[at], wanted[:, *at], trust[:, *at]) for at in windows)
        solutions = spread(_solve, (norm, weight), (), problems)
        for window, (moved, gap) in zip(track(windows, "Fine plan"), solutions, strict=True):
            change.add(window, moved)
            gaps.append(float(gap))
        return change.mean(), max(gaps)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _solve(
    norm: Any, weight: float, _: Any, field: Array, wanted: Array, trust: Array
) -> tuple[Array, Array]:
    solution = stepped_nd2d(field, tuple(wanted), tuple(trust), weight=weight, norm=norm)
    return solution.depth - field, solution.gap


def _next(field: np.ndarray, axis: int) -> np.ndarray:
    """Each cell's neighbour to the east, for `axis` 0, or to the south. The last is its own."""
    count = field.shape[1 - axis]
    return field.take(np.minimum(np.arange(count) + 1, count - 1), axis=1 - axis)


def _between(field: Field, axis: int) -> Field:
    return (field + _next(field, axis)) / 2


def _differences(field: Field) -> Links:
    return np.stack([_next(field, axis) - field for axis in (0, 1)])
