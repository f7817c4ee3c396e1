"""Crops of street panoramas, centred on the city, and crops of renders beside them."""

import functools
from collections.abc import Sequence
from typing import Any

import grain
import numpy as np
from jaxtyping import Float, Int
from PIL import Image
from scipy import ndimage

from urbanjax.data.paintings.street_fronts import sketched
from urbanjax.data.paintings.street_photos import RIG, levelled, open_street_photos
from urbanjax.data.paintings.street_renders import UrbanjaxFlatStreets
from urbanjax.data.pipeline import Cached, unpaired
from urbanjax.data.records import Example
from urbanjax.errors import InputError
from urbanjax.pixels import to_signed
from urbanjax.views import street_drawings
from urbanjax.views.flat_colours import flat_colours
from urbanjax.views.street_drawings import SHOWN, Flat, elevations
from urbanjax.views.surfaces import KIND_OF, KINDS, OWNERS, colour_table

# How readily a crop is centred on each of `KINDS`, and on the rig.
_APPEAL = np.array([0, 0.6, 1.6, 0.16, 0.3, 0.5, 0.2, 0])
_WALL, _WINDOW, _GROUND, _PLANT, _THING = range(1, 6)
_REACH = {_WALL: 14.0, _WINDOW: 28.0, _GROUND: 24.0, _PLANT: 20.0, _THING: 12.0}  # Pixels.
_HIDDEN = 0.8  # The share of crops whose vehicles are hidden. The rest teach how cars look.
_EXPOSURE = 100.0  # The level towards which a panorama's mean is moved, for the styles.


def _width(options: Any) -> int:
    width = 16 * round(360 / options["pixel_size"] / 16)
    if options["crop"] > SHOWN * width / 2:
        raise InputError(f"config.data.crop: is too large for panoramas {width} pixels wide")
    return width


def _photos(options: Any, split: str, fronts: bool = False) -> list[Example]:
    found = open_street_photos(options["photos"], _width(options), split, fronts)
    white = options.get("white", 0.0)
    return [
        example | {"photo": levelled(example["photo"], example["kinds"], white)}
        if white
        else example
        for example in found
    ]


