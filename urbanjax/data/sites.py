"""The places that height and normal tiles are cut from: rasters, meshes or synthetic towns."""

import dataclasses
import hashlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.scenes import scene_seed
from urbanjax.data.splits import Splits, by_split
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.io import load_mesh
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.folders import list_files
from urbanjax.io.rasters import heights as rasters
from urbanjax.io.readers import named_like_a_mesh
from urbanjax.progress import log
from urbanjax.urban.heightmaps import HeightMap, from_mesh, wall_direction
from urbanjax.urban.procedural import generate_city
from urbanjax.urban.terrain import with_ground

_MESH_PIXEL = 0.35
_MIN_KNOWN, _MIN_BUILT = 0.7, 0.1  # Shares of a tile.
_STOREY = 2.5


@dataclasses.dataclass(frozen=True, eq=False)
class Site:
    """Heights over the ground, which cells were measured (1 or 0), and the mesh if it was one."""

    above: HeightMap
    known: HeightMap
    mesh: Mesh | None = None

    @classmethod
    def of(cls, surface: HeightMap, mesh: Mesh | None = None) -> "Site":
        _, above = surface.split()
        # Speckled scans are fine to use; only wide holes count as unknown.
        known = ndimage.maximum_filter(np.isfinite(surface.heights), 3).astype(np.float32)
        above = above.replace(heights=above.heights.clip(0))
        return cls(above, surface.replace(heights=known), mesh)


class Place(NamedTuple):
    """A tile's site, its centre in metres, and its turn in radians."""

    site: Site
    centre: Float[np.ndarray, "2"]
    turn: float


class Sites:
    """`source` is `synthetic`, or files and folders between commas.

    The validation split is the files whose path in their folder contains `held_out`; or else a
    `validation/` folder; or else the last file. A single file serves both splits. Nothing in a
    `test/` folder is trained on. `NAME_canopy.tif` is stood on `NAME_dsm.tif`.
    """

    def __init__(self, source: str, held_out: str = "", unit: str = "") -> None:
        self.source, self._unit = source, unit or None
        parts = _parts(source)
        if parts and not any(part.train for part in parts):
            raise InputError(f"{source}: holds only validation or test sites; name their folder")
        train = [path for part in parts for path in part.train]
        chosen = [path for part in parts for path in part.validation] or train[-1:]
        if parts and held_out:
            chosen = [
                path
                for part in parts
                for path in part.train + part.validation + part.test
                if held_out in path.relative_to(part.folder).as_posix()
            ]
            if not chosen:
                raise InputError(
                    f"{source}: has no file named like {held_out!r} to hold out; name one"
                )
        self._paths = {
            "train": [path for path in train if path not in chosen] or train,
            "validation": chosen,
        }

    @property
    def held_out(self) -> str:
        """The name of the first validation site."""
        return next((path.name for path in self._paths["validation"]), "synthetic")

    def identity(self) -> list[object]:
        """Changes whenever a file does."""
        files = [[*paths, *filter(None, map(_canopy, paths))] for paths in self._paths.values()]
        return [self._unit, *([hashlib.sha1(read_bytes(f)).hexdigest() for f in x] for x in files)]

    def load(self, split: str, side: float = 0.0) -> list[Site]:
        """A synthetic city is made large enough for tiles of `side` metres."""
        if self._paths[split]:
            return [self._load(path) for path in self._paths[split]]
        log.info("Heights for %s: synthetic, from a procedural city", split)
        mesh = generate_city(scene_seed(split, 700), (max(3, round(side / 35)),) * 2).mesh
        return [Site.of(from_mesh(mesh, _MESH_PIXEL), mesh)]

    def _load(self, path: Path) -> Site:
        if named_like_a_mesh(path):
            mesh = with_ground(load_mesh(path)).caster.mesh
            return Site.of(from_mesh(mesh, _MESH_PIXEL), mesh)
        return Site.of(rasters.load_heights(path, unit=self._unit, canopy=_canopy(path)))


