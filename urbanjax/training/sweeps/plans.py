"""What a config's `SWEEPS` are made of.

    SWEEPS = {"rates": grid({"optimizer.learning_rate": [1e-4, 4e-4]}) * seeds(3)}

`a * b` pairs every variant of `a` with every variant of `b`, and `a + b` has those of both.
"""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Variant(NamedTuple):
    """The words that name a row of the table, and its values by dotted key."""

    words: tuple[str, ...]
    overrides: Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Sweep:
    """Each of `variants` is trained once, and evaluated with each set of `flags`."""

    variants: tuple[Variant, ...] = (Variant((), {}),)
    flags: tuple[tuple[str, ...], ...] = ((),)

    def __mul__(self, other: "Sweep") -> "Sweep":
        pairs = itertools.product(self.variants, other.variants)
        return Sweep(
            tuple(Variant(a.words + b.words, {**a.overrides, **b.overrides}) for a, b in pairs),
            tuple(a + b for a, b in itertools.product(self.flags, other.flags)),
        )

    def __add__(self, other: "Sweep") -> "Sweep":
        return Sweep(self.variants + other.variants, tuple(dict.fromkeys(self.flags + other.flags)))


def named(rows: Mapping[str, Mapping[str, Any]]) -> Sweep:
    """Variants with names of their own, like the rows of a paper's table."""
    return Sweep(tuple(Variant((name,), overrides) for name, overrides in rows.items()))


def zipped(values: Mapping[str, Sequence[Any]]) -> Sweep:
    """The first value of every key, then the second of every key, and so on."""
    if len({len(column) for column in values.values()}) > 1:
        raise ValueError(f"the zipped lists of {', '.join(values)} differ in length; even them")
    rows = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
    return Sweep(
        tuple(
            Variant(tuple(f"{k}={v}" for k, v in row.items() if k != "seed"), row) for row in rows
        )
    )


def grid(values: Mapping[str, Sequence[Any]]) -> Sweep:
    """Every combination of the keys' values."""
    return functools.reduce(operator.mul, (zipped({k: v}) for k, v in values.items()), Sweep())


def seeds(count: int) -> Sweep:
    """Seeds from 0. They are no part of a variant's name, so the table averages over them."""
    return grid({"seed": range(count)})


def scored(flag: str, values: Sequence[Any]) -> Sweep:
    """Evaluates each run once for every value of a flag of `urbanjax evaluate`."""
    return Sweep(flags=tuple((f"{flag}={value}",) for value in values))
