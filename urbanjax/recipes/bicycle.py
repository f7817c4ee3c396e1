"""BicycleGAN for one network of FrankenGAN's chains (its Eq. 7), or Pix2Pix without a style."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import chains
from urbanjax.data.chains.packed import unpack
from urbanjax.errors import InputError
from urbanjax.losses import hinge, lsgan
from urbanjax.nets import spectral
from urbanjax.nets.bicycle import Bicycle, Discriminator, Styles
from urbanjax.nets.critic import FeatureCritic
from urbanjax.nets.layers import Features, random_window
from urbanjax.pixels import to_signed
from urbanjax.pretrained import BicycleModel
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
from urbanjax.recipes.bicycle_export import card, finish
from urbanjax.recipes.cut import schedule
from urbanjax.recipes.muon import muon
from urbanjax.recipes.perception import Perception, network_name
from urbanjax.views.conditioning import GUIDES, TASKS

__all__ = ["Chain", "build", "card", "evaluate", "finish", "kl_divergence"]

Scalar = Float[Array, ""]
_hold = jax.lax.stop_gradient


def kl_divergence(mean: Styles, log_variance: Styles) -> Scalar:
    """Eq. 5: from N(mean, variance) to N(0, I), summed over the style."""
    return 0.5 * (mean**2 + jnp.exp(log_variance) - log_variance - 1).sum(axis=1).mean()


class Chain:
    def __init__(self, config: ConfigDict) -> None:
        if config.task not in TASKS:
            raise InputError(f"config.task: is {config.task!r}; choose from {', '.join(TASKS)}")
        self.config, self.task = config, TASKS[config.task]
        if (headline := config.get("headline", "kd_dino")) not in ("kd_dino", "l1"):
            raise InputError(f"config.headline: is {headline!r}; give kd_dino or l1")
        self.headline = "mislabelled" if self.task.palette else headline
        model, dtype = config.model, jnp.bfloat16 if config.bfloat16 else jnp.float32
        self.network = Bicycle(
            self.task.channels + GUIDES * is_lightweight(config),
            tuple(model.widths),
            tuple(model.encoder_widths),
            model.latent,
            is_lightweight(config),
            self.task.palette.colours if self.task.palette and config.loss.classes else (),
            is_lightweight(config) and self.task.channels == 3,
            dtype,
        )
        self.discriminator = Discriminator(
            model.discriminator_width, model.discriminator_layers, dtype
        )
        # One sees the pictures of encoded styles, and the other those of random ones.
        names = ("discriminator", "random_discriminator")[: 1 + bool(model.latent)]
        self.discriminators = names if config.loss.gan else ()
        least = max(
            6 << model.discriminator_layers if self.discriminators else 0, 40 * self.perceives
        )
        cell = max(self.network.cell, 2 ** len(model.encoder_widths))
        if config.data.size % cell or config.data.size < max(least, cell):
            raise InputError(
                f"config.data.size: give a multiple of {cell}, from {max(least, cell)}"
            )
        if self.task.channels == 3 and config.data.pixel_size <= 0:
            raise InputError("config.data.pixel_size: super-resolution needs one; give metres")
        self._perception = Perception(
            network_name(config.loss, "critic_network", "alexnet"), 2, deep=False
        )

    def preload(self) -> None:
        """Loads the pretrained network that the losses need, if any."""
        if self.perceives:
            self._perception.load()

    @property
    def judges(self) -> tuple[str, ...]:
        """The earlier name of `discriminators`."""
        return self.discriminators

    @property
    def perceives(self) -> bool:
        return bool(self.config.loss.lpips or self.config.loss.critic)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        batch = self._unpacked(batch)
        keys, target = jax.random.split(key, 5), batch["target"]
        made = {"generator": self.network.init(keys[0], batch["inputs"], batch["style"])["params"]}
        for name, own in zip(self.discriminators, keys[1:], strict=False):
            made[name] = self.discriminator.init(own, self._shown(target, batch))["params"]
        if self.config.loss.critic:
            features = self._perception.for_critic(self._perception(target))
            made["critic"] = FeatureCritic().init(keys[3], features, 1.0 * batch["mask"])["params"]
            made["critic_vectors"] = spectral.first_vectors(made["critic"], keys[4])
        return made

    def _unpacked(self, batch: Batch) -> Batch:
        return batch if "inputs" in batch else unpack(self.config.task, batch)

    def _shown(self, pictures: Features, batch: Batch) -> Features:
        """Only the discriminators of super-resolution see the input."""
        if self.task.channels > 3:
            return pictures
        return jnp.concatenate([pictures, batch["inputs"][: len(pictures), ..., :3]], axis=-1)

    def encode(self, params: Any, pictures: Features) -> Any:
        return self.network.apply({"params": params}, pictures, method=Bicycle.encode)

    def decode(self, params: Any, batch: Batch, z: Styles, keys: Any = None) -> tuple[Any, Any]:
        made: Any = self.network.apply(
            {"params": params}, batch["inputs"], z, keys, method=Bicycle.decode
        )
        return jnp.where(batch["mask"], made[0], -1), made[1]

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """Eq. 7 plus the discriminators' LSGAN losses; each reaches only its own weights."""
        params, model, weights = variables["generator"], self.config.model, self.config.loss
        batch = self._unpacked(batch)
        real, n = batch["target"], len(batch["target"])
        # Noise follows each example's own seed, so that it is the same on any number of devices.
        keys = jax.vmap(functools.partial(jax.random.fold_in, key))(batch["seed"])
        noise = jax.vmap(lambda k: jax.random.normal(k, (2, model.latent)))(keys)
        mean, log_variance = self.encode(params, batch["style"])
        count = max(round(n * model.random_share), 1) if model.latent else 0
        z = jnp.concatenate([mean + jnp.exp(log_variance / 2) * noise[:, 0], noise[:count, 1]])
        both, keys = jax.tree.map(lambda x: jnp.concatenate([x, x[:count]]), (dict(batch), keys))
        pictures, raw = self.decode(params, both, z, keys if model.dropout else None)
        fake, random = pictures[:n], pictures[n:]

        terms, opposed, state = {"l1": jnp.abs(fake - real).mean()}, {}, {}
        if model.latent:
            terms["kl"] = kl_divergence(mean, log_variance)
            # Eq. 6 moves only the generator, as in the authors' code.
            terms["latent"] = jnp.abs(self.encode(_hold(params), random)[0] - z[n:]).mean()
        if self.network.colours:
            terms["classes"] = self._cross_entropy(raw[:n], batch)
        for name, made in zip(self.discriminators, (fake, random), strict=False):
            made, true = (self._shown(x, batch) for x in (made, real[: len(made)]))
            fooled = self._contest(_hold(variables[name]), made, 1)
            terms["gan"] = terms.get("gan", 0) + fooled
            opposed[f"{name}_fake"] = self._contest(variables[name], _hold(made), 0)
            opposed[f"{name}_real"] = self._contest(variables[name], true, 1)
        if self.perceives:
            # Shifting keeps the generator from learning the grid of the network's strides.
            *cuts, where = random_window(key, real.shape[1] - 5, fake, real, 1.0 * batch["mask"])
            seen, known = map(self._perception, cuts)
            terms["lpips"] = self._perception.lpips(seen, known)
        if weights.critic:
            seen, known = map(self._perception.for_critic, (seen, known))
            critic, vectors = spectral.normalise(variables["critic"], variables["critic_vectors"])
            state["critic_vectors"] = vectors
            terms["critic"] = -_critic_loss(_hold(critic), seen, where, jnp.mean)
            for name, features, is_real in (("fake", _hold(seen), False), ("real", known, True)):
                score = functools.partial(hinge, real=is_real)
                opposed[f"critic_{name}"] = _critic_loss(critic, features, where, score)
        weighted = [weights[name] * term for name, term in terms.items()]
        return jnp.stack([*weighted, *opposed.values()]).sum(), Outcome(terms | opposed, state)

    def _contest(self, params: Any, pictures: Features, target: float) -> Scalar:
        scales: Any = self.discriminator.apply({"params": params}, pictures)
        return jnp.stack([lsgan(logits, target) for logits in scales]).sum()

    def _cross_entropy(self, logits: Features, batch: Batch) -> Scalar:
        """Weighted, or thin and rare classes would never win a pixel."""
        assert self.task.palette
        common = ("wall", "facade", "background", "flat", "pitched", "glass")
        rare = self.config.loss.rare
        shares = jnp.array([1.0 if name in common else rare for name in self.task.palette.names])
        errors = optax.softmax_cross_entropy_with_integer_labels(logits, batch["classes"])
        return (errors * shares[batch["classes"]] * batch["mask"][..., 0]).mean()

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        """The input, a random style, the target's style, and the target."""
        params = variables["generator"]
        mean, _ = self.encode(params, batch["style"])
        z = jnp.concatenate([jax.random.normal(jax.random.key(0), mean.shape), mean])
        both = jax.tree.map(lambda x: jnp.concatenate([x, x]), dict(batch))
        source = jnp.where(batch["mask"], batch["inputs"][..., :3], -1)
        return source, *jnp.split(self.decode(params, both, z)[0], 2), batch["target"]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        """Errors in each example's own style; and for `kd_dino`, pictures in random styles."""
        params, real, inside = variables["generator"], batch["target"], batch["mask"][..., 0]
        own, raw = self.decode(params, batch, self.encode(params, batch["style"])[0])

        def mean(values: Array) -> Array:
            return (values * inside).sum(axis=(1, 2)) / jnp.maximum(inside.sum(axis=(1, 2)), 1)

        if self.task.palette:
            colours = to_signed(jnp.array(self.task.palette.colours))
            nearness = -jnp.square(own[..., None, :] - colours).sum(axis=-1)
            classes = (raw if self.network.colours else nearness).argmax(axis=-1)
            return Validation(errors={"mislabelled": mean(classes != batch["classes"])})
        errors = {"l1": 127.5 * mean(jnp.abs(own - real).mean(axis=-1))}
        if self.headline == "l1":
            return Validation(errors=errors)
        keys = jax.vmap(functools.partial(jax.random.fold_in, key))(batch["seed"])
        z = jax.vmap(lambda k: jax.random.normal(k, (self.network.latent,)))(keys)
        return Validation(self.decode(params, batch, z)[0], real, errors)

    def export(self, variables: Variables) -> BicycleModel:
        data = self.config.data
        return BicycleModel.from_generator(
            self.network, variables["generator"], self.config.task, data.size, data.pixel_size
        )

    def optimizers(self) -> dict[str, optax.GradientTransformation]:
        options, rate = self.config.optimizer, schedule(self.config.optimizer)
        if options.name not in ("adam", "muon"):
            raise InputError("config.optimizer.name: give adam or muon")
        ratio = options.discriminator_rate / options.learning_rate
        other = optax.adam(lambda n: ratio * rate(n), options.beta1, options.beta2)
        adam = optax.adam(rate, options.beta1, options.beta2)
        names = (*self.discriminators, *["critic"] * bool(self.config.loss.critic))
        generator = muon(rate) if options.name == "muon" else adam
        return {"generator": generator} | dict.fromkeys(names, other)


def _critic_loss(params: Any, features: list[Features], where: Features, score: Any) -> Scalar:
    scales: Any = FeatureCritic().apply({"params": params}, features, where)
    return jnp.stack([score(scale[-1]) for scale in scales]).mean()


def build(config: ConfigDict) -> Recipe:
    chain = Chain(config)
    optimizers, lightweight = chain.optimizers(), is_lightweight(config)
    packed = functools.partial(chains.packed_dataset, config.task, config.data)
    packs = config.get("packed", False) and chains.can_pack(config.task, config.data, lightweight)
    return Recipe(
        dataset=functools.partial(chains.dataset, config.task, config.data, lightweight),
        init=chain.init,
        optimizers=optimizers,
        phases=(Phase("networks", tuple(optimizers), chain.loss),),
        samples=chain.samples,
        export=chain.export,
        validate=chain.validate,
        preload=chain.preload,
        headline=chain.headline,
        packed=packed if packs else None,
    )


evaluate = scored_by("urbanjax.detail.evaluation:of_model")