def places(
    sites: Sequence[Site],
    side: float,
    rng: np.random.Generator,
    squareness: float = 0.0,
    least_built: float = _MIN_BUILT,
    widest: float = 0.0,
    least_height: float = 0.0,
) -> Iterator[Place]:
    """Endless random squares of `side` metres that are mostly measured, and `least_built` built.

    With a `squareness` from 0 to 1, each is turned so that its walls run along its axes, and
    those whose walls agree less than that are left out. So are, with `widest` over 0, those in
    which a building could cover a square of so many metres; and those in which most roofs are
    under `least_height` metres.
    """
    room = np.array([site.above.extent for site in sites]) - side
    areas = (room.clip(0) + 1).prod(axis=1) * (room.min(axis=1) >= 0)
    misses = 0
    while areas.any() and misses < 2000:
        index = rng.choice(len(sites), p=areas / areas.sum())
        site, centre = sites[index], side / 2 + rng.random(2) * room[index]
        heights = site.above.window(centre, 64, side / 64)
        turn, agreement = wall_direction(heights) if squareness else (rng.uniform(0, 2 * np.pi), 0)
        # A turned square reaches farther, and must not leave the site.
        reach = side / 2 * (abs(np.cos(turn)) + abs(np.sin(turn))) - side / 2
        inside = np.minimum(centre - side / 2, room[index] + side / 2 - centre).min() >= reach
        good = inside and agreement >= squareness and (heights > _STOREY).mean() >= least_built
        if good and least_height:
            good = 2 * (heights >= least_height).sum() >= (heights > _STOREY).sum()
        if good and widest:
            cells = round(64 * widest / side)
            good = not ndimage.minimum_filter(heights > _STOREY, cells, mode="constant").any()
        if good and site.known.window(centre, 16, side / 16, turn).mean() >= _MIN_KNOWN:
            misses = 0
            yield Place(site, centre, turn + np.pi / 2 * rng.integers(4))
        misses += 1
    raise InputError(
        f"the sites have no built-up, measured square of {side:.0f} m; "
        "give larger ones, check their unit, or lower config.data.squareness"
    )


def open_tiles(records: Any, options: Any, split: str, *arguments: Any) -> Any:
    """A split of `records(sites, *arguments)`. Once it is prepared, the sites are not needed."""
    settings = options.held_out, options.unit
    return records.open_named(
        split,
        _names(options.heights),
        [*settings, *arguments],
        lambda: records(Sites(options.heights, *settings), *arguments),
    )


def scoring_sites(source: str) -> Sites:
    """Sites whose validation split is what `source` holds out for scores: its `test/`, if any."""
    sites = Sites(source)
    if held_out := [path for part in _parts(source) for path in part.test]:
        sites._paths["validation"] = held_out
    return sites


def _names(source: str) -> list[str]:
    if source == "synthetic":
        return []
    return [source] if Path(source).exists() else [name.strip() for name in source.split(",")]


def _parts(source: str) -> list[Splits[Path]]:
    parts = []
    for path in map(local_folder, _names(source)):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; name surface models or meshes")
        found = list(filter(_is_site, list_files(path))) if path.is_dir() else [path]
        if found:
            parts.append(by_split(path if path.is_dir() else path.parent, found))
    if not parts and source != "synthetic":
        raise InputError(f"{source}: holds no surface models or meshes; add GeoTIFF files")
    return parts


def _is_site(path: Path) -> bool:
    """Of the files in a folder. XML and GeoJSON there mostly describe its rasters."""
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff", ".asc"):
        return not path.stem.lower().endswith("_canopy")
    return named_like_a_mesh(path) and suffix not in (".xml", ".geojson")


def _canopy(path: Path) -> Path | None:
    beside = path.with_stem(re.sub("_dsm$", "", path.stem, flags=re.IGNORECASE) + "_canopy")
    return beside if beside.is_file() else None
