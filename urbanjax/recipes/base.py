"""The contract between a recipe and the commands that train, score and export it.

A recipe is a module with `build(config) -> Recipe`. It may also define:

- `evaluate(model, options: EvaluationOptions) -> Scores`, for `urbanjax evaluate`;
- `card(config: dict) -> Card`, the words of the card that `urbanjax export` writes;
- `finish(model) -> model`, any slow last step before a model is exported.

These need only a model, so they also serve where the run and its data are absent.
"""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import grain
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.errors import InputError
from urbanjax.pretrained import TrainedModel

# Pytrees by name. Those with an optimiser are trained; others are state, like running means.
Variables = dict[str, Any]
Batch = Mapping[str, Any]  # Arrays by name, with the examples along the first axis.
Scores = dict[str, Any]  # Values that JSON can hold.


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


class Validation(NamedTuple):
    """What one batch of validation examples gives for the scores during training.

    Attributes:
        made: Generated RGB pictures in [-1, 1], or None if the recipe makes none.
        real: The real pictures that they should resemble as a set, for `kd_dino`.
        errors: Further scores by name, with one value for each example. Their means are logged.
    """

    made: Float[Array, "n h w 3"] | None = None
    real: Float[Array, "n h w 3"] | None = None
    errors: Mapping[str, Float[Array, " n"]] | None = None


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
        validate: A pure, cheap pass over a validation batch, for the scores during training.
        headline: The validation score that chooses the best checkpoint. Lower is better.
        preload: Loads the pretrained networks that the losses need. It is called before any
            data is built, so that absent weights stop a run at once.
        packed: From a seed, training examples that are cheaper than `dataset`'s, since the phases
            finish them on the devices. The loop takes these if there are any.
    """

    dataset: Callable[[str, int], grain.MapDataset]
    init: Callable[[PRNGKeyArray, Batch], Variables]
    optimizers: Mapping[str, optax.GradientTransformation]
    phases: Sequence[Phase]
    samples: Callable[[Variables, Batch], Sequence[Float[Array, "n h w c"]]]
    export: Callable[[Variables], TrainedModel]
    validate: Callable[[Variables, Batch, PRNGKeyArray], Validation] | None = None
    headline: str = "kd_dino"
    preload: Callable[[], object] = lambda: None
    packed: Callable[[int], grain.MapDataset] | None = None

    def training_examples(self, seed: int) -> grain.MapDataset:
        """What the loop feeds to the phases."""
        return self.packed(seed) if self.packed else self.dataset("train", seed)


@dataclasses.dataclass(frozen=True)
class EvaluationOptions:
    """The flags of `urbanjax evaluate`. A recipe reads those that concern it.

    Attributes:
        split: Which generated scene to score, `test` or `validation`.
        count: Pictures to compare, in place of the config's `score_count`.
        fid: Gives FID from two sets of pictures, if the user has Inception's weights.
        photos: Real panoramas, in place of those of the training.
        blend: How `texture` blends its views.
        blocks: Blocks along the side of the town that is textured.
        heights: A real site, in place of the one held out of the training.
        partner: The model of the other stage of `sculpt`, or the label network of a `detail` chain.
        patches: Patches to compare, of each stage of `sculpt` and of the site.
        side: Metres along the side of the city that is sculpted.
        facades: Labelled photos, in place of those held out of the training.
        painter: Textures the town's mesh in place of the model, as a baseline.
        baseline: Another site or mesh, which is scored beside the stages of `sculpt`.
        paper: Runs `texture` or `sculpt` without our additions, as `--config=VERB:paper` does.
    """

    split: str = "test"
    count: int | None = None
    fid: Any = None
    photos: str | None = None
    blend: str = "weighted"
    blocks: int = 2
    heights: str | None = None
    partner: str | None = None
    patches: int = 300
    side: float = 150.0
    facades: str | None = None
    painter: Any = None
    baseline: str | None = None
    paper: bool = False


Evaluate = Callable[[Any, EvaluationOptions], Scores]


def scored_by(name: str) -> Evaluate:
    """The `evaluate` at `MODULE:FUNCTION`, imported when it is first called.

    A packaged recipe is scored through the method that uses its model, and methods lie above
    the recipes in the order of imports.
    """
    return lambda model, options: pkgutil.resolve_name(name)(model, options)


def is_lightweight(config: ConfigDict) -> bool:
    """`model.lightweight`, which the configs of release 0.1 have only as `model.lean`."""
    return config.model.get("lightweight", config.model.get("lean", False))


def recipe_module(name: str) -> ModuleType:
    """Imports a recipe: a module of this package by its short name, or any by a dotted name."""
    try:
        return importlib.import_module(name if "." in name else f"urbanjax.recipes.{name}")
    except ModuleNotFoundError as error:
        raise InputError(f"config.recipe: {error}; name a module that can be imported") from None


def build_recipe(config: ConfigDict) -> Recipe:
    """Calls `build(config)` in the module `config.recipe`."""
    return recipe_module(config.recipe).build(config)
