"""What the layout network is asked, one record of a `Grid` after another, in training and in use.

A question says where the record lies, and holds the two records that it may resemble.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from urbanjax.urban.facade_grids import AT, FIELDS, SOURCES, Record, record
from urbanjax.urban.grid_reading import STYLE_LENGTH

PARTS = ("storey", "wall", "bay", "line", "cell")
PLACES = 20
CHOICES = np.array([field.choices for field in FIELDS])
USUAL = np.array([field.usual for field in FIELDS], np.float32)
_STYLE_MEAN = np.array([1.1, 1.5, 2.2] + [0.15] * (STYLE_LENGTH - 3), np.float32)
STYLE_SPREAD = np.array([0.3, 0.25, 0.5] + [0.12] * (STYLE_LENGTH - 3), np.float32)
NOTHING = record()
Lengths = Float[np.ndarray, " n"]


class Question(NamedTuple):
    """`sources` has the record that each of `SOURCES` would give a cell, or None."""

    part: str
    place: tuple[float, ...]
    before: Record = NOTHING
    below: Record = NOTHING
    sources: tuple[Record | None, ...] = ()

    def figures(self, style: Float[np.ndarray, " style"]) -> Float[np.ndarray, " figures"]:
        """Its part, its place and the style, as numbers near 1."""
        figures = np.zeros(len(PARTS) + PLACES + STYLE_LENGTH, np.float32)
        figures[PARTS.index(self.part)] = 1
        figures[len(PARTS) : len(PARTS) + len(self.place)] = self.place
        figures[-STYLE_LENGTH:] = ((style - _STYLE_MEAN) / STYLE_SPREAD).clip(-3, 3)
        return figures


def storey_question(done: Lengths, height: float) -> Question:
    """For the next storey of a facade `height` metres high."""
    before = record({"storey": done[-1]}) if len(done) else NOTHING
    return Question("storey", _progress(done, height), before)


def wall_question(width: float) -> Question:
    return Question("wall", _progress(np.zeros(0), width))


def bay_question(done: Lengths, width: float) -> Question:
    """For the next bay of those that share `width` metres."""
    before, second = (record({"bay": done[-n]}) if len(done) >= n else NOTHING for n in (1, 2))
    return Question("bay", _progress(done, width), before, second)


def line_question(storeys: Lengths, storey: int, below: Record) -> Question:
    return Question("line", _level(storeys, storey), below=below)


def cell_question(
    storeys: Lengths,
    bays: Lengths,
    storey: int,
    row: list[Record],
    below: Record = NOTHING,
    corner: Record = NOTHING,
) -> Question:
    """For the cell after those of `row`. `corner` is the storey's last cell on the wall before."""
    bay, count = len(row), len(bays)
    mirror = count - 1 - bay
    left = row[-1] if row else corner
    sources = (
        None,
        None if left is NOTHING else left,
        mirrored(row[mirror]) if mirror < bay else None,
        row[-2] if bay > 1 else None,
        below if storey > 1 and below is not NOTHING else None,
    )
    doors = sum(cell[AT["opening"]] == 2 for cell in row)
    place = (
        *_level(storeys, storey),
        *(bay == 0, mirror == 0, abs(bay - mirror) <= 1, bay / count, np.tanh(count / 6)),
        min(bays[bay], 5) - 2.2,
        *(abs(bays[bay] - bays[other]) < 0.25 for other in (max(bay - 1, 0), mirror)),
        min(doors, 2),
        *(source is not None for source in sources[1:]),
        sources[2] is not None and alike(sources[2], left),
    )
    return Question("cell", place, left, below, sources)


def mirrored(cell: Record) -> Record:
    cell = cell.copy()
    cell[AT["shift"]] *= -1
    return cell


def alike(a: Record, b: Record) -> bool:
    """Whether two cells differ by no more than a labeller's hand would."""
    a, b = a[AT["opening"] :], b[AT["opening"] :]
    return bool((np.isnan(a) == np.isnan(b)).all() and not (np.abs(a - b) > 0.3).any())


def source_of(cell: Record, question: Question) -> int:
    """The first of `SOURCES` that holds the like of `cell`."""
    like = (
        i for i, other in enumerate(question.sources) if other is not None and alike(cell, other)
    )
    return next(like, SOURCES.index("own"))


def _progress(done: Lengths, total: float) -> tuple[float, ...]:
    left = total - done.sum()
    waves = np.exp(2j * np.pi * left / np.array([2.2, 3.0])) * (left < 10)
    sizes = np.tanh(np.array([left / 3, left / 10, total / 15]))
    return len(done) == 0, len(done) == 1, *sizes, *waves.real, *waves.imag


def _level(storeys: Lengths, storey: int) -> tuple[float, ...]:
    above = len(storeys) - 1 - storey
    own = min(storeys[storey], 6) - 3
    return storey == 0, storey == 1, above == 0, above == 1, np.tanh(len(storeys) / 4), own
