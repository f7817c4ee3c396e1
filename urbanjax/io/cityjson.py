"""CityJSON 1.0 to 2.0 and CityJSONSeq in."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Material
from urbanjax.io.cityjson_objects import (
    Json,
    Polygon,
    choose_geometries,
    distinct_polygons,
    levels_of_detail,
    polygons_of,
)
from urbanjax.io.companions import Companions
from urbanjax.io.crs import crs_name, horizontal_crs
from urbanjax.io.surfaces import Surfaces, check_indices, faceless
from urbanjax.io.text import read_json_sequence

# Farther than this from the rest, in x, y or z, a vertex is a no-data mark such as -9999.
_REACH = np.array([200_000, 200_000, 9_000])


class _Collector:
    """Gathers the polygons of a file, or of each feature in a sequence."""

    def __init__(self, path: Path, header: Json) -> None:
        self.path, self.header = path, header
        self.companions = Companions(path)
        self.vertices: list[np.ndarray] = []
        self.vertex_count = 0
        self.corners: list[np.ndarray] = []
        self.uv: list[Any] = []
        self.ring_sizes: list[int] = []
        self.polygons: list[tuple[int, int, int]] = []  # Rings, material and object.
        self.materials: dict[tuple[str, bool], int] = {}  # By kind or picture, and if a picture.
        self.pictures: dict[str, np.ndarray | None] = {}
        self.object_ids: dict[str, int] = {}

    def add_document(self, document: Json, templates: Json, lod: str | None) -> None:
        transform = self.header.get("transform") or {"scale": 1, "translate": 0}
        points = _points(document.get("vertices", [])) * transform["scale"] + transform["translate"]
        start = self._add_vertices(points)
        chosen = choose_geometries(document["CityObjects"], templates.get("templates", []), lod)
        for name, kind, geometries in chosen:
            owner = self.object_ids.setdefault(name, len(self.object_ids))
            polygons = distinct_polygons([g for g in geometries if "instance" not in g], points)
            corners = self._add_polygons(polygons, kind, owner, document)
            check_indices(self.path, corners, len(points), "vertex")
            self.corners.append(corners + start)
            for geometry in (g for g in geometries if "instance" in g):
                corners = self._add_polygons(polygons_of(geometry), kind, owner, self.header)
                self._place(corners, geometry["instance"], templates["vertices-templates"], points)

    def _place(
        self,
        corners: Int[np.ndarray, " c"],
        instance: Json,
        template_vertices: list,
        points: Float[np.ndarray, "n 3"],
    ) -> None:
        """Gives a template's corners vertices of their own, where the instance stands."""
        check_indices(self.path, corners, len(template_vertices), "vertex")
        used, corners = np.unique(corners, return_inverse=True)
        matrix = np.array(instance["transformationMatrix"], float).reshape(4, 4)
        shape = _points([template_vertices[i] for i in used]) @ matrix[:3, :3].T + matrix[:3, 3]
        self.corners.append(corners + self._add_vertices(shape + points[instance["boundaries"][0]]))

    def _add_vertices(self, points: Float[np.ndarray, "n 3"]) -> int:
        self.vertices.append(points)
        self.vertex_count += len(points)
        return self.vertex_count - len(points)

    def _add_polygons(
        self, polygons: Iterator[Polygon], kind: str, owner: int, document: Json
    ) -> Int[np.ndarray, " c"]:
        """Returns the vertex numbers of the corners that were added."""
        appearance = document.get("appearance") or {}
        corners = []
        for rings, surface, mapping in polygons:
            picture = self._picture(rings, mapping, appearance)
            key = (picture, True) if picture else (surface or kind, False)
            kept = [index for index, ring in enumerate(rings) if len(ring) >= 3]
            for index in kept:
                corners += rings[index]
                self.ring_sizes.append(len(rings[index]))
                if picture and mapping:
                    numbers = mapping[index][1 : len(rings[index]) + 1]
                    self.uv += [appearance["vertices-texture"][number] for number in numbers]
                else:
                    self.uv += [(0, 1)] * len(rings[index])
            material = self.materials.setdefault(key, len(self.materials))
            self.polygons.append((len(kept), material, owner))
        return np.array(corners, int)

    def _picture(self, rings: list, mapping: list | None, appearance: Json) -> str | None:
        """The name of a polygon's texture, if it can be read and each corner has a UV."""
        if not mapping or len(mapping) < len(rings) or "textures" not in appearance:
            return None
        if any(len(uv or ()) <= len(ring) for ring, uv in zip(rings, mapping, strict=False)):
            return None
        name = appearance["textures"][mapping[0][0]]["image"]
        if name not in self.pictures:
            self.pictures[name] = self.companions.picture(name)
        return None if self.pictures[name] is None else name

    def surfaces(self) -> Surfaces:
        used, corners = np.unique(np.concatenate(self.corners), return_inverse=True)
        ring_counts, polygon_material, polygon_object = np.array(self.polygons).T
        textured = any(is_picture for _, is_picture in self.materials)
        return Surfaces(
            vertices=np.concatenate(self.vertices)[used],
            corners=corners,
            ring_sizes=np.array(self.ring_sizes),
            ring_counts=ring_counts,
            polygon_material=polygon_material,
            polygon_object=polygon_object,
            materials=[
                Material(PureWindowsPath(name).stem, texture=self.pictures[name])
                if is_picture
                else Material(name)
                for name, is_picture in self.materials
            ],
            object_ids=list(self.object_ids),
            uv=np.array(self.uv, float) * [1, -1] + [0, 1] if textured else None,
            warnings=self.companions.warnings(),
        )


