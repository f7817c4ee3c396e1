"""Aerial photos with their roofs marked. Green and paving are told apart by their colour.

Beside `NAME.jpg` lies `NAME_roof.png`, which is white on roofs, or `NAME_boxes.png`, which is
white on boxes around buildings.
"""

import functools
from pathlib import Path
from typing import Any

import grain
import numpy as np
from jaxtyping import Float
from PIL import Image
from scipy import ndimage

from urbanjax.data.pictures import last_tenth
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.data.splits import by_split
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.images import list_images, load_image
from urbanjax.pixels import to_signed
from urbanjax.progress import log, track
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import Labels
from urbanjax.views import plan_drawings
from urbanjax.views.conditioning import Picture
from urbanjax.views.flat_colours import flat_colours
from urbanjax.views.plan_drawings import GROUND, PLANT, ROOF

Aerial = tuple[Picture, Labels]
_ENDINGS = ("_roof", "_boxes")
_REACH = {ROOF: 6.0, GROUND: 12.0, PLANT: 16.0}  # Pixels.


@functools.lru_cache(2)
def _open(source: str, split: str) -> list[Aerial]:
    if source == "synthetic":
        log.info("Aerial photos for %s: synthetic, drawn procedurally", split)
        return [_drawn(seed + 10 * (split == "train")) for seed in range(3)]
    found: list[Aerial] = []
    for folder in map(local_folder, [source] if Path(source).exists() else source.split(",")):
        paths = list_images(folder)
        masks = {
            p.with_name(p.stem.rpartition("_")[0]): p for p in paths if p.stem.endswith(_ENDINGS)
        }
        photos = [path for path in paths if path.with_suffix("") in masks]
        if not photos:
            raise InputError(f"{folder}: has no photo with a mask; put NAME_roof.png beside each")
        for path in track(by_split(folder, photos).part(split, last_tenth), "Aerial photos"):
            found.append(_labelled(path, masks[path.with_suffix("")]))
    return found


def _labelled(path: Path, mask_path: Path) -> Aerial:
    photo, marked = load_image(path), load_image(mask_path).max(axis=-1) > 127
    if marked.shape != photo.shape[:2]:
        raise InputError(f"{mask_path}: has another size than {path.name}; draw it on that photo")
    soft = ndimage.uniform_filter(photo.astype(np.float32), (3, 3, 0))
    if mask_path.stem.endswith("_boxes"):
        marked = _roofs_in(marked, soft)
    roofs = ndimage.binary_fill_holes(ndimage.minimum_filter(ndimage.maximum_filter(marked, 7), 7))
    # Haze tints a whole photo, so it is balanced on its palest parts, which are mostly paving.
    pale = soft[soft.min(axis=-1) >= np.percentile(soft.min(axis=-1)[::3, ::3], 85)].mean(axis=0)
    gains = (pale.mean() / np.maximum(pale, 1)).clip(0.9, 1.1)
    red, green, blue = np.moveaxis(soft * gains, -1, 0)
    leafy = ndimage.uniform_filter((2 * green - red - blue) / (green + 20), 5) > 0.09
    kinds = np.select([roofs, leafy], [ROOF, PLANT], GROUND).astype(np.uint8)
    return (photo * gains).clip(0, 255).astype(np.uint8), kinds


def _roofs_in(boxes: Mask, soft: Float[np.ndarray, "h w 3"]) -> Mask:
    """What has the colour of the middle of its box."""
    parts, depth = ndimage.label(boxes)[0], ndimage.distance_transform_cdt(boxes)
    roofs = np.zeros_like(boxes)
    for number, at in enumerate(ndimage.find_objects(parts), 1):
        own = parts[at] == number
        usual = np.median(soft[at][own & (depth[at] >= 0.6 * depth[at][own].max())], axis=0)
        roofs[at] |= own & (np.abs(soft[at] - usual).max(axis=-1) < 18)
    return ndimage.maximum_filter(ndimage.minimum_filter(roofs, 9), 9)


def _drawn(seed: int) -> Aerial:
    """Random squares: a stand-in, so that the config just runs."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice([ROOF, GROUND, PLANT], (12, 12)).repeat(32, axis=0).repeat(32, axis=1)
    colours = np.zeros((ROOF + 1, 3))
    colours[[ROOF, GROUND, PLANT]] = (140, 90, 70), (130, 130, 130), (80, 110, 60)
    photo = colours[kinds] + rng.normal(0, 8, (*kinds.shape, 1))
    return photo.astype(np.uint8), kinds.astype(np.uint8)


def styles(options: Any, count: int) -> Float[np.ndarray, "count 7"]:
    """The colours of the roofs, as `views.surfaces` describes them."""
    rows = []
    for photo, kinds in _open(options["photos"], "train"):
        parts, _ = ndimage.label(kinds == ROOF)
        for number, at in enumerate(ndimage.find_objects(parts), 1):
            if len(pixels := photo[at][parts[at] == number]) > 400:
                # The brighter half is the side that the sun is on.
                lit = pixels[pixels.sum(axis=1) >= np.median(pixels.sum(axis=1))]
                rows.append([ROOF, *np.tile(to_signed(np.median(lit, axis=0)), 2)])
    if not rows:
        raise InputError(f"{options['photos']}: has no roof of over 400 pixels; check the masks")
    return np.resize(np.random.default_rng(0).permutation(rows), (count, 7)).astype(np.float32)


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    photos = grain.MapDataset.source(_open(options["photos"], split))
    return unpaired(seed, (photos, functools.partial(_example, options=options)))


def _example(aerial: Aerial, rng: np.random.Generator, options: Any) -> Example:
    """Turned at random, and mostly centred on a roof."""
    (photo, kinds), side = aerial, options["crop"]
    y, x = rng.integers(kinds.shape, size=(30, 2)).T
    at = np.argmax(kinds[y, x] == ROOF) if rng.random() < 0.6 else 0
    margin = np.minimum(0.7 * side, np.array(kinds.shape) / 2)
    row, column = np.clip((y[at], x[at]), margin, kinds.shape - margin)
    turn = np.exp(2j * np.pi * rng.random() + options["jitter"] * rng.random())
    start = column + 1j * row - turn * (1 + 1j) * side / 2
    affine = turn.real, -turn.imag, start.real, turn.imag, turn.real, start.imag
    photo, kinds = (
        np.asarray(
            Image.fromarray(values).transform((side, side), Image.Transform.AFFINE, affine, way)
        )
        for values, way in ((photo, Image.Resampling.BICUBIC), (kinds, Image.Resampling.NEAREST))
    )
    gains = np.exp(options["tint"] * (rng.normal(-1) + rng.normal(0, 0.3, 3)))
    levels = (photo * gains.astype(np.float32)).clip(0, 255)
    colours, excess = flat_colours(levels, kinds, _REACH)
    shadows = ndimage.binary_opening(excess < -0.3, np.ones((4, 4)))
    return {
        "drawing": plan_drawings.draw(kinds, to_signed(colours), shadows),
        "style": np.ones(1, np.float32),
        "photo": to_signed(levels),
        "valid": (kinds[..., None] > 0).astype(np.float32),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }
