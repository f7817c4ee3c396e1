"""Projective Urban Texturing (Georgiou et al. 2021): CUT on partly textured panoramas.

In the paper's notation S is `grey`, M is `carried`, h(S) is the partial texture and g the
generator. The sky is exactly black (-1) in renders and photos alike.
"""

import math
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import panoramas
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.losses.adversarial import least_squares
from urbanjax.losses.colour import chroma_error
from urbanjax.nets.critic import FeatureCritic
from urbanjax.nets.layers import Features
from urbanjax.nets.put import keep_sky, not_sky, partial_input
from urbanjax.pretrained import CutModel, Panoramic
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.networks import load_backbone
from urbanjax.recipes.base import Batch, Outcome, Recipe, Variables, scored_by
from urbanjax.recipes.cut import Cut, Scalar
from urbanjax.recipes.perception import network_name

_CRITIC_NETWORKS = ("resnet18", "resnet50", "vgg16", "vgg19")  # AlexNet has no stride of 2.


class Put(Cut):
    def __init__(self, config: ConfigDict) -> None:
        super().__init__(config)
        circumference = 2 * config.data.height
        self.generator = self.generator.clone(
            circumference=circumference * config.model.equirectangular,
            wrap=config.data.strip_width in (0, circumference),
        )
        self._backbone = network_name(config.loss, "critic_network", "vgg16", _CRITIC_NETWORKS)
        self._strides = (2, 4, 8)[: 2 + config.model.get("deep", False)]
        pools = tuple(8 // stride for stride in self._strides)
        self.critic = FeatureCritic(64, pools, self.generator.dtype)
        if config.loss.critic:
            self.discriminators += ("critic",)

    def preload(self) -> None:
        if self.config.loss.critic:
            load_backbone(self._backbone)

    def _features(self, pictures: Features) -> list[Features]:
        network = load_backbone(self._backbone)
        return network.at_strides(pictures, self._strides, self.generator.dtype)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        variables = super().init(key, batch)
        if "critic" in self.discriminators:
            key = jax.random.fold_in(key, 3)
            variables["critic"] = self.critic.init(key, self._features(batch["photo"]))["params"]
        if steps := self.config.optimizer.get("cut_steps", 0):
            variables["countdown"] = jnp.float32(steps)
        return variables

    def generator_loss(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        loss, outcome = super().generator_loss(variables, batch, key)
        if "countdown" in variables:
            outcome = outcome._replace(state={"countdown": variables["countdown"] - 1})
        return loss, outcome

    def adversarial(
        self, variables: Variables, pictures: Features, like: Features, target: float
    ) -> Scalar:
        """Beyond the paper, `loss.critic` adds a discriminator on a frozen network's features."""
        loss = super().adversarial(variables, pictures, like, target)
        if "critic" not in self.discriminators:
            return loss
        losses = [self.critic_loss(variables, pictures, like, target)]
        if min(pictures.shape[1:3]) >= 80:
            # A texture is also seen from farther off than where it was painted.
            pictures, like = (nn.avg_pool(x, (2, 2), (2, 2)) for x in (pictures, like))
            losses.append(self.critic_loss(variables, pictures, like, target))
        return loss + self.config.loss.critic * jnp.stack(losses).mean()

    def critic_loss(
        self, variables: Variables, pictures: Features, like: Features, target: float
    ) -> Scalar:
        params = {"params": variables["critic"]}
        maps: Any = self.critic.apply(params, self._features(pictures))
        logits = jnp.concatenate([logit for (logit,) in maps], axis=-1)
        # It would know a photo by its ragged skyline, so it sees only patches clear of the sky.
        clear = -nn.max_pool(-self.patch_weights(like), (3, 3), padding="SAME")
        return least_squares(logits, target, clear)

    criticism = critic_loss  # Its earlier name.

    def domains(self, batch: Batch) -> tuple[Features, Features]:
        return batch["grey"].repeat(3, axis=-1), batch["photo"]

    def as_input(self, pictures: Features) -> Features:
        grey = pictures.mean(axis=-1, keepdims=True)
        return partial_input(grey, pictures, jnp.ones_like(grey), self.config.model.merged)

    def generate(self, variables: Variables, inputs: Features) -> Features:
        return keep_sky(super().generate(variables, inputs), inputs)

    def patch_weights(self, pictures: Features) -> Features:
        """The share of each patch's middle that is not sky.

        Photos have more sky than narrow streets, and the generator must not gain by painting some.
        """
        n, h, w, _ = pictures.shape
        solid = not_sky(pictures)[:, : h // 8 * 8, : w // 8 * 8]
        return solid.reshape(n, h // 8, 8, w // 8, 8, 1).mean(axis=(2, 4))[:, 1:-1, 1:-1]

    def partial_texture(self, variables: Variables, batch: Batch) -> tuple[Features, Features]:
        """The generator's present output for the viewpoint before, reprojected; and M."""
        grey, previous = batch["grey"], batch["previous"]
        if not self.config.model.partial:
            return grey.repeat(3, axis=-1), jnp.zeros_like(grey)
        blank = partial_input(previous, previous, jnp.zeros_like(grey), self.config.model.merged)
        painted, solid = self.generate(jax.lax.stop_gradient(variables), blank), not_sky(previous)
        moved = jax.vmap(sample_bilinear)(
            jnp.concatenate([painted * solid, solid], -1), batch["source"]
        )
        colours, coverage = moved[..., :3], moved[..., 3:]
        mask = batch["carried"] * (coverage > 0.5) * _past_cut(variables)
        return colours / jnp.maximum(coverage, 0.5), mask

    def translate(self, variables: Variables, batch: Batch) -> tuple[Features, dict[str, Scalar]]:
        """g(h(S)), and the consistency loss of Eq. 3 as a mean over all pixels."""
        grey, options = batch["grey"], self.config.model
        colours, mask = self.partial_texture(variables, batch)
        output = self.generate(variables, partial_input(grey, colours, mask, options.merged))
        terms = {}
        if options.partial:
            error = jnp.abs(output - partial_input(grey, colours, mask))
            terms["consistency"] = jnp.mean(
                error * (mask if options.masked else _past_cut(variables))
            )
        if self.config.loss.palette:
            tint = output - output.mean(axis=-1, keepdims=True)
            terms["palette"] = jnp.mean(jnp.square(tint - batch["tint"]) * not_sky(grey))
        return output, terms

    def target_terms(
        self, variables: Variables, target: Features, key: PRNGKeyArray
    ) -> dict[str, Scalar]:
        """Beyond the paper, `loss.colour` and `loss.chroma` ask for a greyed photo's colours back.

        That is a supervised signal at no extra pass, which a short training needs.
        """
        if not (self.config.loss.colour or self.config.loss.chroma):
            return super().target_terms(variables, target, key)
        (edge_key, patch_key), width = jax.random.split(key), target.shape[2]
        edge = jax.random.randint(edge_key, (), -width, 2 * width)
        coloured = (jnp.arange(width) < edge) ^ (edge % 2 == 0)
        grey = target.mean(axis=-1, keepdims=True)
        inputs = partial_input(grey, target, coloured[:, None], self.config.model.merged)
        output = self.generate(variables, inputs)
        before = partial_input(grey, target, coloured[:, None])
        return {
            "identity": self.contrastive(variables, before, output, patch_key),
            "colour": jnp.abs(output - target).mean(),
            "chroma": chroma_error(output, target),
        }

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        partial = partial_input(batch["grey"], *self.partial_texture(variables, batch))
        return partial, *super().samples(variables, batch)[1:]

    def export(self, variables: Variables) -> CutModel:
        model, data = self.config.model, self.config.data
        share = panoramas.kept_rows(data) / data.height
        panoramic = Panoramic(2 * data.height, data.hints, model.partial, model.merged, True)
        generator = self.generator.clone(wrap=True, norm_share=share)
        return CutModel.from_generator(generator, variables["generator"], panoramic)


def _past_cut(variables: Variables) -> Scalar:
    """0 for the first `optimizer.cut_steps` steps, which are plain CUT's, and then 1.

    Partial textures are the generator's own. From an untrained one, the consistency loss would
    hold it to the random colours that it began with.
    """
    return jnp.float32(variables.get("countdown", 0) < 0.5)


def build(config: ConfigDict) -> Recipe:
    return Put(config).recipe(panoramas.dataset)


evaluate = scored_by("urbanjax.texture.evaluation:of_model")


def card(config: dict[str, Any]) -> Card:
    height, channels = config["data"]["height"], 3 if config["model"]["merged"] else 4
    return Card(
        title="Projective Urban Texturing: street panoramas from grey renders",
        purpose="The network of `urbanjax texture`, where `--model` names it. It paints grey "
        "panoramas of a bare city model in the style of its training photos, and continues the "
        "texture that earlier viewpoints left (Georgiou et al. 2021).",
        inputs=f"Call it on a batch of equirectangular renders, `[batch, {height}, {2 * height}, "
        f"{channels}]`, as uint8 or as floats in [-1, 1], with a black sky. It returns RGB "
        "panoramas. `urbanjax texture` makes the renders, and projects the results onto the mesh.",
        limits="It paints in one style, from the street, and paints shade into the texture. A "
        f"pixel spans {600 * math.pi / height:.0f} cm at 6 m, so textures are soft from close by. "
        "What it paints is invented, and says nothing about the real buildings.",
        data=(config["data"]["photos"],),
        samples="The rows show partly textured renders, the outputs, and unrelated photos.",
        implied={
            "loss.critic_network": "vgg16",
            "data.labelled_sky": False,
            "optimizer.cut_steps": 0,
        },
    )
