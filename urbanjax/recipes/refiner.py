"""The second network of a flow town, which makes a wavering tile straight and sharp.

A small flow network gets the layout right long before the shapes. Its errors are smooth, so they
pass for signal under white noise, and further training removes them only slowly. This network
learns to undo just such errors. NeuroSculpt has no such stage.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import rough_tiles
from urbanjax.errors import InputError
from urbanjax.losses.adversarial import hinge
from urbanjax.nets.critic import FeatureCritic
from urbanjax.nets.layers import Features, blur_up, random_window
from urbanjax.pixels import to_signed
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.networks import load_backbone
from urbanjax.pretrained.refiner_model import RefinerModel, initial_params, refine
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.flow import Scalar, example_keys, falling_rate, unet
from urbanjax.recipes.muon import muon
from urbanjax.recipes.perception import network_name
from urbanjax.views.shading import shaded
from urbanjax.views.town_maps import District, decode, is_built

_STRIDE = 8  # Pixels between the critic's logits.
_EDGE = 0.1  # Metres over which a wall rises for the critic, so that moving it has a gradient.


class Refiner:
    def __init__(self, config: ConfigDict) -> None:
        self.config, self.generator = config, unet(config)
        self.network = network_name(config.loss, "critic_network", "resnet18")
        self.critic = FeatureCritic(config.model.critic_width, (2, 1), self.generator.dtype)
        if config.loss.critic and config.data.size < 4 * _STRIDE:
            raise InputError("config.data.size: is too small for the critic; give 32 or more")

    def preload(self) -> None:
        if self.config.loss.critic:
            load_backbone(self.network)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        first, second = jax.random.split(key)
        variables = {"generator": initial_params(self.generator, first)}
        if self.config.loss.critic:
            features = self.features(batch["fields"], batch)
            variables["critic"] = self.critic.init(second, features)["params"]
        return variables

    def generate(self, variables: Variables, batch: Batch) -> Features:
        inputs = (batch[name] for name in ("rough", "fields", "known", "roughness", "height"))
        return refine(self.generator, variables["generator"], *[*inputs, example_keys(batch, 0)])

    def features(self, encoded: Features, batch: Batch) -> list[Features]:
        """The frozen network's, of a picture of the surface's normals and its height."""
        fields = _metres(encoded, batch)
        heights = fields[..., 1] * jax.nn.sigmoid(fields[..., 0] / _EDGE)
        south, east = jnp.gradient(heights, self.config.data.pixel_size, axis=(1, 2))
        length = jnp.sqrt(1 + south**2 + east**2)
        level = 2 * jnp.tanh(heights / batch["height"][:, None, None]) - 1
        pictures = jnp.stack([east / length, level, south / length], axis=-1)
        return load_backbone(self.network).at_strides(pictures, (4, _STRIDE), self.generator.dtype)

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """Absolute errors of the fields and of the roofs' slopes, and both sides of the critic.

        The two networks step at once, so that the frozen one runs only once a picture.
        """
        made, real, weights = self.generate(variables, batch), batch["fields"], self.config.loss
        error, roofs = made - real, is_built(real)
        near_walls = jnp.exp(-jnp.square(real[..., 0] - 0.6) / 0.5)
        terms = {
            "distance": (jnp.abs(error[..., 0]) * (0.3 + 2 * near_walls)).mean(),
            "height": (jnp.abs(error[..., 1]) * (0.3 + roofs)).mean(),
            "slope": jnp.abs(jnp.diff(error[..., 1], axis=1) * roofs[:, 1:]).mean()
            + jnp.abs(jnp.diff(error[..., 1], axis=2) * roofs[:, :, 1:]).mean(),
        }
        total = terms["distance"] + terms["height"] + weights.slope * terms["slope"]
        if weights.critic:
            # On one grid with the critic, the network would learn a pattern that fits its stride.
            windows = random_window(key, self.config.data.size - _STRIDE, made, real)
            fake, true = (self.features(window, batch) for window in windows)
            critic = variables["critic"]
            terms["adversarial"] = -self.logits(lax.stop_gradient(critic), fake).mean()
            terms["critic"] = hinge(self.logits(critic, true), True) + hinge(
                self.logits(critic, lax.stop_gradient(fake)), False
            )
            total += weights.critic * terms["adversarial"] + terms["critic"]
        return total, Outcome(terms)

    def logits(self, params: Any, features: Sequence[Features]) -> Array:
        heads: Any = self.critic.apply({"params": params}, features)
        return jnp.concatenate([logit for (logit,) in heads], axis=-1)

    def pictures(self, encoded: Features, batch: Batch) -> Features:
        fields = _metres(encoded, batch)
        heights = jnp.where(fields[..., 0] > 0, fields[..., 1], 0)
        return to_signed(jax.vmap(shaded, (0, None))(heights, self.config.data.pixel_size))

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        rows = blur_up(batch["rough"]), self.generate(variables, batch), batch["fields"]
        return [self.pictures(row, batch) for row in rows]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        batch = {**batch, "known": jnp.zeros_like(batch["known"])}
        made, real = self.generate(variables, batch), batch["fields"]
        errors = {"l1": jnp.abs(made - real).mean(axis=(1, 2, 3))}
        return Validation(self.pictures(made, batch), self.pictures(real, batch), errors)

    def export(self, variables: Variables) -> RefinerModel:
        params = jax.tree.map(jnp.asarray, variables["generator"])
        generator = self.generator.clone(dtype=jnp.float32)
        return RefinerModel(generator, params, self.config.data.pixel_size)


def _metres(encoded: Features, batch: Batch) -> Features:
    return decode(encoded, District(0, batch["height"][:, None, None], 0, 0, 0))


def build(config: ConfigDict) -> Recipe:
    refiner = Refiner(config)
    optimizers = {"generator": muon(falling_rate(config.optimizer))}
    if config.loss.critic:
        optimizers["critic"] = optax.adam(config.optimizer.critic_rate, 0.0, 0.99)
    return Recipe(
        dataset=functools.partial(rough_tiles.dataset, config.data),
        init=refiner.init,
        optimizers=optimizers,
        phases=[Phase("generator", tuple(optimizers), refiner.loss)],
        samples=refiner.samples,
        export=refiner.export,
        validate=refiner.validate,
        preload=refiner.preload,
    )


evaluate = scored_by("urbanjax.sculpt.evaluation:of_model")


def card(config: dict[str, Any]) -> Card:
    data = config["data"]
    return Card(
        title="A refiner for generated towns",
        purpose="The second network of `urbanjax sculpt`'s coarse stage, where `--refiner` names "
        "it. It straightens the walls of each tile that a flow model draws, and sharpens its "
        "roofs. It is urbanjax's own addition to NeuroSculpt.",
        inputs="`urbanjax.sculpt.generate_heights(size, seed, refiner=model)` gives it tiles at "
        f"{2 * data['pixel_size']:g} m a pixel, which it returns at {data['pixel_size']:g} m.",
        limits="It changes shapes by about a metre, and not the layout. It expects walls to run "
        "along a tile's axes, and tends to square those that do not.",
        data=(data["heights"],),
        samples="The rows show a roughened tile, the network's output, and the real tile.",
    )
