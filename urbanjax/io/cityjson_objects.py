"""Which polygons of a CityJSON file to show, and to which building each belongs."""

from collections.abc import Iterator
from itertools import chain, repeat
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

Json = dict[str, Any]

# How many lists lie around a polygon in `boundaries`.
_NESTING = {
    "MultiSurface": 1,
    "CompositeSurface": 1,
    "Solid": 2,
    "MultiSolid": 3,
    "CompositeSolid": 3,
}


class Polygon(NamedTuple):
    rings: list[list[int]]
    surface: str | None  # The semantic type, such as "WallSurface".
    mapping: list | None  # For each ring: the texture's number, then those of the corners' UVs.


def choose_geometries(
    objects: dict[str, Json], templates: list[Json], lod: str | None
) -> Iterator[tuple[str, str, list[Json]]]:
    """Yields each object's top-level id, type and geometries of one level, the richest first."""
    parents = _parents(objects)
    chosen, levels = {}, {}
    for name, entry in objects.items():
        candidates = [g for g in _surface_geometries(entry, templates) if _matches(g, lod)]
        if candidates:
            levels[name] = max(map(_level, candidates))
            finest = [g for g in candidates if _level(g) == levels[name]]
            chosen[name] = sorted(finest, key=_richness, reverse=True)

    # A footprint or block on a building stands in for its finer parts, and must not double them.
    superseded = {
        parents[name]
        for name, level in levels.items()
        if parents.get(name) in chosen
        and objects[name]["type"].endswith("Part")
        and level > levels[parents[name]]
    }
    for name, geometries in chosen.items():
        if name not in superseded:
            yield _top(name, parents), objects[name]["type"], geometries


def levels_of_detail(objects: dict[str, Json], templates: list[Json]) -> set[float]:
    return {_level(g) for entry in objects.values() for g in _surface_geometries(entry, templates)}


def polygons_of(geometry: Json) -> Iterator[Polygon]:
    semantics = geometry.get("semantics")
    if not isinstance(semantics, dict):
        semantics = {}
    theme: Json = next(iter((geometry.get("texture") or {}).values()), {})
    nested = geometry["boundaries"], semantics.get("values"), theme.get("values")
    for rings, meaning, mapping in _in_step(*nested, _NESTING[geometry["type"]]):
        if rings and len(rings[0]) >= 3:
            surface = None if meaning is None else semantics["surfaces"][meaning]["type"]
            yield Polygon(rings, surface, mapping)


def distinct_polygons(
    geometries: list[Json], points: Float[np.ndarray, "v 3"]
) -> Iterator[Polygon]:
    """A second geometry at one level repeats the first in some cities and adds to it in others."""
    if len(geometries) == 1:
        yield from polygons_of(geometries[0])
        return
    first_seen: dict[frozenset, int] = {}
    for number, geometry in enumerate(geometries):
        for polygon in polygons_of(geometry):
            outline = frozenset(map(tuple, points[polygon.rings[0]].tolist()))
            if first_seen.setdefault(outline, number) == number:
                yield polygon


def _in_step(boundaries: list, meanings: Any, mappings: Any, nesting: int) -> Iterator[tuple]:
    """Walks three nested lists together. The last two may be null or short at any depth."""
    padded = (chain(values or (), repeat(None)) for values in (meanings, mappings))
    for boundary, meaning, mapping in zip(boundaries, *padded, strict=False):
        if nesting == 1:
            yield boundary, meaning, mapping
        else:
            yield from _in_step(boundary, meaning, mapping, nesting - 1)


def _surface_geometries(entry: Json, templates: list[Json]) -> Iterator[Json]:
    """An instance is yielded as its template, with itself under "instance"."""
    if entry["type"] == "CityObjectGroup":  # Its geometry only outlines its members.
        return
    for geometry in entry.get("geometry") or ():
        if geometry["type"] == "GeometryInstance":
            geometry = templates[geometry["template"]] | {"instance": geometry}
        if geometry["type"] in _NESTING and geometry["boundaries"]:
            yield geometry


def _level(geometry: Json) -> float:
    return float(geometry.get("lod") or 0)


def _matches(geometry: Json, lod: str | None) -> bool:
    """Level "2" takes in its refinements, 2.0 to 2.3."""
    if lod is None:
        return True
    return float(lod) == (_level(geometry) if "." in lod else int(_level(geometry)))


def _richness(geometry: Json) -> tuple[bool, bool]:
    return bool(geometry.get("texture")), bool(geometry.get("semantics"))


def _parents(objects: dict[str, Json]) -> dict[str, str]:
    """Each object's parent, from whichever side states it. A group is nobody's parent."""
    parents = {}
    for name, entry in objects.items():
        if entry["type"] != "CityObjectGroup":
            parents.update(dict.fromkeys(entry.get("children") or (), name))
        for parent in entry.get("parents") or ():
            if objects.get(parent, {}).get("type") != "CityObjectGroup":
                parents.setdefault(name, parent)
    return parents


def _top(name: str, parents: dict[str, str]) -> str:
    seen = set()
    while name in parents and name not in seen:
        seen.add(name)
        name = parents[name]
    return name
