"""Our layout network on a building: openings and ornament for each wall, fitted to what shows."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from urbanjax.detail.chains.ornament import Placed, ornament_for, spans
from urbanjax.detail.chains.regularisers import mean_shift
from urbanjax.detail.chains.window_layout import (
    accepted_layouts,
    door_at,
    ground_and_eaves,
    has_dormers,
    openness,
)
from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Work
from urbanjax.pretrained.layout_model import LayoutModel, Style
from urbanjax.urban.elements import FLOOR
from urbanjax.urban.facade_grids import AT, OPENINGS, Box, Record, Unit, bands, record, units
from urbanjax.urban.grid_reading import SHARED
from urbanjax.views.grid_questions import NOTHING, STYLE_SPREAD, Lengths

_NARROWEST = 1.3  # Metres of wall that can hold a window.
_TRIES = 3, 12  # Draws of a row that came out mostly blank, and of one that must have a door.
_DOOR, _SHOP = (3 + SHARED.index(name) for name in ("door", "shop"))
_PLAIN_DOOR = record({"opening": 2, "width": 1.0, "height": 2.15, "low": 0, "shift": 0})


def lay_out_whole(networks: Networks, works: Sequence[Work]) -> None:
    """Sets every facade's `openings` and `details`. The user's openings take the drawn ornament."""
    for work in works:
        given, building = accepted_layouts(work), _Building(networks.layouts, work)
        by_rule = 0
        for rank, facade in enumerate(sorted(work.facades, key=openness, reverse=True)):
            front = facade.front
            drawn = [] if "window" in work.shell.building.openings else building.wall(front, rank)
            facade.openings = given.get(front.number, tuple(placed.opening for placed in drawn))
            facade.details = ornament_for(front, facade.openings, drawn, building.bands(front))
            by_rule += building.ruled == front.number and front.number not in given
        work.doors_by_rule = by_rule


class _Building:
    """The storeys run around a building, and each wall goes on from the one drawn before it."""

    def __init__(self, model: LayoutModel, work: Work) -> None:
        self._model, self._work, rng = model, work, work.rng("storeys")
        self._ground, eaves = ground_and_eaves(work)
        look = work.styles.look(work.seed, work.name, "window_layouts", STYLE_SPREAD)
        variance = work.styles.variance
        self._style = model.random_style(rng, eaves / FLOOR, variance) if look is None else look
        regular = model.storeys(max(eaves, 2.0), self._style, rng)
        self._lines: list[Record] = []
        for storey in range(len(regular)):
            below = self._lines[-1] if storey else NOTHING
            self._lines.append(model.line(regular, storey, below, self._style, rng))
        top = max((f.front.wall.corner[2] + f.front.height for f in work.facades), default=0.0)
        more = max(int((top - self._ground - regular.sum()) / FLOOR) + 1, 0)
        self._storeys = np.append(regular, [FLOOR] * more)
        self._corners: dict[int, Record] = {}
        self._dormers, self._has_door = has_dormers(work, rng), False
        self.ruled: int | None = None  # The wall on which the rule had to place the door.

    def _levels(self, front: Front) -> Lengths:
        return self._ground - front.wall.corner[2] + np.append(0, np.cumsum(self._storeys))

    def bands(self, front: Front) -> list[tuple[float, float]]:
        levels, top = self._levels(front)[1:], front.wall.size[1]
        pairs = zip(self._lines, levels, strict=False)
        return [
            band for line, level in pairs if level < top + 0.6 for band in bands(line, level, top)
        ]

    def wall(self, front: Front, rank: int) -> list[Placed]:
        """`rank` is 0 for the wall with the most open ground. Only the first two have shops."""
        rng, levels = self._work.rng("layout", front.number), self._levels(front)
        placed: list[Placed] = []
        roof = front.slopes if self._dormers else []
        area = shapely.union_all([front.exposed, *(shape for _, shape in roof)]).buffer(0.1)
        free = [_widest(area, level + 0.8, level + 1.7) for level in levels[:-1]]
        used = [storey for storey, span in enumerate(free) if np.ptp(span) > _NARROWEST + 0.2]
        if not used:
            return []
        storeys, style = self._storeys[: used[-1] + 1], self._style.copy()
        style[[_DOOR, _SHOP]] *= rank < 2
        whole = max((free[storey] for storey in used), key=np.ptp)
        shared, below = self._piers(whole, style, rng), None
        for storey in used:
            # A gable, or a wall that a neighbour half hides, has bays of its own.
            own = np.ptp(free[storey]) < 0.75 * np.ptp(whole)
            piers = self._piers(free[storey], style, rng) if own else shared
            row = _Row(storeys, storey, piers, levels[storey : storey + 2], None if own else below)
            cells = _tidied(self._cells(front, row, style, rng))
            below, self._corners[storey] = below if own else cells, _last_window(cells)
            placed += _placed(front, row, cells, [p.opening for p in placed], bool(roof))
        self._has_door |= any(p.opening.kind == "door" for p in placed)
        return placed

    def _piers(self, span: Lengths, style: Style, rng: np.random.Generator) -> Lengths:
        bays, margin = self._model.bays(float(np.ptp(span)) - 0.2, style, rng)
        return span[0] + 0.1 + margin + np.append(0, np.cumsum(bays))

    def _cells(
        self, front: Front, row: "_Row", style: Style, rng: np.random.Generator
    ) -> list[Record]:
        """Draws a row again while it is mostly blank, or lacks the building's door."""

        def has_door(cells: list[Record]) -> bool:
            return any(p.opening.kind == "door" for p in _placed(front, row, cells, [], False))

        count, corner = len(row.piers) - 1, self._corners.get(row.storey, NOTHING)
        wants_door = not (row.storey or self._has_door) and has_door([_PLAIN_DOOR] * count)
        if wants_door:
            style = style.copy()
            style[_DOOR] = max(style[_DOOR], 0.22)
        for attempt in range(_TRIES[wants_door]):
            start = corner if attempt < 2 else NOTHING
            cells = self._model.row(
                row.storeys, np.diff(row.piers), row.storey, row.below, start, style, rng
            )
            filled = np.mean([cell[AT["opening"]] > 0 for cell in cells]) > 0.6
            if filled and (not wants_door or has_door(cells)):
                return cells
        if wants_door and self._work.settings.door_rule and not has_door(cells):
            options = ([*cells[:i], _PLAIN_DOOR, *cells[i + 1 :]] for i in rng.permutation(count))
            self.ruled = front.number
            return next(filter(has_door, options), cells)
        return cells


