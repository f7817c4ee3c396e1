"""Endless towns by flow matching (Lipman et al. 2023): our alternative to NeuroSculpt's ALIS."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import town_tiles
from urbanjax.errors import InputError
from urbanjax.nets.layers import Features, blur_up
from urbanjax.nets.unet import FlowUnet
from urbanjax.pixels import to_signed
from urbanjax.pretrained import FlowModel
from urbanjax.pretrained.cards import Card
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.muon import muon
from urbanjax.solvers.flow import sample_flow
from urbanjax.views.shading import shaded
from urbanjax.views.town_maps import District, decode, is_built

Scalar = Float[Array, ""]


class Flow:
    """Each example's own `seed` gives all its random numbers, so the phase's key is not used."""

    def __init__(self, config: ConfigDict) -> None:
        self.config, self.generator = config, unet(config)
        self.dataset = functools.partial(town_tiles.dataset, config.data)

    def denoise(self, variables: Variables, batch: Batch, noisy: Features, time: Array) -> Any:
        params = {"params": variables["generator"]}
        return self.generator.apply(params, noisy, batch["known"], time, batch["code"])

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        """`districts` are those of some training tiles, from which a town later draws its own."""
        inputs = batch["fields"], batch["known"], jnp.zeros(len(batch["seed"])), batch["code"]
        some = self.dataset("train", 0).batch(self.config.model.districts)[0]
        return {
            "generator": self.generator.init(key, *inputs)["params"],
            "districts": jnp.asarray(some["district"]),
        }

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """The squared error of the velocity (clean - x) / (1 - t), over the pixels not known.

        A squared error hardly sees a ripple of a decimetre beside a wall of ten metres. So `slope`
        adds the absolute error of the roofs' slopes, which favours planes.
        """
        clean, known, options = batch["fields"], batch["known"], self.config.loss
        noisy, time = noised(batch, clean, options.time_mean, options.time_spread)
        noisy = jnp.where(known, clean, noisy)
        error = (self.denoise(variables, batch, noisy, time) - clean) * ~known
        velocity = velocity_loss(error, time)
        roofs, heights = (time[:, None, None] * is_built(clean))[..., None], error[..., 1:]
        slope = (
            jnp.abs(jnp.diff(heights, axis=1) * roofs[:, 1:]).mean()
            + jnp.abs(jnp.diff(heights, axis=2) * roofs[:, :, 1:]).mean()
        )
        return velocity + options.slope * slope, Outcome({"velocity": velocity, "slope": slope})

    def generate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Features:
        denoise = functools.partial(self.denoise, variables, batch)
        keys = jax.random.split(key, len(batch["seed"]))
        options = FlowModel.steps, FlowModel.churn
        return sample_flow(denoise, batch["fields"], batch["known"], keys, *options)

    def pictures(self, encoded: Features, batch: Batch) -> Features:
        """Cut at twice the size, as a town is, and shaded."""

        def one(tile: Array, district: Array) -> Array:
            fields = blur_up(decode(tile, District(*district))[None])[0]
            heights = jnp.where(fields[..., 0] > 0, fields[..., 1], 0)
            return to_signed(shaded(heights, self.config.data.pixel_size / 2))

        return jax.vmap(one)(encoded, batch["district"])

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        made = self.generate(variables, batch, jax.random.key(0))
        made, real = (self.pictures(x, batch) for x in (made, batch["fields"]))
        return jnp.where(blur_up(batch["known"] * 1.0) > 0.5, real, 0), made, real

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        """Whole tiles are generated, since any given part would flatter the score."""
        batch = {**batch, "known": jnp.zeros_like(batch["known"])}
        made = self.generate(variables, batch, key)
        return Validation(self.pictures(made, batch), self.pictures(batch["fields"], batch))

    def export(self, variables: Variables) -> FlowModel:
        data, params = self.config.data, jax.tree.map(jnp.asarray, variables["generator"])
        districts = np.asarray(variables["districts"], float).round(3).tolist()
        generator = self.generator.clone(dtype=jnp.float32)
        return FlowModel(generator, params, data.size, data.pixel_size, districts)


def unet(config: ConfigDict, side: str = "size") -> FlowUnet:
    """The network of `config.model`, checked against the `side` of `config.data` that it sees."""
    widths, blocks = tuple(config.model.widths), tuple(config.model.blocks)
    if not widths or len(widths) != len(blocks) or min(widths) < 1:
        raise InputError("config.model: give as many blocks as widths, each width 1 or more")
    network = FlowUnet(widths, blocks, jnp.bfloat16 if config.bfloat16 else jnp.float32)
    if config.data[side] % network.cell or config.data[side] < 1:
        raise InputError(
            f"config.data.{side}: is {config.data[side]}; give a multiple of {network.cell}"
        )
    return network


def example_keys(batch: Batch, stream: int) -> PRNGKeyArray:
    """A key for each example, from its own `seed`."""
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(stream), batch["seed"])


def example_noise(batch: Batch, stream: int, shape: tuple[int, ...]) -> Array:
    """Standard normal numbers of this shape for each example."""
    return jax.vmap(jax.random.normal, (0, None))(example_keys(batch, stream), shape)


def noised(
    batch: Batch, clean: Features, mean: float, spread: float
) -> tuple[Features, Float[Array, " n"]]:
    """x = t * clean + (1 - t) * noise, and t, whose logit is normal with this mean and spread."""
    time = jax.nn.sigmoid(mean + spread * example_noise(batch, 0, ()))
    t = time[:, None, None, None]
    return t * clean + (1 - t) * example_noise(batch, 1, clean.shape[1:]), time


def velocity_loss(error: Features, time: Float[Array, " n"]) -> Scalar:
    """The squared error of the velocity (clean - x) / (1 - t), from that of the clean picture."""
    return jnp.square(error / jnp.maximum(1 - time[:, None, None, None], 0.1)).mean()


def falling_rate(options: ConfigDict) -> optax.Schedule:
    """Flat, then linear to a twentieth."""
    rate = options.learning_rate
    return optax.linear_schedule(rate, rate / 20, options.decay_steps, options.flat_steps)


def critic_optimizers(config: ConfigDict) -> dict[str, optax.GradientTransformation]:
    """Muon for the generator, and Adam for the critic if the loss has one."""
    optimizers = {"generator": muon(falling_rate(config.optimizer))}
    if config.loss.critic:
        optimizers["critic"] = optax.adam(config.optimizer.critic_rate, 0.0, 0.99)
    return optimizers


def build(config: ConfigDict) -> Recipe:
    flow = Flow(config)
    return Recipe(
        dataset=flow.dataset,
        init=flow.init,
        optimizers={"generator": muon(falling_rate(config.optimizer))},
        phases=[Phase("generator", ("generator",), flow.loss)],
        samples=flow.samples,
        export=flow.export,
        validate=flow.validate,
    )


evaluate = scored_by("urbanjax.sculpt.evaluation:of_model")


def card(config: dict[str, Any]) -> Card:
    data = config["data"]
    return Card(
        title="Endless towns by flow matching",
        purpose="The first stage of `urbanjax sculpt`, where `--style` names it. It draws the "
        "footprints and roofs of a town, tile by tile. It is urbanjax's own alternative to the "
        "ALIS network of NeuroSculpt.",
        inputs="`urbanjax.sculpt.generate_heights(size, seed, model)` returns heights in metres "
        f"over a level ground, on cells of {data['pixel_size'] / 2:g} m. It can be steered by "
        "`density` and `direction`.",
        limits=f"It sees {data['size'] * data['pixel_size']:g} m at a time, so it plans no street "
        "network, and a street may end blindly. It learned only from tiles whose walls mostly "
        "meet at right angles. It makes no terrain and no overhangs.",
        data=(data["heights"],),
        samples="The rows show the given part of a tile, its completion, and the real tile.",
    )
