"""The layout network's examples: a facade's grid, as questions and the records that answer them."""

import functools
from collections.abc import Iterator
from typing import Any

import grain
import numpy as np
from jaxtyping import Float

from urbanjax.data.chains.fronts import open_photos
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.errors import InputError
from urbanjax.progress import track
from urbanjax.urban.facade_grids import AT, Grid, Record, record
from urbanjax.urban.grid_reading import read_grid
from urbanjax.views import grid_questions as ask
from urbanjax.views.grid_questions import NOTHING, STYLE_SPREAD, Question

Styled = tuple[Grid, Float[np.ndarray, " style"]]
_LEAST_FILLED = 0.6  # With more empty cells, the windows keep to no grid.


@functools.lru_cache(2)
def open_grids(source: str, split: str) -> list[Styled]:
    """Those of the labelled facades in `source` that a grid describes."""
    photos = open_photos({"facades": source}, split)
    found = (read_grid(photos[i]["labels"]) for i in track(range(len(photos)), "Grids"))
    grids = [x for x in found if x and (x[0].cells[..., AT["opening"]] > 0).mean() >= _LEAST_FILLED]
    if not grids:
        raise InputError(f"{source}: has no facade with rows of windows; label them as class 3")
    return grids


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless examples of `options.records` questions each. Spare ones have only NaN as answers."""
    grids = grain.MapDataset.source(open_grids(options.facades, split))
    return unpaired(seed, (grids, functools.partial(_example, options=options)))


def _example(styled: Styled, rng: np.random.Generator, options: Any) -> Example:
    grid = _varied(styled[0], rng, options.cut)
    style = styled[1] + options.blur * STYLE_SPREAD * rng.normal(size=len(STYLE_SPREAD))
    asked = list(_answered(grid))
    asked = [asked[i] for i in rng.permutation(len(asked))[: options.records]]
    asked += [(asked[0][0], NOTHING)] * (options.records - len(asked))
    return {
        "figures": np.array([question.figures(style) for question, _ in asked]),
        "others": np.array([(question.before, question.below) for question, _ in asked]),
        "answers": np.array([answer for _, answer in asked]),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def _varied(grid: Grid, rng: np.random.Generator, cut: float) -> Grid:
    """Mirrored, and with fewer bays and storeys, since most houses are smaller than these."""
    storeys, bays = (np.arange(n) for n in grid.cells.shape[:2])
    if rng.random() < cut:
        count = min(int(rng.integers(1, 7)), len(bays))
        bays = bays[rng.integers(len(bays) - count + 1) :][:count]
    if rng.random() < cut:
        count = min(int(rng.integers(1, 5)), len(storeys))
        storeys = np.append(storeys[: max(count - 1, 1)], storeys[-1:] if count > 1 else []).astype(
            int
        )
    step = rng.choice([1, -1])
    cells = grid.cells[storeys][:, bays[::step]]
    cells[..., AT["shift"]] *= step
    lines = grid.lines[[*storeys[:-1], -1]]
    return Grid(grid.storeys[storeys], grid.bays[bays[::step]], grid.margin, lines, cells)


def _answered(grid: Grid) -> Iterator[tuple[Question, Record]]:
    """In the order in which `LayoutModel` asks."""
    symmetric = np.abs(grid.bays - grid.bays[::-1]).max() < 0.35
    wall = record({"symmetric": symmetric, "margin": grid.margin})
    yield ask.wall_question(grid.bays.sum() + 2 * grid.margin), wall
    for name, lengths, next_one in (
        ("storey", grid.storeys, ask.storey_question),
        ("bay", grid.bays, ask.bay_question),
    ):
        for index, length in enumerate(lengths):
            differs = index == 0 or abs(length - lengths[index - 1]) > 0.2
            values = {f"{name} differs": differs, name: length if differs else np.nan}
            yield next_one(lengths[:index], lengths.sum()), record(values)
    below = [NOTHING] * len(grid.bays)
    for storey, (line, cells) in enumerate(zip(grid.lines, grid.cells, strict=True)):
        earlier = grid.lines[storey - 1] if storey else NOTHING
        yield ask.line_question(grid.storeys, storey, earlier), line
        row: list[Record] = []
        for cell, under in zip(cells, below, strict=True):
            question = ask.cell_question(grid.storeys, grid.bays, storey, row, under)
            cell[AT["source"]] = source = ask.source_of(cell, question)
            row.append(cell)
            yield question, record({"source": source}) if source else cell
        below = row
