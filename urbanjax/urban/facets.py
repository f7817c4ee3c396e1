"""Planar walls and roofs, fitted to a town with `walls`. A rule, and not in the paper.

Each group of buildings is cut in two along the straight line that best separates two roof planes,
or a roof from the ground, and so on in each part. Cuts that do not pay for their length are undone.
It is a regression tree (Breiman et al. 1984) whose leaves, the facets, are planes. As on
most roofs, each is level or slopes at right angles to a wall.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from urbanjax.progress import track
from urbanjax.urban.heightmaps import HeightMap

# Lengths and heights are in cells, so that a coarser town gets larger facets.
_BAND = 2.0  # Of ground around the footprints, into which a wall may move.
_OUTLINE = 6.0  # The squared error of height that a cell on the wrong side of a wall counts as.
_CUT, _CUT_LENGTH = 6.0, 1.0  # What a cut must save of that error, and each cell of its length.
_DIAGONAL = 3.0  # The factor on both for a cut at 45 degrees to the walls.
_SLOPE = 4.0  # What a slope must save.
_LEVEL, _STEEPEST = 0.12, 1.7  # A roof that slopes less is level, and none slopes more.
_THINNEST, _DEEPEST = 1.5, 60  # The mean width of a facet, and the cuts that lead to it.
_HOUSE = 20.0  # On a higher roof, errors count in proportion to its height,
_TOWER = 28.0  # and it is level from so many metres up.
_BINS = 2  # Places for a cut in a cell.
_FAR = 1e3

Line = tuple[float, float, float]  # (a, b, c) for a x + b y + c.
# Weighted sums of 1, z, zz, u, v, uu, vv, uz and vz; then plain ones of 1, of how far a cell
# is built, of its square, and of how far it is built and no tower.
Moments = Float[np.ndarray, "13 *n"]
_COUNT = 9


@dataclasses.dataclass(frozen=True, eq=False)
class Facets:
    """In cells of `pixel_size` metres, from the middle of the south-western one.

    Attributes:
        cells: Each cell's facet, along x and y. Facet 0 is the open ground.
        planes: Each facet's height as a `Line`, which is 0 on the ground.
        sides: The `Line`s that are positive within each facet.
    """

    pixel_size: float
    cells: Int[np.ndarray, "w h"]
    planes: Float[np.ndarray, "f 3"]
    sides: Float[np.ndarray, "f s 3"]

    def homogeneous(self, plan: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 3"]:
        """Local metres as the (x, y, 1) that a `Line` is multiplied by."""
        return np.column_stack([plan.astype(float) / self.pixel_size - 0.5, np.ones(len(plan))])

    def at(self, points: Float[np.ndarray, "n 3"]) -> Int[np.ndarray, " n"]:
        """Of the facets of the four cells around each point, the one that it lies deepest in."""
        around = np.floor(points[:, None, :2]).astype(int) + list(np.ndindex(2, 2))
        near = self.cells[tuple(around.clip(0, np.array(self.cells.shape) - 1).T)].T
        found, mixed = near[:, 0].copy(), np.flatnonzero(np.ptp(near, axis=1))
        depths = [self.depths(facets, points[mixed]).min(axis=1) for facets in near[mixed].T]
        found[mixed] = near[mixed, np.argmax(depths, axis=0)]
        return found

    def depths(
        self, facets: Int[np.ndarray, " n"], points: Float[np.ndarray, "n 3"]
    ) -> Float[np.ndarray, "n s"]:
        """How far each point lies within each side of its facet."""
        return (self.sides[facets] * points[:, None]).sum(axis=-1)

    def heights(
        self, facets: Int[np.ndarray, " n"], points: Float[np.ndarray, "n 3"]
    ) -> Float[np.ndarray, " n"]:
        """In metres."""
        return (self.planes[facets] * points).sum(axis=-1).clip(0) * self.pixel_size


class _Facet(NamedTuple):
    cells: Int[np.ndarray, "2 n"]
    plane: Line
    sides: tuple[Line, ...]


def fit_facets(heights: HeightMap) -> Facets:
    """`heights` must have `walls` with `distances`."""
    assert heights.walls is not None
    distance, roofs = heights.walls[::-1].T / heights.pixel_size
    groups, _ = ndimage.label(_near_a_footprint(distance > 0))
    tree, found = _Tree(distance, roofs, _TOWER / heights.pixel_size), []
    for number, box in enumerate(track(ndimage.find_objects(groups), "Flattening"), 1):
        corner = np.array([[side.start] for side in box])
        found += tree.grow(np.array(np.nonzero(groups[box] == number)) + corner, ())[1]
    cells, planes = np.zeros(groups.shape, np.int32), np.zeros((1 + len(found), 3))
    sides = np.zeros((len(planes), 1 + max((len(f.sides) for f in found), default=0), 3))
    sides[1:, :, 2] = _FAR  # The open ground takes what lies in no other facet.
    for number, facet in enumerate(found, 1):
        cells[tuple(facet.cells)], planes[number] = number, facet.plane
        sides[number, : len(facet.sides)] = np.reshape(facet.sides, (-1, 3))
    return Facets(heights.pixel_size, cells, planes, sides)


def _near_a_footprint(built: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(built, np.ones((3, 3), bool), round(_BAND))


class _Tree:
    def __init__(
        self, distance: Float[np.ndarray, "w h"], roofs: Float[np.ndarray, "w h"], tower: float
    ) -> None:
        def slope(field: np.ndarray) -> np.ndarray:
            x, y = (ndimage.correlate1d(field, [-0.5, 0, 0.5], i, mode="nearest") for i in (0, 1))
            return x + 1j * y

        self._low = roofs < tower
        self._roofs, self._built = roofs, (distance + 0.5).clip(0, 1)
        # The ramp of a step belongs to neither roof.
        steps = ndimage.white_tophat(np.abs(slope(roofs)), 5)
        self._weights = (distance > 0) / (1 + steps**2) / np.maximum(roofs / _HOUSE, 1) ** 2
        # Four times the angle is the same for all walls of a rectangle.
        walls = (slope(distance) ** 4 * (np.abs(distance) < 3)).astype(np.complex64)
        self._walls = walls + 0.3 * ndimage.gaussian_filter(walls, 6)

    def grow(
        self, cells: Int[np.ndarray, "2 n"], sides: tuple[Line, ...]
    ) -> tuple[float, list[_Facet]]:
        """The cheapest facets that were found for these cells, and their cost."""
        at, middle = tuple(cells), cells.mean(axis=1)
        turn = np.angle(self._walls[at].sum()) / 4
        axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

        def unturned(line: Line) -> Line:
            a, b = line[:2] @ axes
            return a, b, line[2] - a * middle[0] - b * middle[1]

        (u, v), z = axes @ (cells - middle[:, None]), self._roofs[at].astype(float)
        one, built = np.ones_like(z), self._built[at]
        terms = np.stack([one, z, z * z, u, v, u * u, v * v, u * z, v * z]) * self._weights[at]
        moments = np.vstack([terms, one, built, built**2, built * self._low[at]])
        cost, plane = _as_one(moments.sum(axis=1))
        leaf = cost, [_Facet(cells, unturned(plane), sides)]
        if cost < 2 * _CUT or len(sides) == _DEEPEST:
            return leaf
        score, price, (a, b, c) = min(_best_cut(u, v, moments, eighths) for eighths in range(4))
        if not np.isfinite(score):
            return leaf
        found: list[_Facet] = []
        above = a * u + b * v + c > 0
        for sign, half in ((1, above), (-1, ~above)):
            side = unturned((sign * a, sign * b, sign * c))
            for piece in _pieces(cells[:, half]):
                part, facets = self.grow(piece, (*sides, side))
                price, found = price + part, found + facets
                if price >= cost:
                    return leaf
        return price, found


def _best_cut(
    u: np.ndarray, v: np.ndarray, moments: Moments, eighths: int
) -> tuple[float, float, Line]:
    """Across the direction so many eighths of a circle from u: its score, price and line."""
    a, b = np.cos(eighths * np.pi / 4), np.sin(eighths * np.pi / 4)
    along = a * u + b * v
    start = along.min() - 0.25 / _BINS
    bins = ((along - start) * _BINS).astype(int)
    if bins.max() < 2 * _THINNEST * _BINS - 1:
        return np.inf, np.inf, (0, 0, 0)
    sums = np.stack([np.bincount(bins, row) for row in moments])
    before = sums.cumsum(axis=1)[:, :-1]
    after = sums.sum(axis=1)[:, None] - before
    lengths = np.convolve(sums[_COUNT], [0.5] * 2 * _BINS)[_BINS : _BINS + before.shape[1]]
    # Hips run diagonally, but most other edges do not.
    prices = (_CUT + _CUT_LENGTH * lengths) * (1, _DIAGONAL)[eighths % 2]
    thinner = np.minimum(*(x[_COUNT] for x in (before, after))) / np.maximum(lengths, 1)
    scores = _spread(before) + _spread(after) + prices + np.where(thinner < _THINNEST, np.inf, 0)
    best = int(scores.argmin())
    return scores[best], prices[best], (a, b, -start - (best + 1) / _BINS)


def _planes(moments: Moments) -> tuple[Float[np.ndarray, "2 *n"], Float[np.ndarray, "2 *n"]]:
    """The least errors of a plane that slopes along u alone and along v alone, and those slopes."""
    (n, z, zz), (x, xx, xz) = moments[:3], moments[3:_COUNT].reshape(3, 2, *moments.shape[1:])
    n = np.maximum(n, 1e-6)
    spread, joint = xx - x * x / n + 0.1 * n, xz - x * z / n  # The tenth keeps a sliver level.
    slopes = (joint / spread).clip(-_STEEPEST, _STEEPEST)
    gains = slopes * (2 * joint - slopes * spread) - _SLOPE
    worth = (gains > 0) & (np.abs(slopes) > _LEVEL) & (2 * moments[-1] > moments[_COUNT + 1])
    return zz - z * z / n - worth * gains, worth * slopes


def _spread(moments: Moments) -> np.ndarray:
    """What guides the cuts. Unlike the cost, it also falls where a cut is only a first step."""
    count, built, squares = moments[_COUNT:-1]
    return _planes(moments)[0].min(axis=0) + _OUTLINE * (squares - built**2 / np.maximum(count, 1))


def _as_one(moments: Moments) -> tuple[float, Line]:
    """The cost and the plane of one facet, as a roof or as ground."""
    (errors, slopes), (count, built, squares) = _planes(moments), moments[_COUNT:-1]
    if 2 * built < count or not moments[0]:
        return errors.min() + _OUTLINE * squares, (0, 0, 0)
    a, b = slopes * (np.arange(2) == errors.argmin())
    c = (moments[1] - a * moments[3] - b * moments[4]) / moments[0]
    return errors.min() + _OUTLINE * (count - 2 * built + squares), (a, b, c)


def _pieces(cells: Int[np.ndarray, "2 n"]) -> list[Int[np.ndarray, "2 m"]]:
    local = tuple(cells - cells.min(axis=1, keepdims=True))
    mask = np.zeros([side.max() + 1 for side in local], bool)
    mask[local] = True
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    return [cells[:, labels[local] == number] for number in range(1, count + 1)]
