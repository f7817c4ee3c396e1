"""Upright walls between two roofs, where a height map can only hold a ramp. Not in the paper.

A step is a narrow ridge in the map of steepness. Vertices near it move sideways onto its crest by
mean shift, each within the plane of its own roof. So no step is added or removed.
"""

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.geometry.clay import Clay
from urbanjax.urban.heightmaps import HeightMap

Vectors = Float[np.ndarray, "2 w h"]  # x and y, at the corners between the cells.
_STEEPEST = 1.7  # Metres a metre, of a roof.
_WIDEST = 5  # Cells. What is steep over a greater width is a roof.
_FAINTEST = 0.5  # Metres a metre by which a step is steeper than the roofs beside it.
_REACH, _ROUNDS = 0.75, 4  # The mean shift's bandwidth in cells, and its repeats.
_MARGIN = 20  # Cells around the clay that can affect it.


def upright_steps(clay: Clay, heights: HeightMap) -> Clay:
    """`clay` is a part of the surface of `heights`, which has `walls`.

    A vertex's move depends on its place in the plan alone, so plumb walls stay plumb, and parts
    that are worked on apart still fit. The map's rim stays where it is.
    """
    assert heights.walls is not None
    places = clay.vertices[:, :2].T.astype(np.float64) / heights.pixel_size
    low = (places.min(axis=1).astype(int) - _MARGIN).clip(0)
    high = places.max(axis=1).astype(int) + _MARGIN
    fields = heights.walls[::-1].swapaxes(0, 1)  # Along x and y.
    part = np.pad(fields[low[0] : high[0], low[1] : high[1]], ((1, 1), (1, 1), (0, 0)), "edge")
    a, b, c, d = part[:-1, :-1], part[1:, :-1], part[:-1, 1:], part[1:, 1:]
    slopes = np.stack([b - a + d - c, c - a + d - b])[..., 1] / (2 * heights.pixel_size)
    ridges = ndimage.white_tophat(np.hypot(*slopes), _WIDEST)
    # The slopes as they would be without the steps: those of the nearest cells beside them.
    beside = 1 / (1 + (5 * ridges) ** 4)
    roofs = ndimage.gaussian_filter(slopes * beside, _REACH, axes=(1, 2))
    roofs /= ndimage.gaussian_filter(beside, _REACH)
    weights = ((a + b + c + d)[..., 0] > 0) * (ridges - _FAINTEST).clip(0) ** 2
    shifts = _shifts(slopes - roofs, weights)
    start, moves = places - low[:, None], np.zeros_like(places)
    for _ in range(_ROUNDS):
        moves += _read(shifts, start + moves)
    room = np.minimum(places, np.array(fields.shape[:2])[:, None] - places)
    moves *= (room / 2 - 0.5).clip(0, 1) * heights.pixel_size
    z = clay.vertices[:, 2]
    rise = (_read(roofs.clip(-_STEEPEST, _STEEPEST), start) * moves).sum(axis=0).clip(-z / 2, z / 2)
    return Clay(clay.vertices + np.column_stack([*moves, rise]).astype(np.float32), clay.faces)


def _shifts(across: Vectors, weights: Float[np.ndarray, "w h"]) -> Vectors:
    """One round's move in cells, towards the crests of `weights`."""
    total = ndimage.gaussian_filter(weights, _REACH)
    pull = np.stack([ndimage.gaussian_filter(weights, _REACH, order) for order in ((1, 0), (0, 1))])
    # Only the pull across a step counts, or vertices would slide along it to its highest place.
    across = across / np.maximum(np.hypot(*across), 1e-6)
    tensor = ndimage.gaussian_filter(across[:, None] * across * weights, _REACH, axes=(2, 3))
    # Far from the crest, where the roofs begin, the pull fades out.
    floor = 0.02 + 0.03 * ndimage.maximum_filter(total, _WIDEST)
    return _REACH**2 * (tensor * pull).sum(axis=1) / (total + floor) ** 2


def _read(vectors: Vectors, places: Float[np.ndarray, "2 v"]) -> Float[np.ndarray, "2 v"]:
    return np.stack([ndimage.map_coordinates(x, places, order=1, mode="nearest") for x in vectors])
