"""A network that lays out whole facades: our alternative to FrankenGAN's `window_layouts`.

A few hundred label maps are too few to teach a picture generator straight rows. So this one learns
the numbers that describe a facade's grid, by their likelihood.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import facade_records
from urbanjax.nets import records
from urbanjax.nets.layers import Features
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.layout_model import LayoutModel, initial_params
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.flow import Scalar, example_keys, falling_rate
from urbanjax.views.grid_questions import CHOICES, USUAL


class Layouts:
    def __init__(self, config: ConfigDict) -> None:
        self.config = config

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        grids = facade_records.open_grids(self.config.data.facades, "train")
        grids = [grids[i % len(grids)] for i in range(self.config.model.styles)]
        return {
            "generator": initial_params(key, self.config.model.width),
            "styles": jnp.array([[*style, len(grid.storeys)] for grid, style in grids]),
        }

    def surprise(
        self, variables: Variables, batch: Batch, kept: Any = 1.0
    ) -> Float[Array, "n records fields"]:
        inputs = batch["figures"], batch["others"], batch["answers"]
        return records.surprise(variables["generator"], *inputs, CHOICES, USUAL, kept)

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """The negative log-likelihood of a record, in nats."""
        model = self.config.model
        shape, share = (batch["answers"].shape[1], model.width), 1 - model.dropout
        kept = jax.vmap(lambda key: jax.random.bernoulli(key, share, shape))(example_keys(batch, 0))
        return self.surprise(variables, batch, kept / share).sum(axis=-1).mean(), Outcome({})

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        return Validation(errors={"nats": self.surprise(variables, batch).sum(-1).mean(-1)})

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        """Drawing a facade is no pure function, so this shows each field's surprise."""
        return [jnp.tanh(self.surprise(variables, batch) / 2)[..., None].repeat(3, axis=-1)]

    def export(self, variables: Variables) -> LayoutModel:
        styles = np.asarray(variables["styles"], float).round(2).tolist()
        return LayoutModel(jax.tree.map(np.asarray, variables["generator"]), styles)


def build(config: ConfigDict) -> Recipe:
    layouts, options = Layouts(config), config.optimizer
    rule = optax.adamw(falling_rate(options), b2=0.99, weight_decay=options.weight_decay)
    return Recipe(
        dataset=functools.partial(facade_records.dataset, config.data),
        init=layouts.init,
        optimizers={"generator": optax.chain(optax.clip_by_global_norm(5.0), rule)},
        phases=[Phase("generator", ("generator",), layouts.loss)],
        samples=layouts.samples,
        export=layouts.export,
        validate=layouts.validate,
        headline="nats",
    )


evaluate = scored_by("urbanjax.detail.facade_scores:of_model")


def card(config: dict[str, Any]) -> Card:
    return Card(
        title="Layouts of whole facades",
        purpose="The first network of `urbanjax detail`, where `--model` names it. It draws a "
        "wall's storeys and bays, and then each cell's window, door or shop with its ornament. It "
        "is urbanjax's own alternative to FrankenGAN's layout network.",
        inputs="It takes a wall's height and width in metres, and a style of twelve numbers. "
        "`urbanjax.urban.facade_grids` describes the records that it returns.",
        limits="Every opening is a rectangle within a bay, and ornament belongs to an opening or "
        "to a floor line. Photos have no scale, so a usual storey is taken to be 3 m high.",
        data=(config["data"]["facades"],),
        samples="Each row is a record and each column a field; brighter ones were less expected.",
    )
