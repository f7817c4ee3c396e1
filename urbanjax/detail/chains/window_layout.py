"""The facade chain's first network and its regulariser: where windows, doors and dormers go."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from urbanjax.detail.chains.regularisers import regularise_windows
from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening, WallLayout
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Facade, Work, run
from urbanjax.errors import InputError
from urbanjax.urban.elements import FLOOR, Boxes, Mask, find_boxes
from urbanjax.urban.labels import LAYOUT
from urbanjax.views.conditioning import Sketch, entrance_at, phases

_NARROWEST = 1.5  # Metres of wall that can hold a window.


class _Plan(NamedTuple):
    """A building's ground level, floor height and bay in metres, and whether it has dormers."""

    ground: float
    floor: float
    bay: float
    dormers: bool


def lay_out(networks: Networks, works: Sequence[Work]) -> None:
    """Sets every facade's `openings`: the user's, else the network's, unless the file has some."""
    jobs, pending = [], []
    for work in works:
        plan = _plan(work)
        entrances = _entrances(work, plan) if work.settings.door_rule else {}
        has_windows, given = "window" in work.shell.building.openings, accepted_layouts(work)
        for facade in work.facades:
            front, doors = facade.front, entrances.get(facade.front.number, [])
            if front.number in given:
                facade.openings = given[front.number]
            elif not has_windows and front.wall.size[0] >= _NARROWEST and front.height > 1.5:
                jobs.append((work, _sketch(networks, front, plan, doors)))
                pending.append((facade, plan, doors))
    results = run(networks, "window_layouts", jobs)
    for (work, sketch), (facade, plan, doors), labels in zip(jobs, pending, results, strict=True):
        facade.openings = _openings(work, facade.front, plan, doors, labels * sketch.mask)


def boxes_in_metres(mask: Mask, size: np.ndarray, least: float) -> Boxes:
    """The parts over `least` square metres of a picture of a wall, as (left, low, right, high)."""
    pixel = size / mask.shape[::-1]
    return find_boxes(mask[::-1], least / pixel.prod()) * np.tile(pixel, 2)


def accepted_layouts(work: Work) -> dict[int, tuple[Opening, ...]]:
    """By wall, those of the user's openings that can be built. The rest go into `work.notes`."""
    fronts = {facade.front.number: facade.front for facade in work.facades}
    for number in work.given.keys() - fronts.keys():
        if work.given[number].openings:
            work.notes.append(f"wall {number} is hidden or absent, so its layout is left out")
    return {n: _accepted(work, fronts[n], work.given[n]) for n in fronts if n in work.given}


def ground_and_eaves(work: Work) -> tuple[float, float]:
    """The building's ground level, and the usual height of its walls over that, in metres."""
    walls = [f.front.wall for f in work.facades] or work.shell.walls
    feet = [f.front.wall.corner[2] + f.front.exposed.bounds[1] for f in work.facades]
    ground = min(feet, default=0.0)
    # A gable's top is no eave: take the height of the rectangle with the same area, or for our
    # layouts, which give a gable storeys of its own, that of the rectangle under a triangle.
    mean, top = np.array([(w.outline.area / w.size[0], w.size[1]) for w in walls]).T
    heights = np.maximum(2 * mean - top, mean / 2) if work.whole else mean
    eaves = np.array([w.corner[2] for w in walls]) + heights - ground
    weights = [wall.outline.area for wall in walls]
    return ground, float(np.quantile(eaves, 0.4, weights=weights, method="inverted_cdf"))


def has_dormers(work: Work, rng: np.random.Generator) -> bool:
    return rng.random() < 0.6 or not work.settings.dormer_rule


def openness(facade: Facade) -> float:
    """How well a wall would do for the entrance."""
    return min(facade.front.space, 12) * min(facade.front.exposed.area, 60) ** 0.5


def _plan(work: Work) -> _Plan:
    """Floors divide the usual height of the walls. The same rows run around the building."""
    rng, (ground, eave) = work.rng("plan"), ground_and_eaves(work)
    floor = np.clip(eave / max(round(eave / FLOOR - 0.1), 1), 2.6, 3.5)
    return _Plan(ground, float(floor), rng.uniform(1.9, 2.7), has_dormers(work, rng))


def _columns(front: Front, plan: _Plan) -> np.ndarray:
    left, _, right, _ = front.exposed.bounds
    count = max(int((right - left - 0.3) / plan.bay + 0.35), 1)
    return left + 0.15 + (np.arange(count) + 0.5) * (right - left - 0.3) / count


