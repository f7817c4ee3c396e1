"""Pairs of normal maps from one camera: of exact LoD2 buildings, and of a rough copy of them."""

import functools
from collections.abc import Iterator
from typing import Any

import grain
import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example, Records
from urbanjax.data.sites import Place, Sites, open_tiles, places
from urbanjax.errors import InputError
from urbanjax.geometry.rays import RayCaster
from urbanjax.progress import track
from urbanjax.urban.coarse import coarse_clay, grid_lines
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.views.normal_maps import PIXEL_SIZE, oblique, render_maps
from urbanjax.views.town_maps import fields_of

_VIEWS = 4  # Of each square of ground, one from each side.
_CELL = 0.5  # Metres. A generator works on cells twice as wide.
_WOBBLE = (0.3, 0.25)  # Metres: the largest spread of the noise on walls, and on roofs.
_SAME = 1.5  # Metres of depth within which both pictures show the same surface.


class UrbanjaxNormalPairs(Records):
    """`pair` holds the rough normals, the exact ones, and 1 where both show the same surface."""

    def __init__(self, sites: Sites, size: int, count: int, squareness: float) -> None:
        self._sites, self._size, self._count, self._squareness = sites, size, count, squareness
        super().__init__([sites.identity(), size, count, squareness])

    def features(self) -> dict[str, Any]:
        return {"pair": ((self._size, self._size, 7), np.float16)}

    def examples(self, split: str) -> Iterator[Example]:
        count = self._count if split == "train" else max(8, self._count // 10)
        for _, pair in zip(track(range(count), "Normal pairs"), self._pairs(split), strict=False):
            yield {"pair": pair.astype(np.float16)}

    def _pairs(self, split: str) -> Iterator[Float[np.ndarray, "s s 7"]]:
        sites = self._sites.load(split)
        if any(site.mesh is None for site in sites):
            raise InputError(
                f"{self._sites.source}: holds a raster, which has no exact walls; give LoD2 meshes"
            )
        # Seen from 45 degrees, a view covers this much ground, with room for tall things.
        side = 2 * round(self._size * PIXEL_SIZE * 0.75 + 6)
        rng, caster = np.random.default_rng(0), functools.cache(RayCaster)
        for place in places(sites, side, rng, self._squareness):
            exact = caster(place.site.mesh)
            heights, ground = heights_at(exact, place, side)
            lines = grid_lines(side)
            rough = RayCaster(coarse_clay(roughened(heights, rng), lines, lines).mesh())
            middle = np.append(exact.mesh.bounds[0, :2] + place.centre, ground + 4)
            for yaw in rng.uniform(0, 90) + 360 / _VIEWS * np.arange(_VIEWS):
                shape = self._size, self._size
                source = render_maps(rough, oblique(np.array([side / 2, side / 2, 4]), yaw, shape))
                target = render_maps(exact, oblique(middle, yaw - np.degrees(place.turn), shape))
                same = np.isclose(source.depth, target.depth, rtol=0, atol=_SAME)
                yield np.concatenate([source.normals, target.normals, same[..., None]], axis=-1)


def heights_at(caster: RayCaster, place: Place, side: float) -> tuple[HeightMap, float]:
    """The buildings of a square of `side` metres over a level ground, and that ground's z."""
    size, (low, high) = round(side / _CELL), caster.mesh.bounds
    steps = (np.arange(size) - (size - 1) / 2) * _CELL
    offsets = (steps[None, :] - 1j * steps[:, None]) * np.exp(1j * place.turn)
    x, y = low[:2] + place.centre
    starts = np.stack([x + offsets.real, y + offsets.imag, np.full(offsets.shape, high[2] + 1)], -1)
    z = np.maximum(high[2] + 1 - caster.cast(starts, np.array([0.0, 0.0, -1.0])).distance, low[2])
    above = place.site.above.window(place.centre, size, _CELL, place.turn)
    ground = float(np.median(z - above))
    return HeightMap(np.where(above > 1, z - ground, 0).astype(np.float32), _CELL), ground


def roughened(heights: HeightMap, rng: np.random.Generator) -> HeightMap:
    """As a generator would draw them: on cells of twice the size, with wavy walls and roofs."""
    fields, planes = fields_of(heights.heights, heights.pixel_size), []
    strength, middle = rng.uniform(0.1, 1), np.divide(heights.extent, 2)
    size, cell = len(fields) // 2, 2 * heights.pixel_size
    for index, spread in enumerate(_WOBBLE):
        # Off the cells' corners, or every sample would be the mean of four cells.
        shift = rng.uniform(-0.5, 0.5, 2) * heights.pixel_size
        coarse = heights.replace(heights=fields[..., index]).window(middle + shift, size, cell)
        for blur in (0.5, 1.5):
            noise = ndimage.gaussian_filter(rng.standard_normal(coarse.shape), blur)
            coarse += strength * spread * rng.uniform(0.2, 0.8) * noise / noise.std()
        planes.append(HeightMap(coarse, cell).window(middle - shift, 2 * size, heights.pixel_size))
    return HeightMap.of_walls(np.stack(planes, axis=-1), heights.pixel_size)


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless crops: rough `source`, exact `target`, and `same`, which is 1 where they compare."""
    if options.crop % 4 or not 24 <= options.crop <= options.size or options.tiles < 1:
        raise InputError(
            "config.data: give tiles over 0, and as crop a multiple of 4 from 24 to data.size"
        )
    arguments = options.size, options.tiles, options.squareness
    tiles = open_tiles(UrbanjaxNormalPairs, options, split, *arguments)
    crop = functools.partial(_crop, size=options.crop)
    return unpaired(seed, (grain.MapDataset.source(tiles), crop))


def _crop(example: Example, rng: np.random.Generator, size: int) -> Example:
    top, left = rng.integers(len(example["pair"]) - size + 1, size=2)
    pair = example["pair"][top : top + size, left : left + size].astype(np.float32)
    if rng.random() < 0.5:  # A mirror also turns what faced right to the left.
        pair = pair[:, ::-1] * np.array([-1, 1, 1, -1, 1, 1, 1], np.float32)
    return {"source": pair[..., :3], "target": pair[..., 3:6], "same": pair[..., 6:]}
