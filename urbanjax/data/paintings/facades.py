"""Labelled facades at one scale, with what stands before them masked."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import grain
import numpy as np
from PIL import Image
from scipy import ndimage

from urbanjax.data.chains.fronts import UrbanjaxFronts, open_photos
from urbanjax.data.ground_floors import open_ground_floors
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.data.scenes_in_photos import blank_margins, occluders_in, odd_patches, scene_labeller
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.images import resize
from urbanjax.pixels import to_signed
from urbanjax.urban.elements import CMP_ID, FLOOR, Mask, find_boxes, rhythm
from urbanjax.urban.labels import CMP, Labels, Palette, resize_nearest
from urbanjax.views import facade_drawings
from urbanjax.views.conditioning import Picture
from urbanjax.views.facade_drawings import REACH, Style

_LONGEST, _HIDDEN = 768, 256
_MOST_ZOOM = 1.8  # A photo that must be enlarged more would teach blur.
_HEADROOM = 0.4  # Metres over the highest element, beyond which "wall" is mostly roof or sky.
_CUT_SHORT = 0.25  # The share of crops whose wall is said to end just above them.


class UrbanjaxMaskedFronts(UrbanjaxFronts):
    """`labels` have `_HIDDEN` added wherever a plant, a vehicle or a person stands in front."""

    @staticmethod
    def _load(pair: tuple[Path, Path], size: int, palette: Palette) -> Iterator[Example]:
        for example in UrbanjaxFronts._load(pair, size, palette):
            hidden = ndimage.maximum_filter(
                occluders_in(example["image"], scene_labeller(), 0.7), 5
            )
            yield example | {"labels": example["labels"] + (_HIDDEN * hidden).astype(np.uint16)}


class Facade(NamedTuple):
    """At the painter's scale, to which it was enlarged by `zoom`. `above` metres are cut off."""

    photo: Picture
    labels: Labels
    valid: Mask
    style: Style
    zoom: float
    above: float = 0.0


@functools.lru_cache(2)
def _open(
    source: str, pixel_size: float, masked: bool, tidy: bool, split: str, trimmed: bool
) -> list[Facade]:
    if source == "synthetic" or not masked:
        examples = open_photos({"facades": source}, split)
    else:
        examples = UrbanjaxMaskedFronts.open_named(
            split, [source], 0, lambda: UrbanjaxMaskedFronts(local_folder(source), _LONGEST, CMP)
        )
    facades = []
    for example in examples:
        labels = (example["labels"] % _HIDDEN).astype(np.uint8)
        if trimmed and np.mean(labels == CMP_ID["shop"]) > 0.6:  # A slip of the labelling.
            continue
        found = rhythm(find_boxes(labels == CMP_ID["window"], 9))
        if found and (zoom := FLOOR / found.floor / pixel_size) <= _MOST_ZOOM:
            shape = [max(round(side * zoom), 2) for side in labels.shape]
            valid = (example["labels"] < _HIDDEN) & (labels != CMP_ID["background"])
            labels, valid = (resize_nearest(x, *shape) for x in (labels, valid))
            photo = resize(example["image"], *shape[::-1])
            if trimmed:
                valid &= ~blank_margins(photo)
                top = _top_row(labels, round(_HEADROOM / pixel_size))
                photo, labels, valid = photo[top:], labels[top:], valid[top:]
            valid &= ~odd_patches(photo, valid & (labels == CMP_ID["facade"])) if tidy else True
            style = facade_drawings.measure(photo, labels, valid)
            facades.append(Facade(photo, labels, valid, style, zoom))
    if not facades:
        raise InputError(
            f"{source}: has no facade with rows of windows (class 3) that are "
            f"{FLOOR / pixel_size / _MOST_ZOOM:.0f} pixels apart or more; give larger photos"
        )
    return facades


