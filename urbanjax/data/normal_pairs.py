"""Pairs of normal maps from one camera: of LoD2 buildings, and of a rough copy of them."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import grain
import numpy as np
import tensorflow_datasets as tfds
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example, Records
from urbanjax.data.rough_tiles import evened, straightened
from urbanjax.data.sites import Place, Sites, open_tiles, places
from urbanjax.data.waves import waves
from urbanjax.errors import InputError
from urbanjax.geometry.rays import RayCaster
from urbanjax.progress import track
from urbanjax.urban.coarse import coarse_clay, grid_lines
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.views.normal_maps import PIXEL_SIZE, oblique, render_maps
from urbanjax.views.town_maps import Fields, fields_of

_VIEWS = 4  # Of each square of ground, one from each side.
_CELL = 0.5  # Metres.
# Waves, each as its reach and its spread in metres: of the whole plan, of walls, and of roofs.
_BENDS = (1.5, 0.08), (3.5, 0.25)
_WALLS = (0.6, 0.02), (1.5, 0.05)
_ROOFS = (0.5, 0.012), (1.0, 0.04), (2.0, 0.14), (4.0, 0.3)
_MELTING = 3.0  # Metres: the reach of the patches in which a roof is blurred more.
_LEAST_BUILT = 0.22
_SAME = 1.5  # Metres of depth within which both pictures show the same surface.


class UrbanjaxNormalPairs(Records):
    """`pair` holds the rough normals, the exact ones, and 1 where both show the same surface."""

    VERSION = tfds.core.Version("2.0.0")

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
        """Meshes and rasters take turns, since the exact meshes cover far less ground."""
        # Seen from 45 degrees, a view covers this much ground, with room for tall things.
        side = 2 * round(self._size * PIXEL_SIZE * 0.75 + 6)
        sites, shape = self._sites.load(split), (self._size, self._size)
        rng, caster = np.random.default_rng(0), functools.cache(RayCaster)
        kinds = [[site for site in sites if (site.mesh is None) == x] for x in (False, True)]
        found = [places(kind, side, rng, self._squareness, _LEAST_BUILT) for kind in kinds if kind]
        centre = np.array([side / 2, side / 2, 4])
        for place in itertools.chain.from_iterable(zip(*found, strict=True)):
            if place.site.mesh is None:
                fields = _raster_fields(place, side)
                exact, middle, turn = _cut(fields), centre, 0.0
            else:
                exact, turn = caster(place.site.mesh), np.degrees(place.turn)
                heights, ground = heights_at(exact, place, side)
                fields = fields_of(heights.heights, _CELL)
                middle = np.append(exact.mesh.bounds[0, :2] + place.centre, ground + 4)
            rough = _cut(roughened(fields, rng))
            for yaw in rng.uniform(0, 90) + 360 / _VIEWS * np.arange(_VIEWS):
                camera = oblique(centre, yaw, shape)
                source = render_maps(rough, camera)
                target = render_maps(exact, oblique(middle, yaw - turn, shape))
                same = np.isclose(source.depth, target.depth, rtol=0, atol=_SAME)
                # A mesh's terrain is uneven, and flat roofs must not be taught that.
                level = camera.rays()[0][..., 2] + source.depth * camera.forward[2] < 0.01
                wanted = np.where(level[..., None], source.normals, target.normals)
                yield np.concatenate([source.normals, wanted, same[..., None]], axis=-1)


def _cut(fields: Fields) -> RayCaster:
    """The mesh that `sculpt` would make of them."""
    lines = grid_lines(len(fields) * _CELL)
    return RayCaster(coarse_clay(HeightMap.of_walls(fields, _CELL), lines, lines).mesh())


def _raster_fields(place: Place, side: float) -> Fields:
    """Without the teeth and ribs of the raster's cells."""
    # Fields can be turned and heights cannot, so they are first cut out along the cells.
    cell = place.site.above.pixel_size
    half, corner = round(0.8 * side / cell), (place.centre / cell).round() * cell
    fields = fields_of(place.site.above.window(corner, 2 * half, cell), cell)
    window = (half * cell,) * 2, round(side / _CELL), _CELL, place.turn
    distance, roofs = (HeightMap(fields[..., i], cell).window(*window) for i in (0, 1))
    return np.stack([straightened(distance, _CELL), evened(roofs)], axis=-1)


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


def roughened(fields: Fields, rng: np.random.Generator) -> Fields:
    """As a generator would draw them: rows waver, roofs sag, and in places they melt together."""
    side, strength = len(fields), rng.uniform(0.3, 1.2)

    def noise(*parts: tuple[float, float]) -> Float[np.ndarray, "2 s s"]:
        drawn = (rng.uniform(0.3, 1.3) * size * waves(rng, side, at / _CELL) for at, size in parts)
        return strength * np.sum(list(drawn), axis=0)

    def blurred(plane: Float[np.ndarray, "s s"], low: float, high: float) -> np.ndarray:
        return ndimage.gaussian_filter(plane, rng.uniform(low, high) / _CELL)

    places = np.indices((side, side)) + noise(*_BENDS) / _CELL
    distance, roofs = (
        ndimage.map_coordinates(fields[..., i], places, order=1, mode="nearest") for i in (0, 1)
    )
    melted = (0.6 * waves(rng, side, _MELTING / _CELL)[0] + rng.uniform(-0.7, 0.6)).clip(0, 1)
    roofs = (1 - melted) * blurred(roofs, 0.15, 0.45) + melted * blurred(roofs, 0.7, 1.8)
    planes = blurred(distance, 0.35, 0.7) + noise(*_WALLS)[0], roofs + noise(*_ROOFS)[0]
    return np.stack(planes, axis=-1, dtype=np.float32)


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
