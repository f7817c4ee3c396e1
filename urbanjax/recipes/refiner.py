"""The second network of a flow town, which makes a wavering tile straight and sharp.

A small flow network gets the layout right long before the shapes. Its errors are smooth, so they
pass for signal under white noise, and further training removes them only slowly. This network
learns to undo just such errors: from real tiles that were bent and blurred at random, and from the
flow network's own tiles, which a critic compares with real ones. NeuroSculpt has no such stage.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import rough_tiles
from urbanjax.errors import InputError
from urbanjax.nets.layers import Features, blur_up, random_window
from urbanjax.pixels import to_signed
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.refiner_model import RefinerModel, initial_params, refine, refine_in_rounds
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.criticism import Criticism
from urbanjax.recipes.flow import Scalar, critic_optimizers, example_keys, unet
from urbanjax.recipes.perception import network_name
from urbanjax.views.shading import shaded
from urbanjax.views.town_maps import District, decode, halved, is_built

_SHIFT = 8  # Pixels by which the critic's window is smaller than a tile.
_EDGE = 0.1  # Metres over which a wall rises for the critic, so that moving it has a gradient.
_SLACK = 0.08  # What a drawn tile's fields may change for free, as a mean over 8 x 8 pixels.
_BEND = 0.08  # The change of slope from which a bend begins to count as a crease.
_INPUTS = ("rough", "fields", "known", "roughness", "height")


class Refiner:
    def __init__(self, config: ConfigDict) -> None:
        self.config = config
        self.generator = unet(config).clone(noise=config.model.get("noise", 0))
        network = network_name(config.loss, "critic_network", "resnet18")
        self.criticism = Criticism(network, config.model.critic_width, self.generator.dtype)
        if config.loss.critic and config.data.size < 4 * _SHIFT:
            raise InputError("config.data.size: is too small for the critic; give 32 or more")

    def preload(self) -> None:
        if self.config.loss.critic:
            self.criticism.load()

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        first, second = jax.random.split(key)
        variables = {"generator": initial_params(self.generator, first)}
        if self.config.loss.critic:
            variables["critic"] = self.criticism.init(second, self.surface(batch["fields"], batch))
        return variables

    def generate(self, variables: Variables, batch: Batch) -> Features:
        inputs = (batch[name] for name in _INPUTS)
        return refine(self.generator, variables["generator"], *[*inputs, example_keys(batch, 0)])

    def partly_refined(self, variables: Variables, drawn: Batch) -> Batch:
        """`loss.again` of the drawn tiles have had their first round, so the second is learned."""
        if not (drawn and self.config.loss.get("again")):
            return drawn
        once = jax.vmap(halved)(self.generate(variables, {**drawn, "seed": ~drawn["seed"]}))
        again = jax.vmap(jax.random.uniform)(example_keys(drawn, 1)) < self.config.loss.again
        return {
            **drawn,
            "rough": jnp.where(again[:, None, None, None], once, drawn["rough"]),
            "roughness": jnp.where(again, RefinerModel.rounds[1], RefinerModel.rounds[0]),
        }

    def surface(self, encoded: Features, batch: Batch) -> Features:
        """A picture of the surface's normals and its height."""
        fields = _metres(encoded, batch)
        heights = fields[..., 1] * jax.nn.sigmoid(fields[..., 0] / _EDGE)
        south, east = jnp.gradient(heights, self.config.data.pixel_size, axis=(1, 2))
        length = jnp.sqrt(1 + south**2 + east**2)
        level = 2 * jnp.tanh(heights / batch["height"][:, None, None]) - 1
        return jnp.stack([east / length, level, south / length], axis=-1)

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """A roughened tile must become the real one. A drawn one must look real, yet stay put."""
        count, weights, real = len(batch["seed"]), self.config.loss, batch["fields"]
        drawn = self.partly_refined(lax.stop_gradient(variables), _drawn(batch))
        both = {name: jnp.concatenate([batch[name], x]) for name, x in drawn.items()} or batch
        made = self.generate(variables, both)
        terms = _errors(made[:count], real)
        total = terms["distance"] + terms["height"] + weights.slope * terms["slope"]
        if weights.get("bends"):
            terms["bends"] = _bends(_metres(made, both), self.config.data.pixel_size)
            total += weights.bends * terms["bends"]
        if drawn:
            change = nn.avg_pool(made[count:] - blur_up(batch["drawn_rough"]), (8, 8), (4, 4))
            terms["anchor"] = jax.nn.relu(jnp.abs(change) - _SLACK).mean()
            total += weights.anchor * terms["anchor"]
        if weights.critic:
            # On one grid with the critic, the network would learn a pattern that fits its stride.
            fake, true = (
                self.criticism.features(
                    *random_window(key, self.config.data.size - _SHIFT, picture)
                )
                for picture in (self.surface(made, both), self.surface(real, batch))
            )
            terms |= self.criticism.terms(variables["critic"], fake, true)
            total += weights.critic * terms["adversarial"] + terms["critic"]
        return total, Outcome(terms)

    def pictures(self, encoded: Features, batch: Batch) -> Features:
        fields = _metres(encoded, batch)
        heights = jnp.where(fields[..., 0] > 0, fields[..., 1], 0)
        return to_signed(jax.vmap(shaded, (0, None))(heights, self.config.data.pixel_size))

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        shown = _drawn(batch) or batch
        inputs = (shown[name] for name in ("rough", "fields", "known", "height"))
        rounds = self.generator, tuple(RefinerModel.rounds), variables["generator"]
        rows = (
            blur_up(shown["rough"]),
            refine_in_rounds(*rounds, *[*inputs, example_keys(shown, 0)]),
        )
        return [*(self.pictures(row, shown) for row in rows), self.pictures(batch["fields"], batch)]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        batch = {**batch, "known": jnp.zeros_like(batch["known"])}
        made, real = self.generate(variables, batch), batch["fields"]
        errors = {"l1": jnp.abs(made - real).mean(axis=(1, 2, 3))}
        return Validation(self.pictures(made, batch), self.pictures(real, batch), errors)

    def export(self, variables: Variables) -> RefinerModel:
        params = jax.tree.map(jnp.asarray, variables["generator"])
        generator = self.generator.clone(dtype=jnp.float32)
        return RefinerModel(generator, params, self.config.data.pixel_size)


