"""Examples for FrankenGAN's networks: a sketch, and the picture or labels to make of it."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import grain
import numpy as np
from PIL import Image

from urbanjax.data.chains import fitted_roofs, fronts, materials, roofs, windows
from urbanjax.data.chains.packed import pack
from urbanjax.data.chains.pairs import Pair, squared
from urbanjax.data.pipeline import Cached, unpaired
from urbanjax.data.records import Example
from urbanjax.pixels import to_signed
from urbanjax.views.conditioning import TASKS, Sketch, channels

_SOURCES: dict[str, tuple[Callable, Callable]] = {
    "facades": (fronts.open_fronts, fronts.draw),
    "windows": (windows.open_windows, windows.draw),
    "panes": (lambda *_: range(1000), windows.draw_labels),
    "roofs": (roofs.open_roofs, roofs.draw),
    "materials": (materials.open_materials, materials.draw),
}


def dataset(
    task: str,
    options: Any,
    lean: bool,
    split: str,
    seed: int,
    relabel: Callable[[Sketch, np.random.Generator], Sketch] | None = None,
) -> grain.MapDataset:
    """Endless squares: `inputs`, `mask`, `target`, its `style` picture, and any `classes`.

    `options` is the `data` part of `configs/bicycle.py`. `relabel` changes each sketch.
    """
    open_, draw = _SOURCES[TASKS[task].data]
    items = open_(task, options, split)
    source = grain.MapDataset.source(Cached(items))

    def augment(item: Any, rng: np.random.Generator) -> Example:
        pair = draw(task, options, item, rng)
        if relabel:  # With numbers of its own, so that the crop stays the same.
            pair = pair._replace(sketch=relabel(pair.sketch, copy.deepcopy(rng)))
        return _example(task, pair, options["size"], lean, rng)

    return unpaired(seed + (split == "validation"), (source, augment))


def can_pack(task: str, options: Any, lean: bool) -> bool:
    """Whether the examples are whole facades or roofs, with the paper's channels."""
    whole = TASKS[task].data in ("facades", "roofs") and not options["pixel_size"]
    return whole and not lean and not (task == "roof_labels" and options.get("peaks", True))


def packed_dataset(task: str, options: Any, seed: int) -> grain.MapDataset:
    """Endless training examples for `packed.unpack`, where `can_pack` allows."""
    if TASKS[task].data == "roofs":
        items: Any = fitted_roofs.open_fitted(task, options, "train")
        augment = functools.partial(fitted_roofs.packed, task, options)
    else:
        items = fronts.open_fronts(task, options, "train")
        augment = functools.partial(_packed_front, task, options)
    return unpaired(seed, (grain.MapDataset.source(items), augment))


def _packed_front(task: str, options: Any, front: Any, rng: np.random.Generator) -> Example:
    return pack(task, fronts.draw(task, options, front, rng), options["size"], rng)


def _example(task: str, pair: Pair, size: int, lean: bool, rng: np.random.Generator) -> Example:
    palette, mask = TASKS[task].palette, pair.sketch.mask
    picture = np.array(palette.colours, np.uint8).take(pair.target, 0) if palette else pair.target
    picture = picture if mask.all() else picture * mask[..., None]
    # Overshooting and clipping makes a crop at the edge as likely as one in the middle.
    room = np.maximum(np.array(mask.shape) - size, 0)
    top, left = rng.integers(-room // 4, room + room // 4 + 1).clip(0, room)

    at = np.s_[top : top + size, left : left + size]
    shown = picture if pair.style is None else pair.style
    style = np.asarray(Image.fromarray(shown).resize((size, size), Image.Resampling.BILINEAR))
    example = {
        "inputs": squared(channels(task, pair.sketch, lean, at), size),
        "mask": squared(mask[at], size)[..., None],
        "target": to_signed(squared(picture[at], size)),
        "style": to_signed(style),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }
    if palette:
        example["classes"] = squared(pair.target[at].astype(np.int32), size)
    return example
