"""A facade as storeys and bays, with a record of numbers for each, and for each cell of the grid.

A record has a value for each of `FIELDS`, and NaN where a field does not apply. Lengths are in
metres, and a box is (left, low, right, high).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Record = Float[np.ndarray, " fields"]
Box = tuple[float, float, float, float]
OPENINGS = ("", "window", "door", "shop")
# Where a cell may take its values from, in place of having its own.
SOURCES = ("own", "left", "mirror", "second left", "below")
# CMP's class, and the side of its opening. A window under another is a cellar's.
ORNAMENTS = (
    *((name, "below") for name in ("sill", "balcony", "deco", "window")),
    *((name, "above") for name in ("cornice", "deco", "blind")),
    *((name, "beside") for name in ("pillar", "blind", "deco")),
)
# From the back to the front.
DRAWING_ORDER = ("molding", "pillar", "deco", "cornice", "sill", "blind", *OPENINGS[1:], "balcony")
BANDS = 2  # Mouldings near each floor line, at most.


class Field(NamedTuple):
    """A choice among `choices`, or else a length near `usual`.

    It applies to records of `part`. If it has a `parent`, that field must not be 0 or NaN.
    """

    name: str
    part: str
    choices: int = 0
    usual: float = 0.0
    parent: str = ""


def _fields() -> Iterator[Field]:
    yield Field("storey differs", "storey", 2)
    yield Field("storey", "storey", 0, 3.0, "storey differs")
    yield Field("symmetric", "wall", 2)
    yield Field("margin", "wall", 0, 0.3)
    yield Field("bay differs", "bay", 2)
    yield Field("bay", "bay", 0, 2.2, "bay differs")
    for band in map("band {}".format, range(BANDS)):
        yield Field(band, "line", 2)
        yield Field(f"{band} level", "line", 0, 0.0, band)
        yield Field(f"{band} size", "line", 0, 0.4, band)
    yield Field("source", "cell", len(SOURCES))
    yield Field("opening", "cell", len(OPENINGS))
    for name, usual in (("width", 1.1), ("height", 1.5), ("low", 0.9), ("shift", 0.0)):
        yield Field(name, "cell", 0, usual, "opening")
    yield Field("paired", "cell", 2, parent="opening")
    for ornament in map(" ".join, ORNAMENTS):
        yield Field(ornament, "cell", 2, parent="opening")
        for name, usual in (("size", 0.4), ("gap", 0.1), ("overhang", 0.2)):
            yield Field(f"{ornament} {name}", "cell", 0, usual, ornament)


FIELDS = tuple(_fields())
AT = {field.name: index for index, field in enumerate(FIELDS)}


class Grid(NamedTuple):
    """Storeys are from the ground up, and bays from the left, between two `margin`s.

    Each of `lines` holds the mouldings about the top of its storey.
    """

    storeys: Float[np.ndarray, " s"]
    bays: Float[np.ndarray, " b"]
    margin: float
    lines: Float[np.ndarray, "s fields"]
    cells: Float[np.ndarray, "s b fields"]


class Unit(NamedTuple):
    """An opening, and the boxes of its ornaments by CMP's class names."""

    kind: str
    box: Box
    ornaments: tuple[tuple[str, Box], ...] = ()


def record(values: dict[str, float] | None = None) -> Record:
    """With `values` by field name, and NaN elsewhere."""
    made = np.full(len(FIELDS), np.nan, np.float32)
    for name, value in (values or {}).items():
        made[AT[name]] = value
    return made


def bands(line: Record, level: float, top: float) -> list[tuple[float, float]]:
    """The low and high edge of each moulding about a floor line at `level`, up to `top`."""
    found = []
    for band in map("band {}".format, range(BANDS)):
        if line[AT[band]] > 0:
            size = float(np.clip(line[AT[f"{band} size"]], 0.1, 1.3))
            high = min(level + float(line[AT[f"{band} level"]]) + size / 2, top)
            high = top if high > top - 0.6 else high
            found.append((high - size, high))
    return found


def units(cell: Record, room: Box) -> list[Unit]:
    """What a cell's record holds, fitted into the `room` between its piers and floor lines."""
    if not (kind := OPENINGS[int(cell[AT["opening"]])]):
        return []
    width, height, low, shift = (float(cell[AT[n]]) for n in ("width", "height", "low", "shift"))
    span, storey = room[2] - room[0], room[3] - room[1]
    width = min(
        max(width, 0.85 if kind == "door" else 0.6), span - (0.1 if kind == "shop" else 0.4)
    )
    if kind == "window":
        low, height = max(low, 0.25), max(height, 0.7)
    else:
        low, height = (0.0 if kind == "door" else 0.2), max(low + height, 2.1)
    # A storey that is too low first lowers the sill, and then shortens the opening.
    low = min(low, max(storey - 0.35 - height, min(low, 0.7)))
    height = min(height, storey - 0.25 - low, 3.0 if kind == "door" else 2.6)
    slack = max(span - width - 0.4, 0) / 2
    x, y = (room[0] + room[2]) / 2 + float(np.clip(shift, -slack, slack)), room[1] + low
    box = x - width / 2, y, x + width / 2, y + height
    ornaments = tuple(_ornaments(cell, box, room))
    if kind == "window" and cell[AT["paired"]] > 0 and width > 1.3:
        halves = (box[0], y, x - 0.09, box[3]), (x + 0.09, y, *box[2:])
        return [Unit(kind, halves[0], ornaments), Unit(kind, halves[1])]
    return [Unit(kind, box, ornaments)]


def _ornaments(cell: Record, box: Box, room: Box) -> Iterator[tuple[str, Box]]:
    left, low, right, high = box
    for name, side in ORNAMENTS:
        if not cell[at := AT[f"{name} {side}"]] > 0:
            continue
        size, gap, over = cell[at + 1 : at + 4].tolist()
        size, gap, over = max(size, 0.1), max(gap, 0.0), max(over, -0.3 * (right - left))
        x0, x1 = max(left - over, room[0]), min(right + over, room[2])
        if side == "below":
            yield name, (x0, low - gap - size, x1, low - gap)
        elif side == "above":
            yield name, (x0, high + gap, x1, high + gap + size)
        else:
            y0, y1 = max(low - over, room[1]), min(high + over, room[3])
            yield name, (max(left - gap - size, room[0]), y0, left - gap, y1)
            yield name, (right + gap, y0, min(right + gap + size, room[2]), y1)