@dataclasses.dataclass(frozen=True)
class _Row:
    """A storey of one wall. `levels` are its two floor lines, and `below` the cells under it."""

    storeys: Lengths
    storey: int
    piers: Lengths
    levels: Lengths
    below: list[Record] | None


def _widest(area: shapely.Geometry, low: float, high: float) -> Lengths:
    return np.array(max(spans(area, low, high), key=np.ptp, default=(0.0, 0.0)))


def _tidied(cells: list[Record]) -> list[Record]:
    """The paper's regulariser on a row's windows: what nearly agrees is made to agree."""
    table = np.array(cells)
    windows = table[:, AT["opening"]] == OPENINGS.index("window")
    for name in ("low", "height", "width") if windows.any() else ():
        table[windows, AT[name]] = mean_shift(table[windows, AT[name]], 0.7)
    table[np.abs(table[:, AT["shift"]]) < 0.25, AT["shift"]] = 0
    return list(table)


def _last_window(cells: list[Record]) -> Record:
    """A window for the next wall to go on from."""
    windows = [cell for cell in cells if cell[AT["opening"]] == OPENINGS.index("window")]
    return windows[-1] if windows else NOTHING


def _placed(
    front: Front, row: _Row, cells: list[Record], others: list[Opening], dormers: bool
) -> list[Placed]:
    placed: list[Placed] = []
    others = [other for other in others if other.box[3] > row.levels[0] - 0.1]
    for cell, left, right in zip(cells, row.piers, row.piers[1:], strict=False):
        near = others + [p.opening for p in placed[-2:]]
        room = left, row.levels[0], right, row.levels[1]
        crowded = any(o.kind == "dormer" and o.box[2] > left - 0.7 for o in near[len(others) :])
        for option in _options(front, cell, room, dormers and not crowded):
            if not any(front.objection(p.opening, near) for p in option):
                placed += option
                break
    return placed


def _options(front: Front, cell: Record, room: Box, dormers: bool) -> Iterator[list[Placed]]:
    """The cell as drawn; then lower and small, for under eaves or in a gable; then as a dormer."""
    whole = units(cell, room)
    yield [_opening(front, unit) for unit in whole]
    for height in (2.45, 2.1, 1.75) if whole else ():
        if room[1] + height < room[3] and (height > 2.4 or whole[0].kind == "window"):
            yield [_opening(front, unit) for unit in units(cell, (*room[:3], room[1] + height))]
    if whole and whole[0].kind == "window":
        x, y = (room[0] + room[2]) / 2, room[1] + 0.6
        yield [Placed(Opening.between("window", x - 0.35, y, x + 0.35, y + 0.9), ())]
    if dormers and whole and room[1] > front.wall.size[1] - 1:
        x, low = (room[0] + room[2]) / 2, max(room[1] + 0.5, front.wall.size[1] + 0.4)
        half = min(whole[-1].box[2] - whole[0].box[0], 1.3, room[2] - room[0] - 0.8) / 2
        yield [Placed(Opening.between("dormer", x - half, low, x + half, low + 1.1), ())]


def _opening(front: Front, unit: Unit) -> Placed:
    left, low, right, high = unit.box
    if unit.kind == "door" and front.ground_at((left + right) / 2) < low + 0.7:
        return Placed(door_at(front, (left + right) / 2, right - left, high - low), unit.ornaments)
    return Placed(Opening.between(unit.kind, *unit.box), unit.ornaments)
