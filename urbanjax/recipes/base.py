"""The contract between a recipe and the training loop."""

import dataclasses
import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import grain
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.errors import InputError
from urbanjax.pretrained import AnyModel

# Pytrees by name. Those with an optimiser are trained; others are state, like running means.
Variables = dict[str, Any]
Batch = Mapping[str, Any]  # Arrays by name, with the examples along the first axis.


class Outcome(NamedTuple):
    """Scalars to log, and new values for variables that have no optimiser."""

    metrics: Mapping[str, Float[Array, ""]]
    state: Mapping[str, Any] | None = None


Loss = Callable[[Variables, Batch, PRNGKeyArray], tuple[Float[Array, ""], Outcome]]


class Phase(NamedTuple):
    """One update within a step, of the variables in `trains`, on each `every`-th step.

    `loss` is pure and is a mean over its batch. All phases and devices get the same key.
    """

    name: str
    trains: tuple[str, ...]
    loss: Loss
    every: int = 1


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Everything that differs between two trainable methods.

    Attributes:
        dataset: Endless examples, from a split's name and a seed.
        init: First variables, from a key and a batch.
        optimizers: By variable name.
        phases: Run in order; each sees the updates of those before.
        samples: Batches of pictures in [-1, 1], the rows of the sample grid.
        export: The part that is needed after training.
    """

    dataset: Callable[[str, int], grain.MapDataset]
    init: Callable[[PRNGKeyArray, Batch], Variables]
    optimizers: Mapping[str, optax.GradientTransformation]
    phases: Sequence[Phase]
    samples: Callable[[Variables, Batch], Sequence[Float[Array, "n h w c"]]]
    export: Callable[[Variables], AnyModel]


def build_recipe(config: ConfigDict) -> Recipe:
    """Calls `build(config)` in `config.recipe`: a module of this package, or a dotted name."""
    name = config.recipe if "." in config.recipe else f"urbanjax.recipes.{config.recipe}"
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f"config.recipe: {error}; name a module that can be imported") from None
    return module.build(config)
