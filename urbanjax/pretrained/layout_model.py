"""A trained layout network, which draws a facade's storeys, bays, openings and ornament."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from urbanjax.nets import records
from urbanjax.pretrained.base import TrainedModel
from urbanjax.urban.facade_grids import AT, FIELDS, Record, record
from urbanjax.urban.grid_reading import STYLE_LENGTH
from urbanjax.views import grid_questions as ask
from urbanjax.views.grid_questions import CHOICES, NOTHING, STYLE_SPREAD, USUAL, Lengths, Question

Style = Float[np.ndarray, " style"]
_CALM = 0.4  # Lengths are drawn with this share of their spread, which is mostly the labels' noise.
_TEMPERATURE = 0.7  # Of the choices. At 1, a row changes its windows too readily.
_OF_PART = {part: [i for i, f in enumerate(FIELDS) if f.part == part] for part in ask.PARTS}


@dataclasses.dataclass(frozen=True, eq=False)
class LayoutModel(TrainedModel):
    """`styles` are those of some training facades, each followed by its number of storeys."""

    architecture = "facade_layouts"
    purpose = "lays out facades"
    recipe = "layouts"
    task = "facade_layouts"

    params: Any = dataclasses.field(repr=False)
    styles: Sequence[Sequence[float]] = dataclasses.field(repr=False)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "LayoutModel":
        return cls(jax.tree.map(lambda x: np.asarray(x, np.float32), params), description["styles"])

    def describe(self) -> dict[str, Any]:
        return {"styles": self.styles}

    def initial_params(self) -> Any:
        return initial_params(jax.random.key(0), len(self.params.get("mix", "?")))

    def random_style(self, rng: np.random.Generator, storeys: float, variance: float = 1) -> Style:
        """Near that of a training facade with about so many storeys."""
        table = np.array(self.styles, np.float32)
        odds = np.exp(-np.abs(np.log(table[:, -1] / np.clip(storeys, 2, 9))) / 0.2)
        mean = np.average(table[:, :-1], axis=0, weights=odds)
        own = table[rng.choice(len(table), p=odds / odds.sum()), :-1]
        return mean + variance**0.5 * (own + 0.2 * STYLE_SPREAD * rng.normal(size=len(own)) - mean)

    def storeys(self, height: float, style: Style, rng: np.random.Generator) -> Lengths:
        """Heights that add up to `height` metres, from the ground up."""
        return self._divide("storey", ask.storey_question, height, (2.6, 4.4), style, rng)

    def bays(self, width: float, style: Style, rng: np.random.Generator) -> tuple[Lengths, float]:
        """Widths, and the margin on either side, that add up to `width` metres."""
        wall = self.answer(ask.wall_question(width), style, rng)
        margin = float(np.clip(wall[AT["margin"]], 0, 0.06 * width))
        bays = self._divide("bay", ask.bay_question, width - 2 * margin, (1.4, 4.0), style, rng)
        return ((bays + bays[::-1]) / 2 if wall[AT["symmetric"]] else bays), margin

    def line(
        self, storeys: Lengths, storey: int, below: Record, style: Style, rng: np.random.Generator
    ) -> Record:
        """The mouldings about the top of a storey."""
        return self.answer(ask.line_question(storeys, storey, below), style, rng)

    def row(
        self,
        storeys: Lengths,
        bays: Lengths,
        storey: int,
        below: Sequence[Record] | None,
        corner: Record,
        style: Style,
        rng: np.random.Generator,
    ) -> list[Record]:
        """A storey's cells, over those `below`. It goes on from the `corner` of another wall."""
        row: list[Record] = []
        for under in below or [NOTHING] * len(bays):
            question = ask.cell_question(storeys, bays, storey, row, under, corner)
            row.append(self.answer(question, style, rng))
        return row

    def answer(self, question: Question, style: Style, rng: np.random.Generator) -> Record:
        """Draws the fields that apply, each given those before."""
        params, made = self.params, record()
        others = np.stack([question.before, question.below])
        state = records.start(
            params, question.figures(style), records.encode(others, CHOICES, USUAL)
        )
        for index in _OF_PART[question.part]:
            field = FIELDS[index]
            if field.parent and not made[AT[field.parent]] > 0:
                continue
            output = records.hidden(params, state + params["asked"][index, 0])
            output = output @ params["output"][index] + params["bias"][index]
            luck = _TEMPERATURE * rng.gumbel(size=records.COMPONENTS)
            if field.name == "source":
                luck[1:] -= [1e4 * (source is None) for source in question.sources[1:]]
            if field.choices:
                made[index] = np.argmax((output[: len(luck)] + luck)[: field.choices])
            else:
                logits, means, spreads = records.mixture(output, field.usual, others[:, index])
                one = np.argmax(logits + luck)
                made[index] = means[one] + (one > 1) * _CALM * spreads[one] * rng.normal()
            if (
                field.name == "source"
                and (source := question.sources[int(made[index])]) is not None
            ):
                return np.where(np.arange(len(made)) == index, made, source)
            state = (
                state
                + records.encode(made[index], field.choices, field.usual) @ params["answers"][index]
            )
        return made

    def _divide(
        self,
        name: str,
        question: Any,
        total: float,
        limits: tuple[float, float],
        style: Style,
        rng: np.random.Generator,
    ) -> Lengths:
        """Draws lengths until they come nearest to `total`, and then scales them to it."""
        done = np.zeros(0)
        while True:
            length = self.answer(question(done, total), style, rng)[AT[name]]
            if np.isnan(length):  # It does not differ from the one before.
                length = done[-1] if len(done) else USUAL[AT[name]]
            length = np.clip(length, *limits)
            full = done.sum() + 0.65 * length > total and total < limits[1] * len(done)
            if len(done) and (full or total < 0.9 * limits[0] * (len(done) + 1)):
                break
            done = np.append(done, length)
        done, mean = done * total / done.sum(), total / len(done)
        # Scaling may take the shortest under its limit. All are then evened out until it is not.
        lacking = max(min(0.95 * limits[0], mean) - done.min(), 0)
        return done + (mean - done) * lacking / max(mean - done.min(), 1e-6)


def initial_params(key: Any, width: int) -> Any:
    return records.initial_params(
        key, len(FIELDS), len(ask.PARTS) + ask.PLACES + STYLE_LENGTH, width
    )
