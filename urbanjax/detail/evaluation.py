"""One network of the chains, scored on its own validation data."""

import functools
from typing import Any

import numpy as np

from urbanjax.data import chains
from urbanjax.detail.chained import FIRST, relabelled
from urbanjax.errors import InputError
from urbanjax.pixels import to_uint8
from urbanjax.pretrained import BicycleModel, load_model
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.training.evaluation import PictureSets, few_at_a_time, picture_count, training_data
from urbanjax.training.fid import Fid
from urbanjax.views.conditioning import TASKS


def of_model(model: BicycleModel, options: EvaluationOptions) -> Scores:
    """`evaluate` on the data that `model` was trained on, or on `options.facades`."""
    if not (data := training_data(model)):
        raise InputError("the model does not say what it was trained on; name its run")
    data = data | ({"facades": options.facades} if options.facades else {})
    config, first = model.training["config"] if model.training else {}, None
    if model.task in FIRST and (options.partner or config.get("chained")):
        first = load_model(
            options.partner or config.get("partner") or FIRST[model.task], BicycleModel
        )
        if first.task != FIRST[model.task]:
            raise InputError(f"--partner: is a {first.task} network; give {FIRST[model.task]}")
    return evaluate(model, data, picture_count(model, options, 96), options.fid, first)


def evaluate(
    model: BicycleModel,
    options: Any,
    count: int = 96,
    fid: Fid | None = None,
    first: BicycleModel | None = None,
) -> dict[str, Any]:
    """`kd_dino` of outputs in random styles, and errors in each example's own style.

    Labels get `accuracy` and the mean `iou`, and are painted in their colours for `kd_dino`.
    Pictures get `l1`, in levels of 255, and also `fd_vgg`. Scores ending in `_mean_colour` are of
    each shape in the mean colour of its photo.

    Args:
        model: What to score.
        options: The `data` part of `configs/bicycle.py`.
        count: Validation examples.
        fid: Adds FID, for pictures.
        first: The label network of a texture network's chain. Its labels replace the true ones.
    """
    relabel = functools.partial(relabelled, first) if first else None
    examples = chains.dataset(
        model.task, options, model.generator.lightweight, "validation", 1, relabel
    )
    palette, rng = TASKS[model.task].palette, np.random.default_rng(0)
    sets = PictureSets() if palette else PictureSets(min(32, model.size), fid)
    classes = len(palette or ())
    table, error, pixels = np.zeros((classes, classes), int), 0.0, 0
    for batch in few_at_a_time(examples, count):
        inputs, inside = batch["inputs"], batch["mask"][..., 0]
        styles, real = (to_uint8(batch[name]) for name in ("style", "target"))
        own = model.on_channels(inputs, np.array([model.encode(style) for style in styles]))
        random = model.on_channels(inputs, np.array([model.random_style(rng) for _ in real]))
        if palette:
            random = np.array(palette.colours, np.uint8)[random]
            np.add.at(table, (batch["classes"][inside], own[inside]), 1)
        else:
            error += np.abs(own[inside] - real[inside].astype(float)).mean(axis=-1).sum()
            pixels += inside.sum()
            area = batch["mask"].sum(axis=(1, 2), keepdims=True)
            means = (real * batch["mask"]).sum(axis=(1, 2), keepdims=True) // np.maximum(area, 1)
            sets.add(flat=means.astype(np.uint8) * batch["mask"])
        sets.add(made=random * batch["mask"], real=real)
    found = sets.compare("made", "real")
    if palette:
        hits, union = np.diag(table), table.sum(0) + table.sum(1) - np.diag(table)
        found["accuracy"] = hits.sum() / table.sum()
        found["iou"] = np.mean(hits[union > 0] / union[union > 0])
    else:
        found["l1"] = error / pixels
        flat = sets.compare("flat", "real")
        found |= {f"{k}_mean_colour": flat[k] for k in ("kd_dino", "fd_vgg") if k in flat}
    return {name: float(value) for name, value in found.items()} | {"examples": count}
