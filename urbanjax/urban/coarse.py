"""NeuroSculpt's first sculpting operation: a height map pressed into a plane (section 3.2)."""

import numpy as np
from jaxtyping import Bool, Float

from urbanjax.geometry.clay import Clay, cut_cliffs, height_field, remove_spikes
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.urban.steps import upright_steps

PITCH = 2 / 3  # Of the longest edge allowed, so that a level square's diagonal is within it.


def coarse_clay(
    heights: HeightMap,
    x: Float[np.ndarray, " w"],
    y: Float[np.ndarray, " h"],
    size: tuple[float, float] | None = None,
) -> Clay:
    """The surface at the grid lines `x` and `y`: without spikes, or cut at its `walls`.

    A cut town also gets walls along the rim of its `size`, if that is given.
    """
    if heights.walls is not None:
        planes = (heights.replace(heights=heights.walls[..., i]) for i in (0, 1))
        side, roofs = (plane.at(x[None, :], y[:, None]) for plane in planes)
        side = np.where(on_rim(x, y, size), np.minimum(side, 0), side)
        return upright_steps(cut_cliffs(height_field(x, y, roofs), side.ravel(), 0.0), heights)
    return remove_spikes(height_field(x, y, heights.at(x[None, :], y[:, None])))


def on_rim(
    x: Float[np.ndarray, " w"], y: Float[np.ndarray, " h"], size: tuple[float, float] | None
) -> Bool[np.ndarray, "h w"]:
    """The points of a grid on the outline of a town of `size`; none without a size."""
    east, north = ((0, side) for side in size) if size else ((), ())
    return np.isin(x, east)[None, :] | np.isin(y, north)[:, None]


def grid_lines(length: float, max_edge: float = 0.5) -> Float[np.ndarray, " n"]:
    return np.linspace(0, length, 1 + int(np.ceil(length / (PITCH * max_edge))))