def door_at(front: Front, x: float, width: float = 1.0, height: float = 2.15) -> Opening:
    ground = np.ceil(100 * min(front.ground_at(x), 1e3) - 1e-6) / 100
    return Opening.between("door", x - width / 2, ground, x + width / 2, ground + height)


def _entrances(work: Work, plan: _Plan) -> dict[int, list[float]]:
    """Places for doors: on the two walls with most open ground, one for every 12 m."""
    rng = work.rng("doors")
    found: dict[int, list[float]] = {}
    for front in (facade.front for facade in sorted(work.facades, key=openness, reverse=True)):
        doors = [(x, door_at(front, x)) for x in _columns(front, plan)]
        low = plan.ground - front.wall.corner[2] + 0.7
        places = [x for x, door in doors if door.y < low and not front.objection(door, ())]
        if places and (not found or len(doors) > 1):
            parts = np.array_split(places, min(max(round(front.wall.size[0] / 12), 1), len(places)))
            found[front.number] = [float(rng.choice(part)) for part in parts]
        if len(found) == 2:
            break
    return found


def _sketch(networks: Networks, front: Front, plan: _Plan, doors: list[float]) -> Sketch:
    shape, pixel = networks["window_layouts"].grid(front.height, front.wall.size[0])
    first_row = front.height - (plan.ground - front.wall.corner[2] + 0.55 * plan.floor)
    columns, entrance = _columns(front, plan), np.zeros(shape, bool)
    bay = columns[1] - columns[0] if len(columns) > 1 else max(plan.bay, front.wall.size[0])
    for x in doors:
        threshold = (front.height - front.ground_at(x)) / pixel[0]
        entrance |= entrance_at(shape, x / pixel[1], threshold, pixel[0])
    return Sketch(
        front.mask(shape, with_slopes=True),
        LAYOUT.paint(np.zeros(shape, int)),
        pixel,
        np.zeros(shape),
        rows=phases(shape[0], np.array([first_row / pixel[0]]), plan.floor / pixel[0]),
        columns=phases(shape[1], columns / pixel[1], bay / pixel[1]),
        entrance=entrance,
    )


def _openings(
    work: Work, front: Front, plan: _Plan, places: list[float], labels: np.ndarray
) -> tuple[Opening, ...]:
    size = np.array([front.wall.size[0], front.height])
    doors = boxes_in_metres(labels == 2, size, 0.5)
    kept: list[Opening] = []
    for x in places:
        drawn = doors[(doors[:, 0] < x) & (x < doors[:, 2])][:1]
        sizes = np.clip(drawn[:, 2:] - drawn[:, :2], (0.9, 2.05), (1.3, plan.floor - 0.4))
        options = [door_at(front, x, *own) for own in sizes] + [door_at(front, x)]
        kept += [door for door in options if not front.objection(door, kept)][:1]
    work.doors_by_rule += len(kept)  # Even if the network drew one, it was told where.
    for left, low, right, high in doors:
        middle = (left + right) / 2
        door = door_at(front, middle, right - left, high - low)
        if low < door.y + 0.7 and door.width > 0.7 and door.height > 1.7:
            kept += [] if front.objection(door, kept) else [door]
    boxes = regularise_windows(boxes_in_metres(labels == 1, size, 0.25))
    for left, low, right, high in boxes:
        if right - left < 0.45 or high - low < 0.6:
            continue
        # Networks trained on palaces may draw what no floor of a house can hold.
        excess = max(high - low - (plan.floor - 0.9), 0) / 2 * work.settings.clamp_heights
        low, high = low + excess, high - excess
        options = [Opening.between("window", left, low, right, high)]
        if plan.dormers:
            low = max(low - 0.3, front.wall.size[1] + 0.4)
            options.append(Opening.between("dormer", left, low, right, min(high, low + 1.1)))
        kept += [o for o in options if o.height > 0.55 and not front.objection(o, kept)][:1]
    return tuple(kept)


def _accepted(work: Work, front: Front, layout: WallLayout) -> tuple[Opening, ...]:
    if np.abs(front.wall.size - layout.size).max() > 0.05:
        raise InputError(
            f"the layout of {work.name!r} is for another mesh: wall {front.number} has another "
            "size; give the mesh and --lod that it was saved with"
        )
    kept: list[Opening] = []
    for opening in layout.openings:
        if objection := front.objection(opening, kept):
            where = f"at x={opening.x:g}, y={opening.y:g} of wall {front.number}"
            work.notes.append(f"the {opening.kind} {where} {objection}, and is left out")
        else:
            kept.append(opening)
    return tuple(kept)
