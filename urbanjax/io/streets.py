"""Street centre lines as GeoJSON, to and from a mesh's local x and y."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyproj
from jaxtyping import Float

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.io.crs import crs_name, horizontal_crs
from urbanjax.io.files import PathLike, write_json
from urbanjax.io.text import read_json_sequence

Line = Float[np.ndarray, "n 2"]

_LONGITUDE_LATITUDE = "OGC:CRS84"


def load_streets(path: PathLike, mesh: Mesh) -> list[Line]:
    """The file's lines, reprojected to the mesh's CRS, less its origin. They are not clipped."""
    documents = read_json_sequence(path)
    try:
        lines = [
            np.array([point[:2] for point in line], float).reshape(len(line), 2)
            for document in documents
            for line in _lines(document)
            if len(line) >= 2
        ]
        declared = _declared_crs(documents[0])
    except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError):
        raise InputError(f"{path}: is not valid GeoJSON; export the streets again") from None
    if not lines:
        raise InputError(f"{path}: holds no lines; export street centre lines as LineStrings")
    points = np.concatenate(lines)
    if not np.isfinite(points).all():
        raise InputError(f"{path}: has a non-finite coordinate; export the streets again")

    if source := _source_crs(path, points, declared, mesh):
        points = _reproject(path, points, source, mesh)
    return np.split(points - mesh.origin[:2], np.cumsum([len(line) for line in lines])[:-1])


def save_streets(path: PathLike, lines: Sequence[Line], mesh: Mesh) -> None:
    """Writes local lines in the mesh's absolute coordinates, and names its CRS if it has one."""
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if mesh.crs:
        collection["crs"] = {"type": "name", "properties": {"name": mesh.crs}}
    world = [(np.asarray(line, float)[:, :2] + mesh.origin[:2]).round(4) for line in lines]
    geometries = [{"type": "LineString", "coordinates": line.tolist()} for line in world]
    collection["features"] = [
        {"type": "Feature", "properties": {}, "geometry": geometry} for geometry in geometries
    ]
    write_json(path, collection)


def _lines(node: Any) -> Iterator[list]:
    if node is None:
        return
    if node["type"] == "LineString":
        yield node["coordinates"] or []
    elif node["type"] == "MultiLineString":
        yield from node["coordinates"] or []
    else:
        for child in node.get("features") or node.get("geometries") or [node.get("geometry")]:
            yield from _lines(child)


def _declared_crs(document: dict[str, Any]) -> str | None:
    member = document.get("crs") or {}
    if isinstance(member, str):
        return crs_name(member)
    properties = member.get("properties") or {}
    return crs_name(properties.get("name") or properties.get("code"))


def _source_crs(
    path: PathLike, points: Line, declared: str | None, mesh: Mesh
) -> pyproj.CRS | None:
    """The CRS to reproject from, or None if the points are in the mesh's coordinates already."""
    if declared and declared == mesh.crs:
        return None
    crs = horizontal_crs(declared or _LONGITUDE_LATITUDE)
    if crs is None:
        if mesh.crs is None:
            return None
        raise InputError(f"{path}: its CRS {declared!r} is unknown; export it in {mesh.crs}")
    if not crs.is_geographic:
        return crs if mesh.crs else None
    # Degrees are GeoJSON's default, so many files in metres claim them or say nothing.
    if (np.abs(points) > [180, 90]).any():
        return None
    if np.ptp(points, axis=0).max() < 1:  # Too short for streets, if these were metres.
        return crs
    low, high = mesh.bounds[:, :2] + mesh.origin[:2]
    on_mesh = (points.max(axis=0) >= low).all() and (points.min(axis=0) <= high).all()
    return crs if mesh.crs and not on_mesh else None


def _reproject(path: PathLike, points: Line, source: pyproj.CRS, mesh: Mesh) -> Line:
    target = horizontal_crs(mesh.crs) if mesh.crs else None
    if target is None:
        raise InputError(
            f"{path}: is in {source.name}, but the mesh names no known CRS; "
            "export the streets in the mesh's own coordinates"
        )
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        x, y = transformer.transform(points[:, 0].tolist(), points[:, 1].tolist(), errcheck=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{path}: cannot be reprojected from {source.name}; export it in {mesh.crs}"
        ) from None
    return np.stack([x, y], axis=1)
