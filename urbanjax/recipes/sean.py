"""SEAN with the detail and regularity losses of Shang et al.: facades from labels and a style."""

import functools
from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import facades
from urbanjax.errors import InputError
from urbanjax.losses import (
    corner_loss,
    feature_matching,
    hinge,
    lpips_loss,
    perceptual_loss,
    pixel_frequency_loss,
    spectral_loss,
)
from urbanjax.nets import spectral
from urbanjax.nets.critic import FeatureCritic
from urbanjax.nets.frozen import BACKBONES
from urbanjax.nets.layers import Features, one_hot, random_window
from urbanjax.nets.sean import NOISE_CHANNELS, SeanGenerator, TwoScaleDiscriminator
from urbanjax.pixels import to_signed
from urbanjax.pretrained import SeanModel
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.networks import load_backbone
from urbanjax.recipes.base import (
    Batch,
    Outcome,
    Phase,
    Recipe,
    Validation,
    Variables,
    is_lightweight,
    scored_by,
)
from urbanjax.recipes.criticism import Criticism
from urbanjax.recipes.cut import schedule
from urbanjax.recipes.muon import critic_muon, muon
from urbanjax.recipes.perception import Perception, network_name

Scalar = Float[Array, ""]
_hold = jax.lax.stop_gradient


