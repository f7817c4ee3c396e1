"""Facades: the walls that can be seen, what hides them, and the roof that rises behind them."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float

from urbanjax.detail.layouts import Opening
from urbanjax.detail.shells import UP, Plane, Shell
from urbanjax.geometry.polygons import triangulated
from urbanjax.geometry.raster import rasterise
from urbanjax.geometry.rays import RayCaster
from urbanjax.urban.elements import Mask

_CELL = 0.3  # Metres between the rays that look for neighbours.
_GAP = 0.8  # A neighbour nearer than this hides a wall.
_MARGIN = 0.15  # Between an opening and any edge.
FRAME = 0.15  # Metres around a dormer's window.


@dataclasses.dataclass(frozen=True, eq=False)
class Front:
    """A wall with something to show, in the wall's coordinates.

    Attributes:
        number: Its place among the shell's walls.
        exposed: The part that no neighbour hides.
        slopes: The pitches above it, each with its outline projected onto the wall.
        space: Metres of open ground before it, up to 20.
    """

    number: int
    wall: Plane
    exposed: shapely.Geometry
    slopes: list[tuple[Plane, shapely.Geometry]]
    space: float

    @property
    def height(self) -> float:
        """Of the wall with its slopes."""
        return max([self.wall.size[1], *(shape.bounds[3] for _, shape in self.slopes)])

    def replace(self, **fields: Any) -> "Front":
        return dataclasses.replace(self, **fields)

    def mask(self, shape: tuple[int, int], with_slopes: bool) -> Mask:
        """What shows, as a picture of the wall's box, or of the taller box with its slopes."""
        area = self.exposed
        if with_slopes and self.slopes:
            area = shapely.union_all([area, *(s for _, s in self.slopes)]).buffer(0.05)
        width, height = self.wall.size[0], self.height if with_slopes else self.wall.size[1]
        if area.area > 0.995 * width * height:
            return np.ones(shape, bool)
        corners = (triangulated(area) * (1, -1) + (0, height)) * shape[::-1] / (width, height)
        return rasterise(corners, *shape, (0.5,)) >= 0

    def slope_of(self, opening: Opening) -> Plane | None:
        """The pitch that has room for this dormer."""
        room = shapely.box(*np.add(opening.box, (-0.3, -0.2, 0.3, 0.3)))
        return next((pitch for pitch, shape in self.slopes if shape.contains(room)), None)

    def objection(self, opening: Opening, others: Sequence[Opening]) -> str | None:
        """Why an opening cannot be built beside `others`, or None."""
        left, low, right, high = opening.box
        if min(opening.width, opening.height) < 0.2:
            return "is under 0.2 m wide or high"
        for x0, y0, x1, y1 in (other.box for other in others):
            if min(right - x0, x1 - left, high - y0, y1 - low) > -0.05:
                return "touches another opening"
        if opening.kind == "dormer":
            return None if self.slope_of(opening) else "has no roof slope around it"
        under = -0.02 if opening.kind == "door" else _MARGIN
        room = shapely.box(left - _MARGIN, low - under, right + _MARGIN, high + _MARGIN)
        return None if self.exposed.contains(room) else "crosses an edge or a hidden part"

    def free_place(self, others: Sequence[Opening]) -> Opening | None:
        """A window that fits, if possible in the size and a row of one that is there."""
        windows = [other for other in others if other.kind == "window"]
        width, height = windows[0][3:] if windows else (1.0, 1.3)
        rows = [*dict.fromkeys(w.y for w in windows), *np.arange(0.9, self.wall.size[1], 0.3)]
        for share, y in itertools.product((1, 0.6, 0.4), rows):
            for x in np.arange(0.3, self.wall.size[0], 0.1):
                opening = Opening.between("window", x, y, x + share * width, y + share * height)
                if not self.objection(opening, others):
                    return opening
        return None

    def ground_at(self, x: float) -> float:
        """Where the exposed part begins, `x` metres along."""
        cut = self.exposed.intersection(shapely.box(x - 0.05, -1, x + 0.05, 1e4))
        return np.inf if cut.is_empty else cut.bounds[1]


