"""The flow recipe's examples: tiles of a town, turned onto their walls and partly known."""

import functools
import itertools
from collections.abc import Iterator
from math import cos, sin
from typing import Any

import grain
import numpy as np
from jaxtyping import Bool

from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example, Records, wanted
from urbanjax.data.sites import Site, Sites, open_tiles, places
from urbanjax.errors import InputError
from urbanjax.progress import track
from urbanjax.urban.heightmaps import HeightMap
from urbanjax.views.town_maps import CHANNELS, District, Fields, encode, fields_of


class UrbanjaxTownTiles(Records):
    """`fields` in metres, `size` pixels square. Validation gets a tenth as many tiles."""

    ENCODING = "bytes"  # Inflating would take a fifth of an example's time.

    def __init__(
        self,
        sites: Sites,
        size: int,
        pixel_size: float,
        count: int,
        squareness: float,
        least_built: float,
        widest: float,
        least_height: float = 0.0,
    ) -> None:
        self._sites, self._size, self._pixel_size = sites, size, pixel_size
        self._count, self._choice = count, (squareness, least_built, widest, least_height)
        super().__init__([sites.identity(), size, pixel_size, count, *self._choice])

    def features(self) -> dict[str, Any]:
        return {"fields": ((self._size, self._size, CHANNELS), np.float16)}

    def examples(self, split: str) -> Iterator[Example]:
        count = wanted(self._count if split == "train" else max(8, self._count // 10))
        side, rng = self._size * self._pixel_size, np.random.default_rng(0)
        sites = self._sites.load(split, side)
        found = places(sites, side, rng, *self._choice)
        # Site by site, so that only one site's fields are in memory.
        chosen = sorted(itertools.islice(found, count), key=lambda place: sites.index(place.site))
        fields = functools.lru_cache(1)(_fields)
        for site, centre, turn in track(chosen, "Town tiles"):
            planes = [f.window(centre, self._size, self._pixel_size, turn) for f in fields(site)]
            yield self._record(np.stack(planes, axis=-1))

    def _record(self, fields: Fields) -> Example:
        return {"fields": fields.astype(np.float16)}


def _fields(site: Site) -> list[HeightMap]:
    fields = fields_of(site.above.heights, site.above.pixel_size)
    return [site.above.replace(heights=fields[..., i].copy()) for i in range(CHANNELS)]


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless examples; `options` is the `data` part of `configs/flow.py`.

    `fields` are encoded, and `known` marks the pixels that the network is given. `district` holds
    the figures of a `District`, and `code` their code. `seed` gives the example's noise, so a batch
    means the same on any number of devices.
    """
    tiles = stored_tiles(options, split, options.size + options.size // 4)  # Room for random crops.
    example = functools.partial(_example, size=options.size, pixel_size=options.pixel_size)
    return unpaired(seed, (tiles, example))


def stored_tiles(
    options: Any, split: str, size: int, records: type[Records] = UrbanjaxTownTiles
) -> grain.MapDataset:
    """The records, `size` pixels square."""
    if min(options.pixel_size, options.tiles) <= 0 or not 0 <= options.squareness < 1:
        raise InputError("config.data: give pixel_size and tiles over 0, and squareness under 1")
    shape = size, options.pixel_size, options.tiles
    limits = (options.get(key, 0.0) for key in ("widest", "least_height"))
    choice = options.squareness, options.get("least_built", 0.1), *limits
    return grain.MapDataset.source(open_tiles(records, options, split, *shape, *choice))


def random_crop(example: Example, rng: np.random.Generator, size: int) -> Fields:
    """Of a record, under any of the square's eight symmetries."""
    fields = np.rot90(example["fields"], int(rng.integers(4)))[:, :: rng.choice((-1, 1))]
    top, left = rng.integers(len(fields) - size + 1, size=2)
    return fields[top : top + size, left : left + size].astype(np.float32)


def _example(example: Example, rng: np.random.Generator, size: int, pixel_size: float) -> Example:
    fields = random_crop(example, rng, size)
    district = District.of(fields, pixel_size)
    return {
        "fields": encode(fields, district),
        "known": random_known(rng, size)[..., None],
        "district": np.array(district, np.float32),
        "code": district.code(),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }


def random_known(rng: np.random.Generator, size: int) -> Bool[np.ndarray, "s s"]:
    """What outpainting knows: nothing, or what lies beyond one or two sides of a square."""
    y, x = (np.float32(steps / size - 0.5) for steps in np.ogrid[:size, :size])
    turn = rng.uniform(0, 2 * np.pi)
    u, v = x * cos(turn) + y * sin(turn), y * cos(turn) - x * sin(turn)
    near, (west, south) = rng.uniform(-0.3, -0.15), rng.random(2) < 0.6
    first = (u < near) & (v < near + 0.5) & (south | (v > near))
    second = (v < near) & (u < near + 0.5) & (west | (u > near))
    return west & first | south & second
