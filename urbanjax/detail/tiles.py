"""A large city as GLB tiles with a 3D Tiles 1.1 index, one tile in memory at a time."""

import collections
import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from urbanjax.detail.layouts import Layouts, load_layouts, save_layouts
from urbanjax.detail.pipeline import Detailed, Detailer, View
from urbanjax.detail.settings import Settings
from urbanjax.detail.styles import Styles
from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.topology import groups, row_labels
from urbanjax.io import load_mesh, save_mesh
from urbanjax.io.cities.tilesets import write_tileset
from urbanjax.io.files import write_json
from urbanjax.io.text import read_json
from urbanjax.progress import log
from urbanjax.urban.buildings import Building
from urbanjax.views.conditioning import NETWORKS

FORMAT_VERSION = 1
TILE_SIZE = 250.0  # Metres.
_MOST_IN_ONE_FILE = 2000  # Buildings.

Place = tuple[int, int]  # A tile's south-west corner on the map, in tiles.
Report = dict[str, Any]


def choose_tiling(out: Path, side: float | None, buildings: int) -> tuple[Path, float] | None:
    """The index and tile size for a command's `--out` and `--tile-size`, or None for one file."""
    is_index = out.name.lower().endswith("tileset.json")
    if side is None and (is_index or buildings > _MOST_IN_ONE_FILE):
        side = TILE_SIZE
    if not side:
        return None
    check_tile_size(side)
    index = out if is_index else out.with_suffix(".tileset.json")
    log.info("Writing %d buildings as tiles, with the index %s", buildings, index)
    return index, side


def check_tile_size(side: float) -> None:
    if not 10 <= side < np.inf:
        raise InputError(f"the tile size is {side}; give 10 metres or more")


def detail_tiles(
    detailer: Detailer,
    index: Path,
    side: float,
    styles: Styles,
    settings: Settings,
    layouts: Layouts,
    only: Sequence[str] | None = None,
) -> Detailed:
    """Details a city in squares of `side` metres, which `write_tiles` writes."""
    check_tile_size(side)
    mesh = detailer.mesh
    middles = mesh.triangles.mean(axis=1) + mesh.origin
    for building in detailer.buildings.values():
        middles[building.faces] = _middle(mesh, building)
    faces, chosen = by_tile(middles, side), buildings_by_tile(mesh, detailer.named(only), side)
    inputs = fingerprint(detailer, styles, settings, side)
    stamps = {
        place: digest(inputs, [(b.name, layouts.get(b.name)) for b in chosen.get(place, [])])
        for place in sorted(faces)
    }

    def make(place: Place) -> Detailed:
        return detailer(chosen.get(place, []), styles, settings, layouts, faces[place])

    return write_tiles(index, mesh, stamps, make, merged_reports)


def write_tiles(
    index: Path,
    mesh: Mesh,
    stamps: Mapping[Place, str],
    make: Callable[[Place], Detailed],
    merge: Callable[[list[Report]], Report],
) -> Detailed:
    """Writes `index`, and beside it the folder `STEM.tiles`.

    The result has all layouts and the whole report, but only the fullest tile's mesh and views.

    Args:
        index: The tileset's JSON file.
        mesh: The city, for its origin and CRS.
        stamps: For each tile, in order, a digest of its inputs. A tile that is there already, from
            the same inputs, is kept.
        make: Makes a tile, about the origin of `mesh`.
        merge: Joins the tiles' reports.
    """
    records, sizes, kept = {}, {}, 0
    made: dict[str, Any] = {}
    for number, (place, stamp) in enumerate(stamps.items(), 1):
        path = index.with_suffix(".tiles") / f"{place[0]}_{place[1]}.glb"
        notes, windows = path.with_suffix(".json"), path.with_suffix(".layouts.json")
        record = read_json(notes) if all(p.is_file() for p in (path, notes, windows)) else {}
        if record.get("inputs") == stamp:
            kept += 1
        else:
            log.info("Tile %d of %d", number, len(stamps))
            notes.unlink(missing_ok=True)
            record = _saved(make(place), path, windows) | {"inputs": stamp}
            write_json(notes, record)  # Last, since it says that the tile is whole.
        layouts = load_layouts(windows)
        records[path], sizes[path] = record, len(layouts)
        made.update(layouts)
    write_tileset(index, {path: np.array(r["bounds"]) for path, r in records.items()}, mesh.crs)
    fullest = max(sizes, key=sizes.__getitem__)
    shown = load_mesh(fullest)
    shift = mesh.origin - shown.origin
    views = [View(m, *(list(p + shift) for p in ends)) for m, *ends in records[fullest]["views"]]
    report = merge([record["report"] for record in records.values()])
    return Detailed(shown, made, views, report | {"tiles": len(stamps), "tiles_resumed": kept})


def by_tile(points: Float[np.ndarray, "n 3"], side: float) -> dict[Place, Int[np.ndarray, " k"]]:
    """The numbers of the points, in absolute coordinates, that lie in each tile."""
    squares = np.floor(points[:, :2] / side).astype(int)
    return {tuple(squares[own[0]].tolist()): own for own in groups(row_labels(squares)).values()}


def buildings_by_tile(
    mesh: Mesh, buildings: Sequence[Building], side: float
) -> dict[Place, list[Building]]:
    """A building is whole in the tile of its middle."""
    middles = np.reshape([_middle(mesh, building) for building in buildings], (-1, 3))
    return {place: [buildings[i] for i in own] for place, own in by_tile(middles, side).items()}


def fingerprint(detailer: Detailer, styles: Styles, settings: Settings, side: float) -> str:
    """A digest of all that decides how the buildings look."""
    networks = detailer.networks
    ours = networks.layouts, networks.painter, networks.roof_painter
    weights = jax.tree.leaves([m.params for m in (*(networks[task] for task in NETWORKS), *ours)])
    arrays = [detailer.mesh.triangles, detailer.mesh.origin, *weights]
    return digest(list(map(array_digest, arrays)), dataclasses.asdict(styles), settings, side)


def array_digest(array: Any) -> str:
    return hashlib.sha1(np.asarray(array).tobytes()).hexdigest()


def digest(*values: Any) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:24]


def summed(tables: Iterable[Mapping[str, float]]) -> collections.Counter[str]:
    total: collections.Counter[str] = collections.Counter()
    for table in tables:
        total.update(table)
    return total


def merged_reports(reports: list[Report]) -> Report:
    """One report of `detail` from those of its tiles."""
    counts, seconds = (summed(report[key] for report in reports) for key in ("counts", "seconds"))
    merged = reports[0] | {"counts": counts, "seconds": seconds}
    for key in ("plain", "faults", "left_out"):
        merged[key] = {name: value for report in reports for name, value in report[key].items()}
    return merged | {
        "coverage": {"detailed": counts["detailed"] / max(counts["buildings"], 1)},
        "seconds_per_facade": seconds.total() / max(counts["facades"], 1),
    }


def _middle(mesh: Mesh, building: Building) -> Float[np.ndarray, "3"]:
    return (mesh.triangles[building.faces].mean(axis=1) + mesh.origin).mean(axis=0)


def _saved(tile: Detailed, path: Path, windows: Path) -> Report:
    """Writes a tile, and returns only its notes, so that it is freed before the next is made."""
    save_mesh(path, tile.mesh)
    save_layouts(windows, tile.layouts)
    return {
        "format_version": FORMAT_VERSION,
        "bounds": (tile.mesh.bounds + tile.mesh.origin).tolist(),
        "views": tile.views[:50],
        "report": tile.report,
    }
