"""Which geometries of a CityJSON file to show, and to which building each belongs."""

from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

# How many lists lie around a polygon in `boundaries`.
NESTING = {
    "MultiSurface": 1,
    "CompositeSurface": 1,
    "Solid": 2,
    "MultiSolid": 3,
    "CompositeSolid": 3,
}


def choose_geometries(
    objects: dict[str, Json], templates: list[Json], lod: str | None
) -> Iterator[tuple[str, str, Json]]:
    """Yields the top-level id, the object's type and its one geometry, for each that has one."""
    parents = _parents(objects)
    chosen = {}
    for name, entry in objects.items():
        candidates = [g for g in _surface_geometries(entry, templates) if _matches(g, lod)]
        if candidates:
            chosen[name] = max(candidates, key=_merit)

    # A footprint or block on a building stands in for its finer parts, and must not double them.
    superseded = {
        parents[name]
        for name, geometry in chosen.items()
        if parents.get(name) in chosen
        and objects[name]["type"].endswith("Part")
        and _level(geometry) > _level(chosen[parents[name]])
    }
    for name, geometry in chosen.items():
        if name not in superseded:
            yield _top(name, parents), objects[name]["type"], geometry


def levels_of_detail(objects: dict[str, Json], templates: list[Json]) -> set[float]:
    return {_level(g) for entry in objects.values() for g in _surface_geometries(entry, templates)}


def _surface_geometries(entry: Json, templates: list[Json]) -> Iterator[Json]:
    """An instance is yielded as its template, with itself under "instance"."""
    if entry["type"] == "CityObjectGroup":  # Its geometry only outlines its members.
        return
    for geometry in entry.get("geometry") or ():
        if geometry["type"] == "GeometryInstance":
            geometry = templates[geometry["template"]] | {"instance": geometry}
        if geometry["type"] in NESTING and geometry["boundaries"]:
            yield geometry


def _level(geometry: Json) -> float:
    return float(geometry.get("lod") or 0)


def _matches(geometry: Json, lod: str | None) -> bool:
    """Level "2" takes in its refinements, 2.0 to 2.3."""
    if lod is None:
        return True
    return float(lod) == (_level(geometry) if "." in lod else int(_level(geometry)))


def _merit(geometry: Json) -> tuple[float, bool, bool]:
    return _level(geometry), bool(geometry.get("texture")), bool(geometry.get("semantics"))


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
