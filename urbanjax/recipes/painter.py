"""A network that turns flat drawings into photos: of facades, of streets, or from above.

It learns from photos and the drawings that their labels give, by errors in pixels and in a frozen
network's features, and by a critic on those features. None of the five papers has it.
"""

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.errors import InputError
from urbanjax.nets.layers import Features, halve, random_window
from urbanjax.nets.painter import Painter
from urbanjax.pretrained import PainterModel
from urbanjax.pretrained.cards import Card
from urbanjax.recipes.base import (
    Batch,
    EvaluationOptions,
    Outcome,
    Phase,
    Recipe,
    Scores,
    Validation,
    Variables,
    scored_by,
)
from urbanjax.recipes.criticism import Criticism, Scalar
from urbanjax.recipes.flow import critic_optimizers, example_keys
from urbanjax.recipes.muon import critic_muon
from urbanjax.recipes.perception import network_name
from urbanjax.views.facade_drawings import CLASS_CHANNELS, open_wall
from urbanjax.views.street_drawings import BUILT_CHANNELS, KIND_CHANNELS, MARK_CHANNELS

_SHIFT = 16  # Pixels by which the critic's window is smaller than a crop.
_WEATHERING = 0.1  # How far open wall may leave its flat colour for free, in [-1, 1].


class Painting:
    def __init__(self, config: ConfigDict) -> None:
        self.config, model = config, config.model
        if not model.widths or len(model.widths) != len(model.blocks) or min(model.widths) < 1:
            raise InputError("config.model: give as many blocks as widths, each width 1 or more")
        dtype = jnp.bfloat16 if config.bfloat16 else jnp.float32
        self.generator = Painter(tuple(model.widths), tuple(model.blocks), dtype)
        if config.data.crop % self.generator.cell or config.data.crop < 2 * _SHIFT:
            raise InputError(
                f"config.data.crop: is {config.data.crop}; give a multiple of "
                f"{self.generator.cell}, from {2 * _SHIFT}"
            )
        self.data: Any = importlib.import_module(f"urbanjax.data.paintings.{config.task}")
        network = network_name(config.loss, "critic_network", "resnet18")
        pyramid, vit = model.get("pyramid", False), config.loss.get("vit", 0)
        if vit and (vit % 16 or vit < 0 or not pyramid):
            raise InputError(
                f"config.loss.vit: is {vit}; give 0, or a multiple of 16 with model.pyramid=True"
            )
        kind = config.loss.get("bounded", False), pyramid, vit
        self.criticism = Criticism(network, model.critic_width, dtype, *kind)

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        (first, second), drawing = jax.random.split(key), batch["drawing"][:1]
        inputs = drawing, drawing[..., :1], batch["style"][:1]
        variables = {
            "generator": self.generator.init(first, *inputs)["params"],
            f"{self.config.task}_styles": jnp.asarray(self.styles),
        }
        if self.config.loss.critic:
            variables["critic"] = self.criticism.init(
                second, drawing[..., :3], self.regions(drawing)
            )
        return variables

    @property
    def styles(self) -> np.ndarray:
        return self.data.styles(self.config.data, self.config.model.styles)

    def regions(self, drawing: Features) -> Features | None:
        """The classes that the critic sees. A street's are blurred, or they would tell a render."""
        if self.config.task == "streets" and self.criticism.bounded:
            return halve(_quartered(drawing[..., KIND_CHANNELS]))
        return drawing[..., CLASS_CHANNELS] if self.config.task == "facades" else None

    def paint(self, variables: Variables, batch: Batch, *names: str) -> Features:
        """The batch's drawings of these names, one after the other."""
        drawings = jnp.concatenate([batch[name] for name in names])
        keys = jnp.concatenate([example_keys(batch, stream) for stream in range(len(names))])
        noise = jax.vmap(lambda key: jax.random.normal(key, (*drawings.shape[1:3], 1)))(keys)
        styles = jnp.tile(batch["style"], (len(names), 1))
        made: Any = self.generator.apply(
            {"params": variables["generator"]}, drawings, noise, styles
        )
        return made

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        """A drawing must become its photo. One of a render must look real, and keep its colours."""
        count, weights, valid = len(batch["seed"]), self.config.loss, batch["valid"]
        names = [name for name in ("drawing", "drawn") if name in batch]
        made = self.paint(variables, batch, *names)
        error = (made[:count] - batch["photo"]) * valid
        terms = {"pixels": jnp.abs(error).mean(), "colour": jnp.abs(_quartered(error)).mean()}
        if "known" in batch:
            terms["consistency"] = (jnp.abs(error) * batch["known"]).mean()
        if weights.get("speckle"):
            terms["speckle"] = _speckle(made)
        if weights.get("open_wall"):
            # On masked pixels too: wide open wall is often behind a tree, where no other loss acts.
            excess = jax.nn.relu(jnp.abs(made - batch["drawing"][..., :3]) - _WEATHERING)
            terms["open_wall"] = (jnp.square(excess) * open_wall(batch["drawing"])).mean()
        if "drawn" in batch:
            change = (made[count:] - batch["drawn"][..., :3]) * batch["drawn_valid"]
            tint = change - change.mean(axis=-1, keepdims=True)
            terms["anchor"] = (
                jnp.square(halve(_quartered(change))).mean() + 4 * jnp.square(tint).mean()
            )
            if weights.get("blots"):
                built = batch["drawn"][..., BUILT_CHANNELS].sum(axis=-1, keepdims=True)
                terms["blots"] = (jnp.square(tint) * built).mean()
            if weights.get("litter"):
                terms["litter"] = (jnp.square(change) * _plain(batch["drawn"])).mean()
            valid = jnp.concatenate([valid, batch["drawn_valid"]])
        total = jnp.stack([weights[name] * term for name, term in terms.items()]).sum()
        if not weights.critic:
            return total, Outcome(terms)
        drawings = jnp.concatenate([batch[name] for name in names])
        shown = [made * valid, batch["photo"] * batch["valid"], drawings]
        if "judged" in batch:
            # Hidden in the render too, or the critic would have bicycles painted on its walls.
            shown = [x * jnp.tile(batch["judged"], (len(x) // count, 1, 1, 1)) for x in shown]
        # On one grid with the critic, the network would learn a pattern that fits its stride.
        side, zoom = self.config.data.crop - _SHIFT, weights.get("zoom", 0.0)
        fake, true, drawing = (_window(key, side, zoom, x) for x in shown)
        fake, true = _graded(fake, batch), _graded(true, batch)
        fakes, trues = self.criticism.features(fake), self.criticism.features(true)
        gaps = [jnp.square(a[:count] - b).sum(-1).mean() for a, b in zip(fakes, trues, strict=True)]
        terms["features"] = jnp.stack(gaps).mean()
        fakes, trues = self.criticism.shown(fakes, fake), self.criticism.shown(trues, true)
        terms |= self.criticism.terms(variables["critic"], fakes, trues, self.regions(drawing))
        total += weights.features * terms["features"] + weights.critic * terms["adversarial"]
        return total + terms["critic"], Outcome(terms)

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        names = [name for name in ("drawn", "drawing") if name in batch]
        made = jnp.split(self.paint(variables, batch, *names), len(names))
        pairs = zip((batch[name][..., :3] for name in names), made, strict=True)
        return [*(row for pair in pairs for row in pair), batch["photo"] * batch["valid"]]

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        """Renders are scored if there are any, since they are what the network is for."""
        real = batch["photo"] * batch["valid"]
        if "drawn" in batch:
            return Validation(self.paint(variables, batch, "drawn") * batch["drawn_valid"], real)
        made = self.paint(variables, batch, "drawing") * batch["valid"]
        return Validation(made, real, {"l1": jnp.abs(made - real).mean(axis=(1, 2, 3))})

    def export(self, variables: Variables) -> PainterModel:
        params, task = jax.tree.map(jnp.asarray, variables["generator"]), self.config.task
        styles = np.asarray(variables[f"{task}_styles"], float).round(2).tolist()
        generator = self.generator.clone(dtype=jnp.float32)
        return PainterModel(generator, params, task, self.config.data.pixel_size, styles)


def _quartered(x: Features) -> Features:
    return halve(halve(x))


def _speckle(x: Features) -> Scalar:
    """Mean squares of the steps in tint between neighbours, and of chequers of 2 x 2 pixels."""
    tint, chequers = x - x.mean(axis=-1, keepdims=True), jnp.diff(jnp.diff(x, axis=1), axis=2) / 2
    steps = jnp.diff(tint, axis=1), jnp.diff(tint, axis=2), chequers
    return jnp.stack([jnp.square(step).mean() for step in steps]).sum()


def _plain(drawing: Features) -> Features:
    """1 on a street's unmarked ground, and a third on its unmarked walls, which need some shade."""
    wall, _, ground = jnp.split(drawing[..., BUILT_CHANNELS], 3, axis=-1)
    return (ground + wall / 3) * (drawing[..., MARK_CHANNELS] == 0).all(axis=-1, keepdims=True)


def _window(key: PRNGKeyArray, side: int, zoom: float, x: Features) -> Features:
    """A random square, after each axis is stretched by up to `zoom` in the logarithm."""
    if not zoom:
        return random_window(key, side, x)[0]
    stretch, place = jax.random.uniform(key, (2, 2))
    scale = jnp.maximum(jnp.exp(zoom * (2 * stretch - 1)), side / x.shape[1])
    shape, shift = (len(x), side, side, x.shape[-1]), place * (side - scale * x.shape[1])
    return jax.image.scale_and_translate(x, shape, (1, 2), scale, shift, "cubic", antialias=False)


def _graded(pictures: Features, batch: Batch) -> Features:
    """Differentiable augmentation (Zhao et al. 2020): each example's own light and saturation."""
    draws = jax.vmap(lambda key: jax.random.uniform(key, (3, 1, 1, 1)))(example_keys(batch, 9))
    light, contrast, saturation = jnp.tile(
        draws.swapaxes(0, 1) - 0.5, (1, len(pictures) // len(draws), 1, 1, 1)
    )
    grey = pictures.mean(axis=-1, keepdims=True)
    return (grey + (1 + saturation) * (pictures - grey)) * (1 + 0.5 * contrast) + 0.3 * light


def build(config: ConfigDict) -> Recipe:
    painting = Painting(config)
    optimizers = critic_optimizers(config)
    if config.loss.critic and painting.criticism.pyramid:
        optimizers["critic"] = critic_muon(config.optimizer.critic_rate)
    return Recipe(
        dataset=functools.partial(painting.data.dataset, config.data),
        init=painting.init,
        optimizers=optimizers,
        phases=[Phase("generator", tuple(optimizers), painting.loss)],
        samples=painting.samples,
        export=painting.export,
        validate=painting.validate,
        preload=painting.criticism.load if config.loss.critic else lambda: None,
    )


def evaluate(model: PainterModel, options: EvaluationOptions) -> Scores:
    """A facade or street painter is scored through its verb, and a plan painter on its crops."""
    if model.task != "plans":
        verb = "detail.facade_scores" if model.task == "facades" else "texture.street_scores"
        return scored_by(f"urbanjax.{verb}:of_model")(model, options)
    return scored_by("urbanjax.texture.street_scores:of_plans")(model, options)


_CARDS = {
    "facades": Card(
        title="A painter of facades",
        purpose="The second network of `urbanjax detail`, where `--model` names it. It paints a "
        "wall with its windows, doors, shops and ornament from their layout.",
        inputs="`urbanjax.views.facade_drawings.draw` makes its input from CMP's labels and a "
        "style, which `measure` takes from a photo.",
        limits="Photos have no scale, so a usual storey is taken to be 3 m high. It paints shade "
        "into the texture, and no single bricks.",
        samples="The rows show drawings, the network's paintings, and the photos.",
    ),
    "streets": Card(
        title="A painter of street panoramas",
        purpose="The network of `urbanjax texture`, where `--style` names it. It paints panoramas "
        "of a city model in flat colours, and continues what earlier viewpoints painted.",
        inputs="`urbanjax.views.street_drawings` makes its input. Each house's flat colours are "
        "those of a patch of a training photo.",
        limits="Its photos are model-labelled. It paints shade into the texture, and no single "
        "bricks. What it paints is invented, and says nothing about the real buildings.",
        samples="The rows show renders, their paintings, drawings of photos, their paintings, "
        "and those photos.",
    ),
    "plans": Card(
        title="A painter of roofs and yards",
        purpose="It paints roofs for `urbanjax detail`, and for `urbanjax texture` also the "
        "ground that no street sees.",
        inputs="`urbanjax.views.plan_drawings.draw` makes its input. Each roof's flat colour is "
        "that of a roof in the training photos.",
        limits="It sees no single tiles, and paints bushes and skylights flat.",
        samples="The rows show drawings, the network's paintings, and the photos.",
    ),
}


def card(config: dict[str, Any]) -> Card:
    words = _CARDS[config["task"]]
    return words._replace(
        purpose=f"{words.purpose} It is urbanjax's own addition.",
        data=tuple(filter(None, map(config["data"].get, ("photos", "ground_floors")))),
        variant=f",{config['task']}",
        implied={"loss.bounded": False, "loss.blots": 0.0, "loss.zoom": 0.0, "model.pyramid": False}
        | {"loss.vit": 0, "loss.litter": 0.0}
        | ({"data.fronts": 0.0, "data.white": 0.0} if "renders" in config["data"] else {})
        | ({"data.trimmed": False, "loss.open_wall": 0.0} if config["task"] == "facades" else {})
        | ({"loss.speckle": 0.0} if config["task"] == "plans" else {"data.tidy": False}),
    )