def read_cityjson(path: Path, lod: str | None) -> Surfaces:
    documents = read_json_sequence(path)
    header = documents[0]
    if not isinstance(header, dict) or header.get("type") != "CityJSON":
        raise InputError(f'{path}: does not start with a "CityJSON" object; name a city model')
    templates = header.get("geometry-templates") or {}
    collector = _Collector(path, header)
    for document in documents:
        collector.add_document(document, templates, lod)

    if not collector.polygons:
        shapes = templates.get("templates", [])
        levels = {level for d in documents for level in levels_of_detail(d["CityObjects"], shapes)}
        if lod is None or not levels:
            raise faceless(path)
        choices = ", ".join(f"{level:g}" for level in sorted(levels))
        raise InputError(f"{path}: has no level of detail {lod}; choose from {choices}")

    surfaces = collector.surfaces()
    _set_crs(surfaces, path, header.get("metadata") or {})
    _drop_no_data(surfaces)
    return surfaces


def _points(rows: list) -> Float[np.ndarray, "n 3"]:
    return np.array(rows, float).reshape(len(rows), 3)


def _set_crs(surfaces: Surfaces, path: Path, metadata: Json) -> None:
    name = crs_name(metadata.get("referenceSystem") or metadata.get("crs", {}).get("epsg"))
    crs = horizontal_crs(name) if name else None
    if crs and crs.is_geographic and np.abs(surfaces.vertices[:, :2]).max() <= 360:
        raise InputError(f"{path}: is in degrees ({name}); reproject it to a CRS in metres")
    if crs and crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
        unit = crs.axis_info[0].unit_name
        surfaces.warnings.append(f"its unit, the {unit}, is taken for a metre; reproject it")
    surfaces.crs = name


def _no_data(vertices: Float[np.ndarray, "v 3"]) -> Bool[np.ndarray, " v"]:
    # Half of a building's vertices may lack a height, which would mislead a median.
    height = vertices[np.abs(vertices[:, 2]).argmin(), 2]
    middle = np.quantile(vertices[:, :2], 0.5, axis=0, method="lower")
    return (np.abs(vertices - [*middle, height]) > _REACH).any(axis=1)


def _drop_no_data(surfaces: Surfaces) -> None:
    """Takes no-data vertices out of their rings, and with them what is left without a shape."""
    far = _no_data(surfaces.vertices)
    if not far.any():
        return
    assert surfaces.ring_counts is not None
    surfaces.warnings.append(f"dropped {far.sum()} vertices far from the rest, taken for no data")
    ring = np.repeat(np.arange(len(surfaces.ring_sizes)), surfaces.ring_sizes)
    polygon = np.repeat(np.arange(len(surfaces.ring_counts)), surfaces.ring_counts)
    sizes = np.bincount(ring[~far[surfaces.corners]], minlength=len(polygon))
    polygon_kept = sizes[np.cumsum(surfaces.ring_counts) - surfaces.ring_counts] >= 3
    ring_kept = (sizes >= 3) & polygon_kept[polygon]
    corner_kept = ring_kept[ring] & ~far[surfaces.corners]

    used, surfaces.corners = np.unique(surfaces.corners[corner_kept], return_inverse=True)
    surfaces.vertices = surfaces.vertices[used]
    surfaces.uv = None if surfaces.uv is None else surfaces.uv[corner_kept]
    surfaces.ring_sizes = sizes[ring_kept]
    surfaces.ring_counts = np.unique(polygon[ring_kept], return_counts=True)[1]
    surfaces.polygon_material = surfaces.polygon_material[polygon_kept]
    surfaces.polygon_object = surfaces.polygon_object[polygon_kept]
