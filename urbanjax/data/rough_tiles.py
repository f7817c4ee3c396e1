"""The refiner's examples: a real tile, and a copy that wavers and blurs as a generated one does."""

import functools
from typing import Any

import grain
import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage

from urbanjax.data import town_tiles
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.views.town_maps import District, Fields, encode

_LEAST_ROUGHNESS = 0.2
_BORDER = 4  # Coarse pixels around a crop, from which the warp can draw.
_TOOTH, _RUN = 0.35, 4.5  # Metres: how deep and how long the steps of a raster's walls are.


class UrbanjaxStraightTiles(town_tiles.UrbanjaxTownTiles):
    """Tiles without their raster's teeth, on which the critic would otherwise insist."""

    def _record(self, fields: Fields) -> Example:
        fields = ndimage.gaussian_filter(fields, (0.45, 0.45, 0))
        fields[..., 0] = straightened(fields[..., 0], self._pixel_size)
        return super()._record(fields)


def straightened(distance: Float[np.ndarray, "h w"], pixel_size: float) -> Float[np.ndarray, "h w"]:
    """Evens a signed distance along the walls that follow an axis. A median keeps their corners."""
    squares = [ndimage.gaussian_filter(slope**2, 1.0) for slope in np.gradient(distance)]
    run, change = 2 * round(_RUN / pixel_size / 2) + 1, np.zeros_like(distance)
    for axis in (0, 1):
        even = ndimage.median_filter(distance, run, axes=(axis,))
        even = ndimage.gaussian_filter1d(even, 0.6 / pixel_size, axis)
        along = squares[1 - axis] / (squares[0] + squares[1] + 1e-6)
        change += (2.5 * along - 1.25).clip(0, 1) * (even - distance).clip(-_TOOTH, _TOOTH)
    return ndimage.gaussian_filter(distance + change, 0.5)


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless examples; `options` is the `data` part of `configs/refiner.py`.

    `fields` are encoded, and `rough` is their copy at half the resolution, spoilt by `roughness`.
    `known` marks the pixels that the network is given exactly. `seed` gives the example's noise.
    """
    tiles = town_tiles.stored_tiles(
        options, split, options.size + 8 * _BORDER, UrbanjaxStraightTiles
    )
    pair = functools.partial(_pair, size=options.size, pixel_size=options.pixel_size)
    return unpaired(seed, (tiles, pair))


def _pair(example: Example, rng: np.random.Generator, size: int, pixel_size: float) -> Example:
    fields = town_tiles.random_crop(example, rng, size + 4 * _BORDER)
    coarse = (fields[::2, ::2] + fields[1::2, ::2] + fields[::2, 1::2] + fields[1::2, 1::2]) / 4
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
        return roughness * spread * _waves(rng, side, reach * rng.uniform(0.7, 1.4))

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


def _waves(rng: np.random.Generator, side: int, reach: float) -> Float[np.ndarray, "2 s s"]:
    """Smooth noise with a spread of 1, without long waves: nothing tells those from the truth."""
    squares = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2
    smooth = np.exp(np.float32((-2 * (np.pi * reach) ** 2 * squares).clip(-15)))
    white = rng.random((2, *smooth.shape, 2), np.float32) - 0.5  # Their sums are normal enough.
    waves = fft.irfft2(white.view(np.complex64)[..., 0] * (smooth - smooth**5), (side, side))
    return waves / (waves.std() + 1e-9)


def _inner(fields: Fields, border: int) -> Fields:
    return fields[border:-border, border:-border]
