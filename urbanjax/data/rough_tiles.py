"""The refiner's examples: a real tile, and a copy that wavers and blurs as a generated one does."""

import functools
from typing import Any

import grain
import numpy as np
import tensorflow_datasets as tfds
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data import town_tiles
from urbanjax.data.drawn_tiles import UrbanjaxDrawnTiles
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.data.waves import waves
from urbanjax.errors import InputError
from urbanjax.pretrained import FlowModel, load_model
from urbanjax.views.town_maps import District, Fields, encode, halved, is_built

_LEAST_ROUGHNESS = 0.2
_BORDER = 4  # Coarse pixels around a crop, from which the warp can draw.
_TOOTH, _RUN = 0.7, 9  # Pixels: how deep and how long the steps of a raster's walls are.
_ROUNDING = 0.08  # Metres. Rasters often keep heights to a decimetre, which ribs a pitched roof.
_LEAST_BUILT, _MOST_KNOWN, _TRIES = 0.18, 0.4, 6  # A crop that fails these is drawn again.


class UrbanjaxStraightTiles(town_tiles.UrbanjaxTownTiles):
    """Tiles without their raster's teeth, on which the critic would otherwise insist."""

    VERSION = tfds.core.Version("2.0.0")

    def _record(self, fields: Fields) -> Example:
        distance = straightened(fields[..., 0], self._pixel_size)
        return super()._record(np.stack([distance, evened(fields[..., 1])], axis=-1))


def straightened(distance: Float[np.ndarray, "h w"], pixel_size: float) -> Float[np.ndarray, "h w"]:
    """Evens a signed distance along the walls that follow an axis. A median keeps their corners."""
    tooth, change = _TOOTH * pixel_size, np.zeros_like(distance)
    for axis, along in enumerate(_along_axes(distance)):
        even = ndimage.median_filter(distance, _RUN, axes=(axis,))
        even = ndimage.gaussian_filter1d(even, 1.2, axis)
        change += (2.5 * along - 1.25).clip(0, 1) * (even - distance).clip(-tooth, tooth)
    return ndimage.gaussian_filter(distance + change, 0.5)


def evened(heights: Float[np.ndarray, "h w"]) -> Float[np.ndarray, "h w"]:
    """Roofs without a raster's teeth and ribs. Their steps and ridges stay sharp."""
    change = np.zeros_like(heights)
    for axis, along in enumerate(_along_axes(heights)):
        even = ndimage.gaussian_filter1d(heights, 1.3, axis)
        change += (5 * along - 3.5).clip(0, 1) * (even - heights)
    heights = heights + change
    ribs = ndimage.gaussian_filter(heights, 0.8) - heights
    return heights + ribs * np.exp(-0.5 * np.square(ribs / _ROUNDING))