def styles(options: Any, count: int) -> Float[np.ndarray, "count 7"]:
    """The colours of random patches, as `views.surfaces` describes them. Half are of walls."""
    photos = _photos(options, "train")
    # A front is levelled by itself, so one in shade keeps its true colour.
    fronts = _photos(options, "train", True) if options.get("white") and options["fronts"] else []
    rng, rows, side = np.random.default_rng(0), [], _width(options) // 16
    for attempt in range(100 * count):
        kind = (_WALL, _GROUND, _WALL, _PLANT, _WALL, _THING)[attempt % 6]
        source = fronts if fronts and kind == _WALL else photos
        example = source[int(rng.integers(len(source)))]
        photo, kinds = example["photo"][::2, ::2], example["kinds"][::2, ::2]
        y, x = rng.integers(np.array(kinds.shape) - side // 2, size=(40, 2)).T
        at = np.argmax(kinds[y + side // 4, x + side // 4] == kind)
        patch, own = (
            values[y[at] :, x[at] :][: side // 2, : side // 2] for values in (photo, kinds)
        )
        if (own == kind).mean() < 0.45 or (
            kind == _WALL and attempt < 50 * count and (own == _WINDOW).mean() < 0.1
        ):
            continue
        gain = (_EXPOSURE / max(photo[(kinds > 0) & (kinds < RIG)][::20].mean(), 1)) ** 0.7
        gain = 1.0 if source is fronts else gain
        colour = np.percentile(patch[own == kind], 40 if kind == _WALL else 50, axis=0)  # Not trim.
        second = np.median(patch[own == _WINDOW], axis=0) if (own == _WINDOW).any() else colour / 2
        if kind != _PLANT or colour[1] > max(1.03 * colour[0], 1.15 * colour[2]):  # In leaf.
            rows.append([kind, *to_signed((gain * np.append(colour, second)).clip(0, 255))])
        if len(rows) == count:
            break
    if not rows:
        raise InputError(
            f"{options['photos']}: shows no buildings or ground; give street panoramas"
        )
    return np.resize(np.array(rows, np.float32), (count, 7))


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    width = _width(options)
    photos = _photos(options, split)
    share, side = options.get("fronts", 0.0), options["crop"]
    found = _photos(options, split, True) if share else []
    fronts = [front for front in found if min(front["kinds"].shape) >= side]
    share, count = share * bool(fronts), 4 * (len(photos) + len(fronts))
    chosen = np.append(
        _repeated(photos, (1 - share) * count), len(photos) + _repeated(fronts, share * count)
    )
    photos = [*photos, *fronts]
    of_photo = functools.partial(_of_photo, photos=photos, options=options)
    domains: list[Any] = [(grain.MapDataset.source(chosen.tolist()), of_photo)]
    if count := options["renders"]:
        flats = UrbanjaxFlatStreets.open_named(
            split, [], [width, count], lambda: UrbanjaxFlatStreets(width, count)
        )
        table = colour_table(styles(options, 128))
        of_render = functools.partial(_of_render, table=table, side=side, fronts=share)
        domains.append((grain.MapDataset.source(Cached(flats, 200)), of_render))
    return unpaired(seed, *domains)


def _repeated(photos: Sequence[Example], total: float) -> Int[np.ndarray, " n"]:
    """About so many of their numbers. One comes up as often as it shows much of the city."""
    appeal = np.array([_APPEAL[example["kinds"][::4, ::4]].sum() + 1 for example in photos])
    return np.repeat(np.arange(len(photos)), np.ceil(total * appeal / appeal.sum()).astype(int))


def _window(kinds_at: Any, shape: tuple[int, ...], side: int, rng: np.random.Generator) -> Any:
    """The rows and columns of a square about a pixel that appeals, mirrored at random."""
    y, x = rng.integers(shape[:2], size=(200, 2)).T
    at = np.argmax(_APPEAL[kinds_at(y, x)] / rng.exponential(size=len(y)))
    top = np.clip(y[at] - side // 2, 0, shape[0] - side)
    left, wraps = x[at] - side // 2, shape[1] > 2 * shape[0]
    columns = ((left if wraps else np.clip(left, 0, shape[1] - side)) + np.arange(side)) % shape[1]
    return np.ix_(top + np.arange(side), columns[:: rng.choice([1, -1])])


def _of_photo(
    index: int, rng: np.random.Generator, photos: Sequence[Example], options: Any
) -> Example:
    side, whole = options["crop"], photos[index]["kinds"]
    # Photos are only ever reduced, since enlarging would teach blur.
    span = min(round(side * np.exp(2 * options["jitter"] * rng.random() ** 2)), *whole.shape)
    at = _window(lambda y, x: whole[y, x], whole.shape, span, rng)
    picks = ((np.arange(side) + 0.5) * span / side).astype(int)
    kinds = whole[at][picks][:, picks]
    photo = Image.fromarray(photos[index]["photo"][at]).resize(
        (side, side), Image.Resampling.LANCZOS
    )
    gains = np.exp(options["tint"] * (rng.normal() + rng.normal(0, 0.25, 3)))
    levels = (np.asarray(photo) * gains.astype(np.float32)).clip(0, 255)
    if options.get("tidy"):
        _close_crowns(levels, kinds)
    colours, excess = flat_colours(levels, kinds, _REACH)
    _colour_windows(colours, excess, kinds)
    valid = (kinds > 0) & (kinds < RIG)
    # A render's marks are few and clean, so the photo's are thinned out at random.
    dark = ndimage.binary_opening(excess < -rng.uniform(0.35, 0.9), np.ones((2, 2)))
    bright = excess > rng.uniform(0.25, 0.6)
    marks = (bright * 1.0 - dark * (kinds != _WINDOW)) * (kinds != _PLANT) * (rng.random() < 0.95)
    noise = ndimage.gaussian_filter(rng.normal(size=(side // 4, side // 4, 2)), (1, 1, 0))
    drawing = street_drawings.draw(
        np.where(valid, kinds, _GROUND * (kinds == RIG)),
        to_signed(colours),
        ndimage.gaussian_filter(marks, 0.45),
        elevations(at[0][picks, 0], round(len(whole) / SHOWN)),
        3.5 * noise.repeat(4, axis=0).repeat(4, axis=1) * valid[..., None],
    )
    known = np.zeros_like(valid)
    if rng.random() < options["partial"]:  # What an earlier viewpoint painted, a little blurred.
        known[:, : rng.integers(side // 8, side * 5 // 8)] = True
        known = known[:, :: rng.choice([1, -1])] & valid
        earlier = ndimage.gaussian_filter(levels, rng.uniform(0.3, 0.8) * np.array([1, 1, 0]))
        street_drawings.reveal(drawing, to_signed(earlier), known)
    clutter = ndimage.maximum_filter(kinds == _THING, 13)
    hides = options.get("tidy") and rng.random() < _HIDDEN
    return {
        "judged": 1 - (clutter & bool(hides))[..., None].astype(np.float32),
        "drawing": drawing,
        "style": np.ones(1, np.float32),
        "photo": to_signed(levels),
        "valid": valid[..., None].astype(np.float32),
        "known": known[..., None].astype(np.float32),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def _close_crowns(levels: np.ndarray, kinds: np.ndarray) -> None:
    """Paints over the sky between leaves, in place. On a lawn it would look like snow."""
    plant = kinds == _PLANT
    gaps = plant & (levels[..., 2] > np.maximum(0.85 * levels[..., 1], 110))
    if (leaves := plant & ~gaps).any():
        levels[gaps] = np.percentile(levels[leaves], 70, axis=0)


def _colour_windows(colours: np.ndarray, excess: np.ndarray, kinds: np.ndarray) -> None:
    """Gives each window the brightness of its own glass, as a render does, in place."""
    parts, count = ndimage.label(kinds == _WINDOW)
    glass = parts * (excess < 0.3)
    sums, sizes = (np.bincount(glass.ravel(), w, count + 1) for w in (excess.ravel(), None))
    own = np.append(0, (sums / (sizes + 10))[1:]).astype(np.float32)[parts]
    colours *= np.exp(own)[..., None]
    excess -= own


def _of_render(
    example: Example, rng: np.random.Generator, table: np.ndarray, side: int, fronts: float
) -> Example:
    surface = example["surface"]
    at = _window(lambda y, x: KIND_OF[surface[y, x]], surface.shape, side, rng)
    flat = Flat(*(example[name][at] for name in Flat._fields))
    if fronts and rng.random() < fronts:
        flat = sketched(side, rng)
    table = np.roll(table, rng.integers(OWNERS), axis=1)
    table = (table + 1) * np.float32(np.exp(rng.normal(0, 0.15))) - 1
    drawing = street_drawings.draw_flat(flat, table, elevations(at[0][:, 0], surface.shape[1] // 2))
    valid = KIND_OF[flat.surface] != KINDS.index("sky")
    return {"drawn": drawing, "drawn_valid": valid[..., None].astype(np.float32)}