class Sean:
    def __init__(self, config: ConfigDict) -> None:
        self.config, self.palette = config, facades.palette_of(config.data)
        model, dtype = config.model, jnp.bfloat16 if config.bfloat16 else jnp.float32
        self.generator = SeanGenerator(
            len(self.palette),
            tuple(model.widths),
            model.encoder_width,
            model.code,
            model.hidden,
            model.styled,
            is_lightweight(config),
            model.guided,
            model.gain,
            dtype,
            colours=model.get("colours", False),
        )
        self.discriminator = TwoScaleDiscriminator(
            model.discriminator_width, model.discriminator_layers, model.gain, dtype
        )
        self._perceptual = network_name(
            config.loss, "perceptual_network", "vgg16", (*BACKBONES, "pixels")
        )
        self._perception = Perception(
            network_name(config.loss, "critic_network", "alexnet"), 3, deep=True
        )
        self._criticism = None
        if (vit := config.loss.get("vit", 0)) and config.loss.critic:
            self._criticism = Criticism(self._perception.name, 64, dtype, True, True, vit)
        self._check()

    def preload(self) -> None:
        """Loads the pretrained networks that the losses need."""
        loss = self.config.loss
        if loss.perceptual and self._perceptual != "pixels":
            load_backbone(self._perceptual)
        if loss.lpips or loss.critic:
            (self._criticism or self._perception).load()

    def _check(self) -> None:
        data, loss, cell = self.config.data, self.config.loss, max(self.generator.cell, 4)
        if data.crop % cell or not 0 < data.crop <= data.size:
            raise InputError(
                f"config.data.crop: is {data.crop}; give a multiple of {cell} up to data.size"
            )
        if data.style_size % 4 or data.style_size < 8:
            raise InputError("config.data.style_size: give a multiple of 4, from 8")
        if (loss.lpips or loss.critic) and data.crop < 40:
            raise InputError(
                "config.data.crop: is too small for loss.lpips and loss.critic; give 40 or more"
            )
        if (vit := loss.get("vit", 0)) < 0 or vit % 16:
            raise InputError(f"config.loss.vit: is {vit}; give 0 or a multiple of 16")
        if not 1 <= loss.vgg_stages <= 5:
            raise InputError(f"config.loss.vgg_stages: is {loss.vgg_stages}; give 1 to 5")
        if self.config.optimizer.name not in ("adam", "muon"):
            raise InputError("config.optimizer.name: give adam or muon")

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        keys, image = jax.random.split(key, 6), batch["image"]
        made = self.generator.init(keys[0], batch, jnp.zeros((*image.shape[:3], NOISE_CHANNELS)))
        discriminator = self.discriminator.init(keys[1], image, self._regions(batch))["params"]
        limited = made["params"] if self.config.model.spectral_generator else {}
        variables = {
            "generator": made["params"],
            "discriminator": discriminator,
            "statistics": made.get("batch_stats", {}),
            "generator_vectors": spectral.first_vectors(limited, keys[2]),
            "discriminator_vectors": spectral.first_vectors(discriminator, keys[3]),
        }
        if self._criticism:
            variables["critic"] = self._criticism.init(keys[4], image, self._regions(batch))
        elif self.config.loss.critic:
            features = self._perception.for_critic(self._perception(image))
            critic = FeatureCritic().init(keys[4], features, self._regions(batch))["params"]
            variables |= {
                "critic": critic,
                "critic_vectors": spectral.first_vectors(critic, keys[5]),
            }
        return variables

    def _regions(self, batch: Batch) -> Features:
        return one_hot(batch["labels"], len(self.palette))

    def generate(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray, train: bool
    ) -> tuple[Features, Variables]:
        """The pictures, and the generator's new state."""
        params, vectors = spectral.normalise(variables["generator"], variables["generator_vectors"])
        # Noise follows each example's own seed, so that it is the same on any number of devices.
        shape = (*batch["labels"].shape[1:], NOISE_CHANNELS)
        noise = jax.vmap(lambda n: jax.random.normal(jax.random.fold_in(key, n), shape))(
            batch["seed"]
        )
        collections = {"params": params, "batch_stats": variables["statistics"]}
        output, new = self.generator.apply(collections, batch, noise, train, mutable="batch_stats")
        return output, {"statistics": new.get("batch_stats", {}), "generator_vectors": vectors}

    def likeness(self, fake: Features, real: Features, key: PRNGKeyArray) -> dict[str, Scalar]:
        """The terms of Eq. 21 that need no discriminator, where their weight is not 0."""
        loss = self.config.loss
        cuts = random_window(key, loss.vgg_window or fake.shape[1], fake, real)
        terms = {
            "perceptual": lambda: self._perceptual_loss(*cuts),
            "pixel": lambda: pixel_frequency_loss(fake, real),
            "spectral": lambda: spectral_loss(fake, real),
            "corners": lambda: corner_loss(fake, real),
        }
        return {name: term() for name, term in terms.items() if loss[name]}

    def _perceptual_loss(self, fake: Features, real: Features) -> Scalar:
        if self._perceptual == "pixels":
            return jnp.abs(fake - real).mean()
        network = load_backbone(self._perceptual)
        return perceptual_loss(fake, real, network, self.config.loss.vgg_stages)

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """Eq. 21 for the generator plus Eq. 23 for the discriminators.

        Each term reaches only its own weights. Updating all at once lets them share every
        forward pass.
        """
        keys, real, regions = jax.random.split(key, 3), batch["image"], self._regions(batch)
        fake, state = self.generate(variables, batch, keys[0], train=True)
        if "valid" in batch:  # What stands before the facade is neither learned nor judged.
            fake, real = (jnp.where(batch["valid"], x, 0) for x in (fake, real))
        terms, opposed = self.likeness(fake, real, keys[1]), {}

        def contest(name: str, network: nn.Module, made: Any, true: Any, where: Features) -> Any:
            """A discriminator's outputs on `made`, for the generator to move, and on `true`."""
            vectors = f"{name}_vectors"
            params, state[vectors] = spectral.normalise(variables[name], variables[vectors])
            apply: Any = functools.partial(network.apply, regions=where)
            fooled = apply({"params": _hold(params)}, made)
            on_fake, on_real = (apply({"params": params}, x) for x in (_hold(made), true))
            opposed[f"{name}_real"] = _mean([hinge(scale[-1], real=True) for scale in on_real])
            opposed[f"{name}_fake"] = _mean([hinge(scale[-1], real=False) for scale in on_fake])
            return -_mean([scale[-1].mean() for scale in fooled]), zip(fooled, on_real, strict=True)

        terms["gan"], scales = contest("discriminator", self.discriminator, fake, real, regions)
        terms["matching"] = _mean([feature_matching(a[:-1], b[:-1]) for a, b in scales])
        if critic := self._criticism:
            *cuts, where = random_window(keys[2], fake.shape[1] - 16, fake, real, regions)
            made, true = map(critic.features, cuts)
            terms["lpips"] = lpips_loss(made, true)
            made, true = map(critic.shown, (made, true), cuts)
            judged = critic.terms(variables["critic"], made, true, where)
            terms["critic"], opposed["critic_both"] = judged["adversarial"], judged["critic"]
        elif self.config.loss.lpips or self.config.loss.critic:
            # Shifting keeps the generator from learning the grid of the network's strides.
            *cuts, where = random_window(keys[2], fake.shape[1] - 5, fake, real, regions)
            made, true = map(self._perception, cuts)
            terms["lpips"] = self._perception.lpips(made, true)
            if self.config.loss.critic:
                made, true = map(self._perception.for_critic, (made, true))
                terms["critic"], _ = contest("critic", FeatureCritic(), made, true, where)
        weighted = [self.config.loss[name] * term for name, term in terms.items()]
        return jnp.stack([*weighted, *opposed.values()]).sum(), Outcome(terms | opposed, state)

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        colours = to_signed(jnp.array(self.palette.colours)[batch["labels"]])
        output, _ = self.generate(variables, batch, jax.random.key(0), train=False)
        guide = [batch["guide"][..., :3]] if self.generator.guided else []
        return colours, *guide, output, batch["image"]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        made, real = self.generate(variables, batch, key, train=False)[0], batch["image"]
        return Validation(made, real, {"l1": 127.5 * jnp.abs(made - real).mean(axis=(1, 2, 3))})

    def export(self, variables: Variables) -> SeanModel:
        params, _ = spectral.normalise(variables["generator"], variables["generator_vectors"])
        statistics = {"batch_stats": variables["statistics"]} if variables["statistics"] else {}
        data = self.config.data
        return SeanModel.from_generator(
            self.generator,
            {"params": params} | statistics,
            self.palette,
            data.size,
            data.style_size,
            rows=self.generator.guided and bool(data.get("rows")),
        )

    def optimizers(self) -> dict[str, optax.GradientTransformation]:
        options, rate = self.config.optimizer, schedule(self.config.optimizer)
        generator = optax.adam(rate, options.beta1, options.beta2)
        if options.name == "muon":
            generator = muon(rate)
        ratio = options.discriminator_rate / options.learning_rate
        adam = optax.adam(lambda n: ratio * rate(n), options.beta1, options.beta2)
        names = ("discriminator", "critic") if self.config.loss.critic else ("discriminator",)
        deep = {"critic": critic_muon(2 * options.discriminator_rate)} if self._criticism else {}
        return {"generator": generator} | dict.fromkeys(names, adam) | deep


