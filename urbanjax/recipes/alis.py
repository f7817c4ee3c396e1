"""NeuroSculpt's coarse network: ALIS on height maps, trained as StyleGAN2-ADA is."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import height_tiles
from urbanjax.errors import InputError
from urbanjax.nets.ada import augment
from urbanjax.nets.alis import FRAME, AlisGenerator, Styles, Window
from urbanjax.nets.lattice import uniform_field
from urbanjax.nets.layers import Features
from urbanjax.nets.stylegan import Discriminator
from urbanjax.pixels import to_signed
from urbanjax.pretrained import AlisModel
from urbanjax.pretrained.cards import Card
from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Validation, Variables, scored_by
from urbanjax.recipes.muon import equalised_muon
from urbanjax.views.shading import shaded

Scalar = Float[Array, ""]
_ADA_EVERY = 4


class Alis:
    """Each example's own `seed` gives all its random numbers, so the phases' key is not used."""

    def __init__(self, config: ConfigDict) -> None:
        self.config = config
        model, size = config.model, config.data.size
        if size < 2 * FRAME or size & (size - 1):
            raise InputError(f"config.data.size: is {size}; give a power of two from {2 * FRAME}")
        for key in ("channel_base", "max_channels", "latent", "anchor_spacing"):
            if model[key] < 1:
                raise InputError(f"config.model.{key}: is {model[key]}; give 1 or more")
        dtype = jnp.bfloat16 if config.bfloat16 else jnp.float32
        widths = model.channel_base, model.max_channels
        self.generator = AlisGenerator(
            size, *widths, model.latent, model.anchor_spacing, model.coordinates, dtype
        ).clone(**{key: model.get(key, False) for key in ("footprints", "stationary")})
        self.discriminator = Discriminator(*widths, model.coordconv, dtype)

    def window(self, batch: Batch) -> Window:
        """A frame at a random place among the anchors."""
        seed, span = jnp.asarray(batch["seed"]), 2 * FRAME * self.generator.anchor_spacing
        # Not `jax.random`, whose loops would keep XLA from seeing that two phases share a pass.
        place = uniform_field(seed, 1000, jnp.zeros((len(seed), 2), int), (1, 1, 2))[:, 0, 0]
        return Window(seed, (span * place).astype(int))

    def generate(self, variables: Variables, *inputs: Any, method: str = "__call__") -> Any:
        return self.generator.apply({"params": variables["generator"]}, *inputs, method=method)

    def fakes(self, variables: Variables, batch: Batch) -> Features:
        return self.generate(variables, self.window(batch), self.config.loss.mixing)

    def discriminate(self, variables: Variables, pictures: Features, keys: PRNGKeyArray) -> Array:
        if self.config.ada.target:
            pictures = jax.vmap(augment, (0, 0, None))(pictures, keys, variables["ada"]["p"])
        if contrast := self.config.model.get("contrast"):
            pictures = contrast * (pictures + 1) - 0.5
        logits: Any = self.discriminator.apply({"params": variables["discriminator"]}, pictures)
        return logits

    judge = discriminate  # Its name in release 0.1.

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        first, second = jax.random.split(key)
        data = self.config.data
        # A cap that follows the data is kept with the weights, so that exporting needs no data.
        cap = {} if data.max_height else {"cap": jnp.asarray(height_tiles.cap(data))}
        return cap | {
            "generator": self.generator.init(first, self.window(batch))["params"],
            "discriminator": self.discriminator.init(second, batch["heights"])["params"],
            "ada": {name: jnp.zeros(()) for name in ("p", "signs", "steps")},
            "path_length": jnp.zeros(()),
        }

    def discriminator_loss(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        # The generator's phase repeats its pass; XLA computes it once.
        fake = self.discriminate(variables, self.fakes(variables, batch), _keys(batch, 1))
        real = self.discriminate(variables, batch["heights"], _keys(batch, 2))
        ada = self.adapt(variables["ada"], jnp.sign(real).mean())
        metrics = {"real": real.mean(), "fake": fake.mean(), "ada_p": ada["p"]}
        loss = jax.nn.softplus(fake).mean() + jax.nn.softplus(-real).mean()
        return loss, Outcome(metrics, {"ada": ada})

    def adapt(self, ada: dict[str, Scalar], sign: Scalar) -> dict[str, Scalar]:
        """Every fourth step, moves p so that the mean sign of the real logits nears its target."""
        options, due = self.config.ada, ada["steps"] >= _ADA_EVERY
        rate = bool(options.target) * _ADA_EVERY * self.config.batch_size / options.images
        change = due * rate * jnp.sign(ada["signs"] / _ADA_EVERY - options.target)
        return {
            "p": (ada["p"] + change).clip(0, 1),
            "signs": ~due * ada["signs"] + sign,
            "steps": ~due * ada["steps"] + 1,
        }

    def generator_loss(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        fake = self.discriminate(variables, self.fakes(variables, batch), _keys(batch, 3))
        return jax.nn.softplus(-fake).mean(), Outcome({})

    def r1_loss(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        """gamma / 2 times the squared gradient of the logits on real pictures."""
        slope = jax.grad(lambda x: self.discriminate(variables, x, _keys(batch, 2)).sum())(
            batch["heights"]
        )
        penalty, loss = jnp.square(slope).sum(axis=(1, 2, 3)).mean(), self.config.loss
        return loss.r1_every * loss.r1 / 2 * penalty, Outcome({"penalty": penalty})

    def path_loss(
        self, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        """A step in w should change the picture by the same amount everywhere."""
        window, loss, size = self.window(batch), self.config.loss, self.config.data.size
        probe = jax.vmap(lambda key: jax.random.normal(key, (size, size, 1)))(_keys(batch, 4))

        def response(styles: Styles) -> Scalar:
            return jnp.sum(self.generate(variables, styles, window, method="synthesize") * probe)

        slope = jax.grad(response)(self.generate(variables, window, loss.mixing, method="styles"))
        lengths = jnp.sqrt(jnp.square(slope / size).sum(axis=(2, 3, 4)).mean(axis=1) + 1e-12)
        penalty = jnp.square(lengths - variables["path_length"]).mean()
        state = {"path_length": 0.99 * variables["path_length"] + 0.01 * lengths.mean()}
        return loss.path_every * loss.path * penalty, Outcome({"length": lengths.mean()}, state)

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        return self.generate(variables, self.window(batch)), batch["heights"]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        data = self.config.data
        cap = data.max_height or variables["cap"]
        shade = jax.vmap(lambda x: shaded((x[..., 0] + 1) * cap / 2, data.pixel_size))
        return Validation(*(to_signed(shade(x)) for x in self.samples(variables, batch)))

    def export(self, variables: Variables) -> AlisModel:
        data = self.config.data
        cap = data.max_height or float(variables["cap"])
        return AlisModel.from_generator(
            self.generator, variables["generator"], data.pixel_size, cap
        )

    def adam(self, weight: float, every: int) -> optax.GradientTransformation:
        """Lazy regularisation adds steps, which the rate and the betas make up for."""
        options, share = self.config.optimizer, every / (every + 1) if weight else 1.0
        rate = options.learning_rate * share
        if options.get("decay_steps"):
            steps = (round(n / share) for n in (options.decay_steps, options.flat_steps))
            rate = optax.linear_schedule(rate, rate / 10, *steps)
        if options.get("muon"):
            schedule = rate if callable(rate) else optax.constant_schedule(rate)
            return equalised_muon(schedule, options.muon, options.beta2**share)
        return optax.adam(rate, options.beta1**share, options.beta2**share)


def _keys(batch: Batch, stream: int) -> PRNGKeyArray:
    return jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(stream), batch["seed"])


def build(config: ConfigDict) -> Recipe:
    alis, loss = Alis(config), config.loss
    if min(loss.r1_every, loss.path_every, config.ada.images) < 1:
        raise InputError(
            "config: r1_every, path_every and ada.images must be 1 or more; raise them"
        )
    phases = [
        Phase("discriminator", ("discriminator",), alis.discriminator_loss),
        Phase("generator", ("generator",), alis.generator_loss),
    ]
    if loss.r1:
        phases.append(Phase("r1", ("discriminator",), alis.r1_loss, loss.r1_every))
    if loss.path:
        phases.append(Phase("path", ("generator",), alis.path_loss, loss.path_every))
    return Recipe(
        dataset=functools.partial(height_tiles.dataset, config.data),
        init=alis.init,
        optimizers={
            "generator": alis.adam(loss.path, loss.path_every),
            "discriminator": alis.adam(loss.r1, loss.r1_every),
        },
        phases=phases,
        samples=alis.samples,
        export=alis.export,
        validate=alis.validate,
    )


evaluate = scored_by("urbanjax.sculpt.evaluation:of_model")


def card(config: dict[str, Any]) -> Card:
    data = config["data"]
    return Card(
        title="NeuroSculpt's coarse network: endless height maps by ALIS",
        purpose="The first stage of `urbanjax sculpt`, where `--model` names it. It draws the "
        "heights of a town from noise.",
        inputs="`model(seed, shape, corner)` returns any window of the town `seed`, in metres "
        f"over a level ground, on cells of {data['pixel_size']:g} m.",
        limits=f"It saw squares of {data['size'] * data['pixel_size']:g} m, so it plans no street "
        "network. Nothing is higher than `max_height` in `config.json`, and there is no terrain.",
        data=(data["heights"],),
        samples="The rows show generated heights and real ones.",
    )