def _drawn(batch: Batch) -> Batch:
    """The flow model's tiles, under the names of the roughened ones."""
    return {name.removeprefix("drawn_"): x for name, x in batch.items() if "drawn_" in name}


def _bends(fields: Features, pixel_size: float) -> Scalar:
    """Cauchy's penalty on the roofs' second differences, over one pixel and over three.

    It hardly grows for a large bend, so a few creases and steps cost less than a wavy roof.
    """
    total = jnp.zeros(())
    for turned, gap in itertools.product((fields, fields.swapaxes(1, 2)), (1, 3)):
        a, b, c = turned[:, : -2 * gap], turned[:, gap:-gap], turned[:, 2 * gap :]
        bend = (a - 2 * b + c)[..., 1] / (gap * pixel_size)
        roof = jnp.minimum(jnp.minimum(a, b), c)[..., 0] > 0
        total += (roof * jnp.log1p(jnp.square(bend / _BEND))).mean()
    return total


def _errors(made: Features, real: Features) -> dict[str, Scalar]:
    """Absolute errors of the fields, and of the roofs' slopes."""
    error, roofs = made - real, is_built(real)
    near_walls = jnp.exp(-jnp.square(real[..., 0] - 0.6) / 0.5)
    return {
        "distance": (jnp.abs(error[..., 0]) * (0.3 + 2 * near_walls)).mean(),
        "height": (jnp.abs(error[..., 1]) * (0.3 + roofs)).mean(),
        "slope": jnp.abs(jnp.diff(error[..., 1], axis=1) * roofs[:, 1:]).mean()
        + jnp.abs(jnp.diff(error[..., 1], axis=2) * roofs[:, :, 1:]).mean(),
    }


def _metres(encoded: Features, batch: Batch) -> Features:
    return decode(encoded, District(0, batch["height"][:, None, None], 0, 0, 0))


def build(config: ConfigDict) -> Recipe:
    refiner = Refiner(config)
    optimizers = critic_optimizers(config)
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
        "it. It straightens the walls of each tile that a flow model draws, and details its "
        "roofs. It is urbanjax's own addition to NeuroSculpt.",
        inputs="`urbanjax.sculpt.generate_heights(size, seed, refiner=model)` gives it tiles at "
        f"{2 * data['pixel_size']:g} m a pixel, which it returns at {data['pixel_size']:g} m.",
        limits="It changes shapes by about a metre, and not the layout. It expects walls to run "
        "along a tile's axes, and tends to square those that do not.",
        data=(data["heights"],),
        samples=(
            "The rows show a flow model's tile, the network's output, and an unrelated real tile."
            if data.get("drawn")
            else "The rows show a roughened tile, the network's output, and the real tile."
        ),
        implied={"loss.bends": 0.0, "loss.again": 0.0},
    )