def _mean(values: list[Scalar]) -> Scalar:
    return jnp.stack(values).mean()


def build(config: ConfigDict) -> Recipe:
    sean = Sean(config)
    optimizers = sean.optimizers()
    return Recipe(
        dataset=functools.partial(facades.dataset, config.data, guided=config.model.guided),
        init=sean.init,
        optimizers=optimizers,
        phases=(Phase("networks", tuple(optimizers), sean.loss),),
        samples=sean.samples,
        export=sean.export,
        validate=sean.validate,
        preload=sean.preload,
    )


evaluate = scored_by("urbanjax.repair.evaluation:of_model")


def card(config: dict[str, Any]) -> Card:
    data = config["data"]
    guide = "the guide, " if config["model"]["guided"] else ""
    return Card(
        title="SEAN: facades from label maps, in the style of a photo",
        purpose="The network of `urbanjax repair`, where `--model` names it. It paints the hidden "
        "or missing parts of a facade from their labels, in the style of the parts that show.",
        inputs="`model.style(image, labels)` reads the style of a rectified uint8 RGB photo with "
        "its map of class ids. `model(labels, style)` paints a label map of any size as uint8 RGB. "
        "`config.json` lists the classes.",
        limits=f"It paints at about {data['size']} pixels a facade, so its fills are soft in a "
        "large photo. It needs rectified, labelled facades of the kinds in its data. What it "
        "paints is plausible, and is no record of what was hidden.",
        data=(data["facades"],),
        samples=f"The rows show labels, {guide}the painted facades, and the photos.",
        implied={
            "loss.perceptual_network": "vgg16",
            "loss.critic_network": "alexnet",
            "model.colours": False,
            "data.rows": 0.0,
            "data.masked": False,
            "loss.vit": 0,
        },
    )
