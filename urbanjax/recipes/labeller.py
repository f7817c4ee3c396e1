"""A network that labels photos, on the features of ResNet-18. It is our addition."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray
from ml_collections import ConfigDict

from urbanjax.data import labelled_crops
from urbanjax.nets.labeller import Labeller, trunk_of
from urbanjax.nets.layers import Features, blur_up, halve
from urbanjax.pixels import to_signed
from urbanjax.pretrained.cards import Card
from urbanjax.pretrained.labeller_model import PALETTES, LabellerModel
from urbanjax.pretrained.networks import load_backbone
from urbanjax.progress import track
from urbanjax.recipes.base import (
    Batch,
    EvaluationOptions,
    Outcome,
    Phase,
    Recipe,
    Scores,
    Validation,
    Variables,
)
from urbanjax.recipes.flow import Scalar, falling_rate
from urbanjax.recipes.muon import muon
from urbanjax.urban.labels import resize_nearest

_LEARNING = ("layer2", "layer3")  # The stages before them cost the most, and gain the least.
_FEW = 50  # A class with fewer pixels than this in a crop counts less.


class Labelling:
    def __init__(self, config: ConfigDict) -> None:
        self.config, self.palette = config, PALETTES[config.task]
        dtype = jnp.bfloat16 if config.bfloat16 else jnp.float32
        self.generator = Labeller(
            len(self.palette), config.model.width, config.model.repeats, dtype
        )

    def init(self, key: PRNGKeyArray, batch: Batch) -> Variables:
        trunk = trunk_of(load_backbone("resnet18").layers)
        params = {"head": self.generator.init(key, batch["photo"][:1], trunk)["params"]}
        return {"generator": params | ({"trunk": trunk} if self.config.model.tuned else {})}

    def logits(self, variables: Variables, batch: Batch) -> Any:
        params = variables["generator"]
        trunk = {
            name: layer if name.startswith(_LEARNING) else jax.lax.stop_gradient(layer)
            for name, layer in params.get("trunk", {}).items()
        } or trunk_of(load_backbone("resnet18").layers)
        return self.generator.apply({"params": params["head"]}, batch["photo"], trunk)

    def errors(self, variables: Variables, batch: Batch) -> Float[Array, " n"]:
        """Each example's weighted cross-entropy, in which an unlabelled pixel counts as 0."""
        return _cross_entropy(self.logits(variables, batch), self._wanted(batch), batch["weights"])

    def _wanted(self, batch: Batch) -> Features:
        return halve(jax.nn.one_hot(batch["labels"], len(self.palette)))

    def loss(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        logits, wanted = self.logits(variables, batch), self._wanted(batch)
        entropy = _cross_entropy(logits, wanted, batch["weights"]).mean()
        if not (weight := self.config.get("loss", {}).get("overlap", 0)):
            return entropy, Outcome({})
        overlap = overlap_loss(jax.nn.softmax(logits), wanted).mean()
        return entropy + weight * overlap, Outcome({"overlap": overlap})

    def validate(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> Validation:
        return Validation(errors={"cross_entropy": self.errors(variables, batch)})

    def samples(self, variables: Variables, batch: Batch) -> Sequence[Features]:
        colours = to_signed(jnp.array([*self.palette.colours, (0, 0, 0)]))
        found = blur_up(self.logits(variables, batch)).argmax(axis=-1)
        return batch["photo"], colours[found], colours[batch["labels"]]

    def export(self, variables: Variables) -> LabellerModel:
        params = jax.tree.map(jnp.asarray, variables["generator"])
        generator = self.generator.clone(dtype=jnp.float32)
        return LabellerModel(generator, params, self.config.task, self.config.data.pixel_size)


def _cross_entropy(logits: Features, wanted: Features, weights: Array) -> Float[Array, " n"]:
    terms = wanted * jax.nn.log_softmax(logits)
    return -(terms.mean(axis=(1, 2)) * weights).sum(axis=-1)


def overlap_loss(chances: Features, wanted: Features) -> Float[Array, " n"]:
    """1 less the soft Dice coefficient (Milletari et al. 2016), over the classes that a crop has.

    Like the mean IoU, it counts a small class as much as a large one. Where `wanted` is all zero,
    a pixel is unlabelled and is left out.
    """
    chances *= wanted.sum(axis=-1, keepdims=True)
    both, found, given = (x.sum(axis=(1, 2)) for x in (chances * wanted, chances, wanted))
    present = jnp.minimum(given / _FEW, 1)
    misses = 1 - 2 * both / jnp.maximum(found + given, 1)
    return (present * misses).sum(axis=-1) / jnp.maximum(present.sum(axis=-1), 1)


def _optimizer(options: ConfigDict) -> optax.GradientTransformation:
    """The trunk's batch norms are folded into its kernels, so each steps by a share of its size."""
    rate = falling_rate(options)
    share = options.trunk_rate / options.learning_rate
    trunk = optax.chain(
        optax.scale_by_adam(b2=0.99),
        optax.scale_by_param_block_rms(),
        optax.scale_by_learning_rate(lambda n: share * rate(n) * jnp.minimum(n / 200, 1)),
    )
    return optax.partition({"head": muon(rate), "trunk": trunk}, lambda x: {k: k for k in x})


def build(config: ConfigDict) -> Recipe:
    labelling = Labelling(config)
    return Recipe(
        dataset=functools.partial(labelled_crops.dataset, config.task, config.data),
        init=labelling.init,
        optimizers={"generator": _optimizer(config.optimizer)},
        phases=[Phase("generator", ("generator",), labelling.loss)],
        samples=labelling.samples,
        export=labelling.export,
        validate=labelling.validate,
        headline="cross_entropy",
        preload=functools.partial(load_backbone, "resnet18"),
    )


def evaluate(model: LabellerModel, options: EvaluationOptions) -> Scores:
    """`accuracy`, each class's IoU and their mean `iou`, over the whole validation photos."""
    assert model.training
    data = model.training["config"]["data"]
    data = data | ({"facades": options.facades} if options.facades else {})
    photos = labelled_crops.open_labelled(model.task, data, "validation")[: options.count]
    classes = len(model.palette)
    table: Any = np.zeros(classes**2, int)
    for image, labels, zoom in track(photos, "Scoring"):
        width, height = (max(round(side * zoom), 1) for side in image.size)
        ids = model(np.asarray(image), (width, height))
        found = resize_nearest(model.palette.indices(ids), *labels.shape)
        table += np.bincount((labels.astype(int) * classes + found)[labels >= 0], None, classes**2)
    table = table.reshape(classes, classes)
    hits, present = np.diag(table), table.sum(axis=1) > 0
    ious = hits / np.maximum(table.sum(axis=0) + table.sum(axis=1) - hits, 1)
    by_class = {name: float(ious[i]) for i, name in enumerate(model.palette.names) if present[i]}
    accuracy, mean = float(hits.sum() / table.sum()), float(ious[present].mean())
    return {"iou": mean, "accuracy": accuracy, "classes": by_class, "photos": len(photos)}


def card(config: dict[str, Any]) -> Card:
    data, shared = config["data"], "Call it on an RGB picture of any size. It returns "
    samples = "The rows show photos, the network's labels, and the given ones."
    if config["task"] == "facades":
        return Card(
            title="A labeller of facades",
            purpose="It finds the windows, doors and ornament in a rectified photo, for "
            "`urbanjax detail --style` and `urbanjax repair`. It is urbanjax's own addition.",
            inputs=f"{shared}CMP's class ids, and expects {data['pixel_size']:g} m a pixel. "
            "`urbanjax.detail.labelling.label_photo` finds the scale.",
            limits="It takes everything for part of a facade, also sky and trees. Its trunk "
            "began as timm's `resnet18.a1_in1k` (Apache 2.0).",
            data=(data["facades"],),
            samples=samples,
            variant=",facades",
        )
    return Card(
        title="A labeller of street photos",
        purpose="It tells sky, buildings, ground, plants, vehicles and people, and the camera's "
        "rig apart, for masking training photos and for finding what hides a facade. It is "
        "urbanjax's own addition.",
        inputs=f"{shared}indices into `urbanjax.urban.labels.SCENE`.",
        limits="It learned from boxes that are model-labelled and keep clear of outlines, so its "
        "edges are loose, and it has seen few people and no night. It downloads ResNet-18.",
        data=(data["photos"], data["boxes"]),
        samples=samples,
        variant=",scenes",
    )
