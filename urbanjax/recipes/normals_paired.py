"""A fine network that learns from pairs, where NeuroSculpt's learns from unpaired pictures."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import normal_pairs
from urbanjax.nets.layers import Features
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.planes_model import PlanesModel, initial_params, planar
from urbanjax.recipes import normals
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables
from urbanjax.recipes.cut import Scalar, schedule
from urbanjax.recipes.flow import unet
from urbanjax.recipes.muon import muon


class PairedNormals:
    def __init__(self, config: ConfigDict) -> None:
        self.config = config
        self.generator = unet(config, "crop")

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        return {"generator": initial_params(self.generator, key)}

    def generate(self, variables: Variables, batch: Batch) -> Features:
        return planar(self.generator, variables["generator"], batch["source"])

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """The distance between unit normals, and `flat` times that between their differences.

        Neither is squared, so where a crease might lie in two places the network picks one. Where
        it is unsure of a slope, it would still bend from one guess to the next; `creases` makes
        that dearer than a single fold.
        """
        made, same, weights = self.generate(variables, batch), batch["same"], self.config.loss
        error = made - batch["target"]
        distance = _mean_length(error, same)
        flat = _mean_length(jnp.diff(error, axis=1), same[:, 1:] * same[:, :-1])
        flat += _mean_length(jnp.diff(error, axis=2), same[:, :, 1:] * same[:, :, :-1])
        terms = {"distance": distance, "flat": flat, "creases": _creases(made, weights.bend)}
        terms["distance_of_input"] = _mean_length(batch["source"] - batch["target"], same)
        return distance + weights.flat * flat + weights.creases * terms["creases"], Outcome(terms)

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        return batch["source"], self.generate(variables, batch), batch["target"]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        return Validation(self.generate(variables, batch), batch["target"])

    def export(self, variables: Variables) -> PlanesModel:
        params = jax.tree.map(jnp.asarray, variables["generator"])
        return PlanesModel(self.generator.clone(dtype=jnp.float32), params)


def _creases(normals: Features, bend: float) -> Scalar:
    """Cauchy's penalty on the change of the normals, over one pixel and over four."""
    total = jnp.zeros(())
    for turned, gap in itertools.product((normals, normals.swapaxes(1, 2)), (1, 4)):
        squares = jnp.square(turned[:, gap:] - turned[:, :-gap]).sum(axis=-1)
        total += jnp.log1p(squares / bend**2).mean() / gap
    return total


def _mean_length(vectors: Features, weights: Float[Array, "n h w 1"]) -> Scalar:
    return (jnp.sqrt(jnp.square(vectors).sum(axis=-1, keepdims=True) + 1e-5) * weights).mean()


def build(config: ConfigDict) -> Recipe:
    paired = PairedNormals(config)
    return Recipe(
        dataset=functools.partial(normal_pairs.dataset, config.data),
        init=paired.init,
        optimizers={"generator": muon(schedule(config.optimizer))},
        phases=[Phase("generator", ("generator",), paired.loss)],
        samples=paired.samples,
        export=paired.export,
        validate=paired.validate,
    )


evaluate = normals.evaluate


def card(config: dict[str, Any]) -> Card:
    return normals.card(config)._replace(
        title="A fine network from pairs: planar normal maps of a town",
        inputs="Call it on a batch of normal maps of oblique orthographic views, "
        "`[batch, height, width, 3]` as unit vectors, at 80/256 m a pixel. It returns the same.",
        limits="It sees one view at a time, and changes surfaces but not the town's layout. It "
        "learned to undo sags and blur on buildings, so it knows no trees and adds no ornament.",
        samples="The rows show rough normals, the network's output, and the exact normals.",
    )
