"""A facade's ornament: carried over to the user's openings, and cut to what the wall can hold."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening
from urbanjax.urban.elements import Boxes
from urbanjax.urban.facade_grids import Box

_LEAST = 0.08  # Metres along the side of a piece of ornament.


class Placed(NamedTuple):
    """An opening as the network drew it, with the boxes of its ornaments by CMP's class names."""

    opening: Opening
    ornaments: tuple[tuple[str, Box], ...]


def ornament_for(
    front: Front,
    openings: Sequence[Opening],
    drawn: Sequence[Placed],
    bands: Sequence[tuple[float, float]],
) -> dict[str, Boxes]:
    """Boxes by class, clear of the openings. Each opening takes what the nearest drawn one has.

    `bands` are the low and high edges of the mouldings. A wall without openings stays blank.
    """
    holes = np.reshape([o.box for o in openings if o.kind != "dormer"], (-1, 4))
    wanted = [("molding", (0.0, low, front.wall.size[0], high)) for low, high in bands]
    exact = {placed.opening: placed for placed in drawn}
    for opening in openings:
        if like := exact.get(opening) or _nearest(opening, drawn):
            wanted += [(name, _moved(box, like.opening, opening)) for name, box in like.ornaments]
    room = front.exposed.buffer(0.02, join_style="mitre")
    found: dict[str, list[Box]] = collections.defaultdict(list)
    shapely.prepare(room)
    ground = front.exposed.bounds[1]
    for name, (left, low, right, high) in wanted if len(holes) else ():
        low, high = max(low, ground), min(high, front.wall.size[1])
        if min(high - low, right - left) < _LEAST or (name == "balcony" and low < ground + 2):
            continue
        whole = room.contains(shapely.box(left, low, right, high))
        parts = [(left, right)] if whole else spans(room, low, high)
        crossed = holes[(holes[:, 1] < high - 0.02) & (holes[:, 3] > low + 0.02)]
        for start, end in parts:
            pieces = _between(max(start, left), min(end, right), crossed[:, ::2].tolist())
            found[name] += [(x0, low, x1, high) for x0, x1 in pieces]
    return {name: np.array(boxes) for name, boxes in found.items() if boxes}


def spans(area: shapely.Geometry, low: float, high: float) -> list[tuple[float, float]]:
    """The stretches of x over which `area` covers everything from `low` to `high`."""
    left, _, right, _ = area.bounds
    gaps = shapely.get_parts(shapely.box(left, low, right, high) - area)
    return _between(left, right, shapely.bounds(gaps[shapely.area(gaps) > 0])[:, ::2].tolist())


def _between(start: float, end: float, gaps: list[list[float]]) -> list[tuple[float, float]]:
    pieces = []
    for left, right in [*sorted(gaps), [end, end]]:
        if min(left, end) - start >= _LEAST:
            pieces.append((start, min(left, end)))
        start = max(start, right)
    return pieces


def _nearest(opening: Opening, drawn: Sequence[Placed]) -> Placed | None:
    def distance(placed: Placed) -> float:
        return abs(placed.opening.x - opening.x) + 2 * abs(placed.opening.y - opening.y)

    return min((p for p in drawn if p.opening.kind == opening.kind), key=distance, default=None)


def _moved(box: Box, old: Opening, new: Opening) -> Box:
    """Each edge keeps its distance from the nearer edge of the opening."""
    before, after = np.reshape(old.box, (2, 2)), np.reshape(new.box, (2, 2))
    corners = np.reshape(box, (2, 2))
    shifts = np.where(corners < before.mean(axis=0), after[0] - before[0], after[1] - before[1])
    left, low, right, high = (corners + shifts).ravel().tolist()
    return left, low, right, high
