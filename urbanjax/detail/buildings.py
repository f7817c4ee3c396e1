"""Which faces of a mesh form buildings."""

import collections
import dataclasses
from collections.abc import Mapping

import numpy as np
import shapely
from jaxtyping import Float, Int

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.topology import components, weld

_LARGEST = 60.0  # Metres. A wider object that falls into parts is a layer, and no building.
_NOT_BUILDINGS = ("tree", "foliage", "bark", "vegetation", "car_", "road", "ground", "terrain")


@dataclasses.dataclass(frozen=True, eq=False)
class Building:
    """`triangles` are in whole millimetres about `origin`, whatever else the file holds."""

    name: str
    faces: Int[np.ndarray, " n"]
    origin: Float[np.ndarray, "3"]
    triangles: Float[np.ndarray, "n 3 3"]


def find_buildings(mesh: Mesh) -> list[Building]:
    """A city file says what is a building. In other files it is what stands like one.

    That is an object or, where objects are layers or single walls, a connected part. A part is
    named by its object and its place, so that the name outlasts changes elsewhere.
    """
    typed = any(record.kind.startswith("Building") for record in mesh.records.values())
    groups = [(mesh.object_ids[mesh.face_object[f[0]]], f) for f in _split(mesh.face_object)]
    if typed:
        kinds = {name: record.kind for name, record in mesh.records.items()}
        groups = [(n, f) for n, f in groups if kinds.get(n, "Building").startswith("Building")]
    else:
        groups = [(n, f) for n, f in _regrouped(mesh, groups) if _is_built(mesh, f)]
    buildings = []
    seen: collections.Counter[str] = collections.Counter()
    for name, faces in groups:
        seen[name] += 1
        corners = (mesh.triangles[faces] + mesh.origin).round(3)
        origin = np.floor(corners.min(axis=(0, 1)))
        name += f"#{seen[name]}" * (seen[name] > 1)
        buildings.append(Building(name, faces, origin, (corners - origin).round(3)))
    return buildings


def block_of(buildings: Mapping[str, Building], name: str, gap: float = 3.0) -> list[str]:
    """The buildings that can be reached from one in steps of under `gap` metres."""
    points = ((b.triangles + b.origin).reshape(-1, 3)[:, :2] for b in buildings.values())
    hulls = [shapely.multipoints(own).convex_hull for own in points]
    block = components(shapely.STRtree(hulls).query(hulls, "dwithin", gap), len(hulls))
    names = list(buildings)
    return [names[i] for i in np.flatnonzero(block == block[names.index(name)])]


def _split(labels: Int[np.ndarray, " n"]) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _regrouped(mesh: Mesh, objects: list[tuple[str, np.ndarray]]) -> list[tuple[str, np.ndarray]]:
    def is_plane(faces: np.ndarray) -> bool:
        return bool(np.abs(mesh.normals[faces] @ mesh.normals[faces[0]]).min() > 0.99)

    if len(objects) > 3 and np.mean([is_plane(faces) for _, faces in objects]) > 0.8:
        objects = [("", np.arange(len(mesh.faces)))]
    groups = []
    for name, faces in objects:
        points = mesh.triangles[faces].reshape(-1, 3)
        if name and len(objects) > 1 and np.ptp(points[:, :2], axis=0).max() < _LARGEST:
            groups.append((name, faces))
            continue
        corners = weld(points, 1e-3).reshape(-1, 3)
        edges = np.concatenate([corners[:, :2], corners[:, 1:]]).T
        parts = _split(components(edges, corners.max() + 1)[corners[:, 0]])
        for part in parts:
            own = mesh.triangles[faces[part]] + mesh.origin
            x, y, _ = (own.min(axis=(0, 1)) + own.max(axis=(0, 1))) / 2
            place = f"{name or 'building'}@{x:.0f},{y:.0f}"
            groups.append((name if name and len(parts) == 1 else place, faces[part]))
    return groups


def _is_built(mesh: Mesh, faces: Int[np.ndarray, " n"]) -> bool:
    used = (mesh.materials[i].name.lower() for i in np.unique(mesh.face_material[faces]))
    if all(name.startswith(_NOT_BUILDINGS) for name in used):
        return False
    upright = faces[np.abs(mesh.normals[faces, 2]) < 0.2]
    if mesh.areas[upright].sum() < 8:
        return False
    return bool(np.ptp(mesh.triangles[upright][..., 2]) > 2)