def _top_row(labels: Labels, headroom: int) -> int:
    """Where the wall ends, since CMP's class for walls takes in roofs too.

    That is at a moulding in the upper third, or else `headroom` pixels over the highest element.
    """
    highest = (labels > CMP_ID["facade"]).any(axis=1).argmax()
    eaves = (labels[: len(labels) // 3] == CMP_ID["molding"]).mean(axis=1) > 0.4
    return int(max(highest - headroom, eaves.argmax()))


@functools.lru_cache(2)
def _ground_floors(source: str, pixel_size: float, split: str) -> list[Facade]:
    facades = []
    for example in open_ground_floors(source, pixel_size, split):
        photo, labels, valid = example["image"], example["labels"], example["hidden"] == 0
        valid &= ~odd_patches(photo, valid & (labels == CMP_ID["facade"]))
        style = facade_drawings.measure(photo, labels, valid)
        facades.append(Facade(photo, labels, valid, style, 1.0, 2 * FLOOR))
    return facades


def open_facades(options: Any, split: str) -> list[Facade]:
    """`options` is the `data` part of `configs/painter.py`."""
    return _open(
        options["photos"],
        options["pixel_size"],
        options["masked"],
        options.get("tidy", False),
        split,
        options.get("trimmed", False),
    )


def styles(options: Any, count: int) -> np.ndarray:
    """Of the training photos that are sharpest and not dark, in turn."""
    facades = open_facades(options, "train")
    ranked = sorted(facades, key=lambda f: (f.style[:3].mean() < -0.3, f.zoom > 1.25))
    return np.array([ranked[i % len(ranked)].style for i in range(count)])


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless crops. A photo of a ground floor is drawn as often as one of a whole facade."""
    facades = open_facades(options, split)
    if source := options.get("ground_floors"):
        facades = facades + _ground_floors(source, options["pixel_size"], split)
    draw = functools.partial(_example, options=options)
    return unpaired(seed, (grain.MapDataset.source(facades), draw))


def _example(facade: Facade, rng: np.random.Generator, options: Any) -> Example:
    side, (height, width) = options["crop"], facade.labels.shape
    step = np.exp(options["jitter"] * rng.uniform(-1, 1, 2))  # The photo's pixels in one of ours.
    room = np.maximum(np.array([height, width]) - side * step, 0)
    # Drawn from beyond the edges too, or doors and eaves would seldom be seen.
    top, left = ((room + side / 2) * rng.random(2) - side / 4).clip(0, room)
    y, x = (
        start + (np.arange(-REACH, side + REACH) + 0.5) * by
        for start, by in zip((top, left), step, strict=True)
    )
    x = x[:: rng.choice([1, -1])]
    rows, columns = y.astype(int).clip(0, height - 1), x.astype(int).clip(0, width - 1)
    gains = np.exp(options["tint"] * (rng.normal(0.3) + rng.normal(0, 0.4, 3)))
    style, inner = facade_drawings.graded(facade.style, gains), np.s_[REACH:-REACH]
    up, down = (np.stack([height - y, y]) * options["pixel_size"])[..., None]
    down += facade.above
    # Trimming leaves no bare wall near a top, and gables are little else.
    if options.get("trimmed") and rng.random() < _CUT_SHORT:
        down -= down[REACH]
    drawing = facade_drawings.draw(facade.labels[rows][:, columns], style, up, down)
    across = x[REACH + 1] - x[REACH]
    affine = across, 0, x[REACH] - across / 2, 0, step[0], top
    photo = Image.fromarray(facade.photo).transform(
        (side, side), Image.Transform.AFFINE, affine, Image.Resampling.BICUBIC
    )
    valid = facade.valid[rows][:, columns] & (y < height)[:, None] & (x < width)
    return {
        "drawing": drawing[inner, inner],
        "style": style,
        "photo": to_signed((np.asarray(photo) * gains.astype(np.float32)).clip(0, 255)),
        "valid": valid[inner, inner, None].astype(np.float32),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }
