"""A labeller's examples: crops of photos, with a class for each pixel that has one."""

import functools
from typing import Any, NamedTuple

import grain
import numpy as np
from jaxtyping import Float
from PIL import Image
from scipy import ndimage

from urbanjax.data.boxed_photos import load_boxed
from urbanjax.data.chains.fronts import open_fronts
from urbanjax.data.facades import split_pairs
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.errors import InputError
from urbanjax.nets.labeller import CELL
from urbanjax.pixels import to_signed
from urbanjax.pretrained.labeller_model import PALETTES
from urbanjax.urban.elements import CMP_ID, FLOOR
from urbanjax.urban.labels import SCENE, Labels
from urbanjax.urban.procedural.facades import draw_facade
from urbanjax.views.conditioning import Picture


class Photo(NamedTuple):
    """`labels` are indices, and -1 where unknown. `zoom` brings it to the network's scale."""

    image: Image.Image
    labels: Labels
    zoom: float


def open_labelled(task: str, options: Any, split: str) -> list[Photo]:
    """`options` is the `data` part of `configs/labeller.py`."""
    if task == "facades":
        # CMP's background holds other facades too, so it is no class that a crop could tell.
        return [
            Photo(
                front.image,
                np.where(front.labels == CMP_ID["background"], 0, front.labels).astype("i1") - 1,
                FLOOR / front.rhythm.floor / options["pixel_size"],
            )
            for front in open_fronts("facade_labels", options, split)
        ]
    if options["photos"] == "synthetic":
        boxed = list(map(_drawn_scene, range(10)))
    else:
        boxed = load_boxed(options["boxes"], options["photos"])
    return [Photo(Image.fromarray(x), labels, 1.0) for x, labels in split_pairs(boxed, split)]


def dataset(task: str, options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless crops: `photo`, `labels`, and the `weights` of the classes, larger for rare ones."""
    if options.crop % CELL or options.crop < CELL:
        raise InputError(f"config.data.crop: is {options.crop}; give a multiple of {CELL}")
    photos, classes = open_labelled(task, options, split), len(PALETTES[task])
    counts = sum(np.bincount(p.labels[::3, ::3].ravel() + 1, minlength=classes + 1) for p in photos)
    shares = np.maximum(counts[1:] / counts[1:].sum(), 1e-3)  # type: ignore[index]
    weights = shares**-options.balance / (shares ** (1 - options.balance)).sum()
    draw = functools.partial(_example, photos=photos, options=options, weights=weights)
    return unpaired(seed, (grain.MapDataset.range(len(photos)), draw))


def _example(
    index: int,
    rng: np.random.Generator,
    photos: list[Photo],
    options: Any,
    weights: Float[np.ndarray, " classes"],
) -> Example:
    photo, labels = _crop(photos[index], rng, options)
    if rng.random() < options.pasted:
        # Boxes keep clear of outlines. A pasted shape shows that a class ends where its look does.
        other, shape = _crop(photos[rng.integers(len(photos))], rng, options), _shape(rng, labels)
        photo = np.where(shape[..., None], other[0], photo)
        labels = np.where(shape, other[1], labels)
    return {"photo": to_signed(photo), "labels": labels, "weights": weights.astype(np.float32)}


def _crop(photo: Photo, rng: np.random.Generator, options: Any) -> tuple[Picture, Labels]:
    """About a labelled pixel, stretched, mirrored and graded at random."""
    side, size = options.crop, np.array(photo.image.size)
    zoom = photo.zoom * np.exp(options.jitter * (rng.uniform(-1, 1) + rng.uniform(-0.3, 0.3, 2)))
    span = np.minimum(side / zoom, size)
    tries = rng.integers(size, size=(16, 2))
    middle = tries[np.argmax(photo.labels[tries[:, 1], tries[:, 0]] >= 0)]
    corner = (middle - span / 2).clip(0, size - span)
    box = (*corner, *np.minimum(corner + span, size))
    width, height = np.maximum(span * zoom, 1).round().astype(int).tolist()
    x, y = (
        (start + (np.arange(n) + 0.5) * length / n).astype(int)
        for start, length, n in zip(corner, span, (width, height), strict=True)
    )
    picture, labels = np.zeros((side, side, 3), np.uint8), np.full((side, side), -1, np.int8)
    part = photo.image.resize((width, height), Image.Resampling.BICUBIC, box)
    picture[:height, :width] = _graded(part, rng, options.tint)
    labels[:height, :width] = photo.labels[y][:, x]
    flip = np.s_[:, :: rng.choice([1, -1])]
    return picture[flip], labels[flip]


def _graded(picture: Image.Image, rng: np.random.Generator, amount: float) -> Picture:
    gains = np.exp(amount * (rng.normal() + rng.normal(0, 0.35, 3)))
    curve = (np.arange(256) / 255) ** np.exp(amount * rng.normal())
    table = (255 * gains[:, None] * curve).clip(0, 255).astype(np.uint8)
    return np.asarray(picture.point(table.ravel().tolist()))


def _shape(rng: np.random.Generator, like: Labels) -> np.ndarray:
    """Blobs, or a skyline."""
    side = len(like)
    if rng.random() < 0.5:
        return ndimage.zoom(rng.normal(size=(4, 4)), side / 4, order=2) > 0
    knots = np.sort(rng.uniform(0, side, 8))
    return np.arange(side)[:, None] < np.interp(np.arange(side), knots, rng.uniform(0, side, 8))


def _drawn_scene(seed: int) -> tuple[Picture, Labels]:
    """A drawn facade between a sky and a road: a stand-in, so that the config just runs."""
    picture, labels = draw_facade(seed, 64, 64)[0], np.full((64, 64), 1, np.int8)
    for rows, name in ((np.s_[:16], "sky"), (np.s_[-12:], "ground")):
        labels[rows] = SCENE.names.index(name)
        picture[rows] = SCENE.colours[SCENE.names.index(name)]
    return picture, labels
