"""A network that fills holes by mixing pieces of the photo. None of the five papers has it."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import holed_facades
from urbanjax.errors import InputError
from urbanjax.nets.frozen.layers import unit_length
from urbanjax.nets.layers import Features, blur_up, halve, random_window
from urbanjax.nets.mender import CELL, Mender
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.mender_model import MenderModel, initial_params
from urbanjax.pretrained.networks import load_backbone
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.cut import Scalar, schedule
from urbanjax.recipes.muon import muon
from urbanjax.recipes.perception import network_name

_STAGES = 4


class Mending:
    def __init__(self, config: ConfigDict) -> None:
        self.config, self._dtype = config, jnp.bfloat16 if config.bfloat16 else jnp.float32
        self.generator = Mender(config.model.width, tuple(config.model.widths), self._dtype)
        self._network = network_name(config.loss, "network", "resnet18")
        if not 1 <= len(config.model.widths) <= 4:
            raise InputError("config.model.widths: give one to four widths")
        if config.data.crop % CELL or config.data.crop < 2 * CELL:
            raise InputError(f"config.data.crop: give a multiple of {CELL}, from {2 * CELL}")
        if min(config.data.pieces, config.data.holes) < 1:
            raise InputError("config.data: give 1 or more pieces and holes")

    def preload(self) -> None:
        if self.config.loss.features or self.config.loss.contrast:
            load_backbone(self._network)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        return {"generator": initial_params(self.generator, key)}

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        """The hole, the fill by patches, the network's, and the photo."""
        pieces, photo = (_graded(batch[name], batch["gains"]) for name in ("pieces", "photo"))
        inputs = pieces, batch["facts"], batch["known"]
        made: Any = self.generator.apply({"params": variables["generator"]}, *inputs)
        rows = photo * batch["known"], pieces[:, 0], made[0], photo
        return [row * batch["inside"] for row in rows]

    def errors(self, made: Features, photo: Features) -> dict[str, Float[Array, " n"]]:
        """Of pixels and of a frozen network's features, and of how much each varies nearby.

        A blur of all that might lie in the hole comes near in the values, but not in the variation.
        """
        gaps = {"pixels": made - photo, "grain": _grain(made) - _grain(photo)}
        terms = {name: jnp.abs(gap).mean(axis=(1, 2, 3)) for name, gap in gaps.items()}
        if self.config.loss.features or self.config.loss.contrast:
            network = load_backbone(self._network)
            ours, true = (map(unit_length, network(x, _STAGES, self._dtype)) for x in (made, photo))
            pairs = list(zip(ours, true, strict=True))
            terms["features"] = _distance(pairs)
            terms["contrast"] = _distance([(_spread(a), _spread(b)) for a, b in pairs[:2]])
        return terms

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        # Shifting keeps the network from learning the grid of the frozen one's strides.
        cuts = random_window(key, self.config.data.crop - CELL, *self.samples(variables, batch)[2:])
        terms = {name: term.mean() for name, term in self.errors(*cuts).items()}
        return jnp.stack([self.config.loss[k] * v for k, v in terms.items()]).sum(), Outcome(terms)

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        *_, made, photo = self.samples(variables, batch)
        errors = self.errors(made, photo)
        total = jnp.stack([self.config.loss[k] * v for k, v in errors.items()]).sum(axis=0)
        return Validation(errors=errors | {"error": total})

    def export(self, variables: Variables) -> MenderModel:
        params, data = jax.tree.map(jnp.asarray, variables["generator"]), self.config.data
        return MenderModel(self.generator.clone(dtype=jnp.float32), params, data.crop, data.pieces)


def _graded(levels: Array, gains: Float[Array, "n 3"]) -> Array:
    gains = gains.reshape(len(gains), *[1] * (levels.ndim - 2), 3)
    return jnp.minimum(levels * gains, 255) / 127.5 - 1


def _distance(pairs: Sequence[tuple[Features, Features]]) -> Float[Array, " n"]:
    return jnp.stack([jnp.square(a - b).sum(-1).mean(axis=(1, 2)) for a, b in pairs]).mean(axis=0)


def _grain(x: Features) -> Features:
    """The strength of the two finest bands of detail, over each 16 x 16 pixels."""
    half = halve(x)
    fine, coarse = (jnp.square(y - blur_up(halve(y))).mean(-1, keepdims=True) for y in (x, half))
    energies = halve(halve(halve(jnp.concatenate([halve(fine), coarse], axis=-1))))
    return jnp.sqrt(energies + 1e-5)


def _spread(x: Features) -> Features:
    """Each channel's deviation within 4 x 4 places."""
    mean, square = (halve(halve(y)) for y in (x, jnp.square(x)))
    return jnp.sqrt(jnp.maximum(square - jnp.square(mean), 0) + 1e-5)


def build(config: ConfigDict) -> Recipe:
    mending = Mending(config)
    return Recipe(
        dataset=functools.partial(holed_facades.dataset, config.data),
        init=mending.init,
        optimizers={"generator": muon(schedule(config.optimizer))},
        phases=[Phase("generator", ("generator",), mending.loss)],
        samples=mending.samples,
        export=mending.export,
        validate=mending.validate,
        headline="error",
        preload=mending.preload,
    )


evaluate = scored_by("urbanjax.repair.hole_scores:of_mender")


def card(config: dict[str, Any]) -> Card:
    return Card(
        title="A mender of holes in facades",
        purpose="The network of `urbanjax repair`'s default method, where `--mender` names it. It "
        "mixes the pieces of a photo that fit a hole, and retouches the result. It is urbanjax's "
        "own addition.",
        inputs="`urbanjax.repair.mending.mend` finds the pieces and runs it, on any photo.",
        limits="It invents little that the photo does not show elsewhere. What it paints is "
        "plausible, and is no record of what was hidden.",
        data=(config["data"]["facades"],),
        samples="The rows show holes, their fills by patches, the network's fills, and the photos.",
    )
