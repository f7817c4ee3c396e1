"""Single bricks by flow matching (Lipman et al. 2023). None of the five papers has this network."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import brick_walls
from urbanjax.errors import InputError
from urbanjax.nets.layers import Features
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained.brick_model import BrickModel, denoise, initial_params, paint
from urbanjax.pretrained.cards import Card
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.flow import (
    Scalar,
    example_keys,
    example_noise,
    falling_rate,
    noised,
    velocity_loss,
)
from urbanjax.recipes.muon import muon
from urbanjax.views.brick_codes import COURSE, STYLE_LENGTH, shown

# Noise on a code's style and hue. A few photos pair each style with one hue, and houses do not.
_DOUBT = np.array([0.1] * STYLE_LENGTH + [0.6] * 3, np.float32)


class Bricks:
    def __init__(self, config: ConfigDict) -> None:
        widths, blocks = tuple(config.model.widths), tuple(config.model.blocks)
        if not len(widths) == len(blocks) == 2 or min(widths) < 1:
            raise InputError("config.model: give two widths and two blocks; a cell is one course")
        self.generator = FlowUnet(widths, blocks, jnp.bfloat16 if config.bfloat16 else jnp.float32)
        self.config, self.dataset = config, functools.partial(brick_walls.dataset, config.data)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        """It keeps the half of some training walls' styles whose courses show most."""
        count = self.config.model.styles
        styles = self.dataset("train", 0).batch(2 * count)[0]["code"][:, :STYLE_LENGTH]
        clearest = np.argsort(styles[:, :COURSE].std(axis=1))[count:]
        params = initial_params(self.generator, key)
        return {"generator": params, "styles": jnp.asarray(styles[clearest])}

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        clean = batch["detail"]
        noisy, time = noised(batch, clean, mean=-0.4, spread=1.4)
        codes = batch["code"] + _DOUBT * example_noise(batch, 3, _DOUBT.shape)
        error = denoise(self.generator, variables["generator"], codes, noisy, time) - clean
        velocity = velocity_loss(error, time)
        return velocity, Outcome({"velocity": velocity})

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        real, keys = batch["detail"], example_keys(batch, 2)
        made = paint(self.generator, real.shape[1:3], variables["generator"], batch["code"], keys)
        return shown(made), shown(real)

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        made, real = self.samples(variables, batch)
        return Validation(made, real)

    def export(self, variables: Variables) -> BrickModel:
        params = jax.tree.map(jnp.asarray, variables["generator"])
        styles = np.asarray(variables["styles"], float).round(2).tolist()
        return BrickModel(self.generator.clone(dtype=jnp.float32), params, styles)


def build(config: ConfigDict) -> Recipe:
    bricks = Bricks(config)
    return Recipe(
        dataset=bricks.dataset,
        init=bricks.init,
        optimizers={"generator": muon(falling_rate(config.optimizer))},
        phases=[Phase("generator", ("generator",), bricks.loss)],
        samples=bricks.samples,
        export=bricks.export,
        validate=bricks.validate,
    )


evaluate = scored_by("urbanjax.texture.street_scores:of_bricks")


def card(config: dict[str, Any]) -> Card:
    return Card(
        title="A painter of bricks",
        purpose="It paints the single bricks and joints of `urbanjax texture`, which are finer "
        "than panoramas show. It is urbanjax's own addition.",
        inputs="It takes noise and the code of `urbanjax.views.brick_codes`: a wall's hue and the "
        "profile of its mean course. It returns a patch that repeats, with four pixels a course.",
        limits="All its courses are equally high, and it knows of no corners, arches or lintels.",
        data=(config["data"]["photos"],),
        samples="The rows show its bricks and the photos', without their flat colours.",
    )