def _along_axes(field: Float[np.ndarray, "h w"]) -> list[Float[np.ndarray, "h w"]]:
    """For each axis, from 0 to 1, how well the field's contours run along it."""
    down, across = (ndimage.gaussian_filter(slope**2, 1.0) for slope in np.gradient(field))
    return [square / (down + across + 1e-6) for square in (across, down)]


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless examples; `options` is the `data` part of `configs/refiner.py`.

    `fields` are encoded, and `rough` is their copy at half the resolution, spoilt by `roughness`.
    `known` marks the pixels that the network is given exactly. `seed` gives the example's noise.
    With a flow model as `coarse`, the keys that begin with `drawn_` hold a tile of its own.
    """
    flow = load_model(options.coarse, FlowModel) if options.get("coarse") else None
    if flow and (flow.town_pixel != options.pixel_size or 2 * flow.size < options.size):
        raise InputError(
            f"config.data: {options.coarse} draws {2 * flow.size} pixels of {flow.town_pixel:g} m "
            "for a refiner; give that pixel_size, and no larger a size"
        )
    stored = max(options.size + 8 * _BORDER, 2 * flow.size if flow else 0)
    tiles = functools.partial(
        town_tiles.stored_tiles, options, size=stored, records=UrbanjaxStraightTiles
    )
    pairs = tiles(split), functools.partial(_pair, size=options.size, pixel_size=options.pixel_size)
    if not (flow and options.drawn):
        return unpaired(seed, pairs)
    real = {name: tiles(name) for name in ("train", "validation")}
    drawn = grain.MapDataset.source(UrbanjaxDrawnTiles(flow, real, options.drawn).open(split))
    return unpaired(seed, pairs, (drawn, functools.partial(_drawn, size=options.size)))


def _drawn(example: Example, rng: np.random.Generator, size: int) -> Example:
    turns, flip = int(rng.integers(4)), rng.choice((-1, 1))
    rough, given, known = (
        np.rot90(example[x], turns)[:, ::flip] for x in ("rough", "given", "known")
    )
    for _ in range(_TRIES):
        top, left = rng.integers(len(rough) - size // 2 + 1, size=2)
        coarse = np.s_[top : top + size // 2, left : left + size // 2]
        fine = np.s_[2 * top : 2 * top + size, 2 * left : 2 * left + size]
        if is_built(rough[coarse]).mean() >= _LEAST_BUILT and known[fine].mean() <= _MOST_KNOWN:
            break
    return {
        "drawn_rough": rough[coarse].astype(np.float32),
        "drawn_fields": given[fine].astype(np.float32),
        "drawn_known": known[fine] > 0,
        "drawn_roughness": np.float32(1),
        "drawn_height": example["height"][0],
        "drawn_seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def _pair(example: Example, rng: np.random.Generator, size: int, pixel_size: float) -> Example:
    for _ in range(_TRIES):
        fields = town_tiles.random_crop(example, rng, size + 4 * _BORDER)
        if (_inner(fields, 2 * _BORDER)[..., 0] > 0).mean() >= _LEAST_BUILT:
            break
    coarse = halved(fields)
    district = District.of(coarse, 2 * pixel_size)
    # A town's tile is only asked for a height, and does not keep to it exactly.
    district = district._replace(height=district.height * rng.lognormal(0, 0.15))
    roughness = rng.uniform(_LEAST_ROUGHNESS, 1)
    rough = roughened(encode(coarse, district), roughness, rng)
    return {
        "fields": encode(_inner(fields, 2 * _BORDER), district),
        "rough": _inner(rough, _BORDER),
        "known": town_tiles.random_known(rng, size)[..., None] & (rng.random() < 0.5),
        "roughness": np.float32(roughness),
        "height": np.float32(district.height),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def roughened(encoded: Fields, roughness: float, rng: np.random.Generator) -> Fields:
    """Bends walls, rounds corners, softens steps and ripples roofs. Lengths here are in pixels."""
    side = len(encoded)

    def noise(reach: float, spread: float) -> Float[np.ndarray, "2 s s"]:
        return roughness * spread * waves(rng, side, reach * rng.uniform(0.7, 1.4))

    places = np.indices((side, side)) + noise(2.0, 0.45) + noise(4.5, 0.6)
    blurs = roughness * rng.uniform((0.4, 0.8), (1.1, 1.8))
    distance, height = (
        ndimage.gaussian_filter(ndimage.map_coordinates(plane, places, order=1, mode="nearest"), b)
        for plane, b in zip(np.moveaxis(encoded, -1, 0), blurs, strict=True)
    )
    # Generated roofs can be quite smooth, and must not be given ripples then.
    fine, broad = (
        rng.uniform(-0.5, 1.3, (2, 1, 1)).clip(0) * x for x in (noise(1.3, 0.08), noise(3.0, 0.1))
    )
    # Open ground is level in both fields, and generated tiles leave it so.
    near = (distance + 1).clip(0, 1)
    planes = distance + near * (fine[0] + broad[0]), height + near * (0.5 * fine[1] + broad[1])
    return np.stack(planes, axis=-1, dtype=np.float32)


def _inner(fields: Fields, border: int) -> Fields:
    return fields[border:-border, border:-border]