def find_fronts(shell: Shell, city: RayCaster) -> list[Front]:
    """`city` holds the whole mesh, this building too."""
    shift, fronts = shell.building.origin - city.mesh.origin, []
    for number, wall in enumerate(shell.walls):
        if wall.size.min() < 0.5:
            continue
        exposed = _exposed(wall, shift, city)
        if exposed.area > 0.3:
            left, low, right, _ = exposed.bounds
            feet = wall.world([(x, low + 1.2, 0.05) for x in np.linspace(left, right, 5)[1:-1]])
            space = np.median(city.cast(feet + shift, wall.normal).distance.clip(max=20))
            slopes = _slopes(wall, shell.pitches) if exposed.area > 0.6 * wall.outline.area else []
            fronts.append(Front(number, wall, exposed, slopes, round(float(space), 1)))
    return fronts


def _exposed(wall: Plane, shift: np.ndarray, city: RayCaster) -> shapely.Geometry:
    counts = np.ceil(wall.size / _CELL).astype(int).clip(max=200)
    step = wall.size / counts
    y, x = np.indices(counts[::-1]) + 0.5
    # Off the centres by an odd amount, since edges at round places would make rays a toss-up.
    cells = np.stack([x * step[0] + 0.013, y * step[1] + 0.007, 0 * x + 0.06], axis=-1)
    points = wall.world(cells) + shift
    hidden = city.blocked(points, wall.normal, _GAP)
    # Inside a neighbour or under the ground there is no sky. Under eaves there is, further out.
    covered = ~hidden & city.blocked(points, UP)
    for rise in (1.0, 0.4):
        direction = (wall.normal + rise * UP) / np.linalg.norm(wall.normal + rise * UP)
        covered[covered] = city.blocked(points[covered], direction)
    hidden |= covered
    if not hidden.any():
        return wall.outline
    if hidden.all():
        return shapely.Polygon()
    row, column = np.nonzero(np.diff(hidden, axis=1, prepend=False, append=False))
    runs = np.stack([column[::2], row[::2], column[1::2], row[::2] + 1]) * np.tile(step, 2)[:, None]
    cover = shapely.union_all(shapely.box(*(runs + np.array([[-1], [-1], [1], [1]]) * 1e-4)))
    return wall.outline.difference(cover)


def _slopes(wall: Plane, pitches: list[Plane]) -> list[tuple[Plane, shapely.Geometry]]:
    slopes = []
    for pitch in pitches:
        if not (0.3 < pitch.normal[2] < 0.88 and pitch.axes[0] @ wall.axes[0] > 0.995):
            continue
        local = wall.local(pitch.triangles)
        if abs(local[..., 2].max()) < 1 and abs(local[..., 1].min() - wall.size[1]) < 1:
            shape = shapely.union_all(shapely.make_valid(shapely.polygons(local[..., :2])))
            shape = shape.intersection(shapely.box(0, 0, wall.size[0], 1e4))
            if shape.area > 4:
                slopes.append((pitch, shape))
    return slopes


def dormer_corners(front: Front, opening: Opening) -> Float[np.ndarray, "6 3"]:
    """A dormer's face, anticlockwise from the bottom left; then where its top meets the roof."""
    pitch, wall = front.slope_of(opening), front.wall
    assert pitch
    left, low, right, high = np.add(opening.box, (-FRAME, -FRAME, FRAME, FRAME))
    face = wall.world([(left, low), (right, low), (right, high), (left, high)])
    depths = pitch.local(face)[:, 2:] / (pitch.normal @ wall.normal)
    return np.concatenate(
        [face - depths[:2].min() * wall.normal, (face - depths * wall.normal)[2:]]
    )
