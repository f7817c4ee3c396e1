"""Which faces of a mesh form buildings."""

import collections
import dataclasses
import re
from collections.abc import Mapping

import numpy as np
import shapely
from jaxtyping import Float, Int

from urbanjax.geometry.mesh import Material, Mesh, concatenate
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.topology import components, connected_parts, groups, row_labels, weld
from urbanjax.urban.masses import mass_models
from urbanjax.urban.terrain import Terrain

_LARGEST = 60.0  # Metres. A wider object that falls into parts is a layer, and no building.
_NOT_BUILDINGS = ("tree", "foliage", "bark", "vegetation", "car_", "road", "ground", "terrain")
_OPENINGS = {"window": "window", "glass": "window", "door": "door"}  # By a material's name.
# As `assemble` names its materials: a label and a page.
_OURS = re.compile(r"(wall|roof|trim|plain|metal|glass|window|door|shop)_(?:0|[1-9]\d*)")


@dataclasses.dataclass(frozen=True, eq=False)
class Building:
    """`triangles` are in whole millimetres about `origin`, whatever else the file holds.

    `openings` has those of them that the file calls a window or a door, by that word.
    `is_detailed` says that this method made it.
    """

    name: str
    faces: Int[np.ndarray, " n"]
    origin: Float[np.ndarray, "3"]
    triangles: Float[np.ndarray, "n 3 3"]
    openings: Mapping[str, Int[np.ndarray, " k"]] = dataclasses.field(default_factory=dict)
    is_detailed: bool = False


def find_buildings(mesh: Mesh) -> list[Building]:
    """A city file says what is a building. In other files it is what stands like one.

    That is an object or, where objects are layers or single walls, a connected part. A part is
    named by its object and its place, so that the name outlasts changes elsewhere.
    """
    typed = any(record.is_building for record in mesh.records.values())
    found = [(mesh.object_ids[i], faces) for i, faces in groups(mesh.face_object).items()]
    if typed:
        found = [(n, f) for n, f in found if n not in mesh.records or mesh.records[n].is_building]
    else:
        found = [(n, f) for n, f in _regrouped(mesh, found) if _is_built(mesh, f)]
    words = np.array([_OPENINGS.get(material.name.lower(), "") for material in mesh.materials])
    buildings = []
    seen: collections.Counter[str] = collections.Counter()
    for name, faces in found:
        seen[name] += 1
        corners = (mesh.triangles[faces] + mesh.origin).round(3)
        origin = np.floor(corners.min(axis=(0, 1)))
        name += f"#{seen[name]}" * (seen[name] > 1)
        triangles, ours = (corners - origin).round(3), _is_detailed(mesh, faces)
        openings = _openings(mesh, faces, words[mesh.face_material[faces]])
        buildings.append(Building(name, faces, origin, triangles, openings, ours))
    return buildings


def with_mass_models(mesh: Mesh) -> Mesh:
    """A surface model as houses and trees on a plain ground. Any other mesh as it is."""
    standing = mass_models(mesh)
    if standing is mesh:
        return mesh
    ground = Terrain(RayCaster(standing), margin=15.0).ground_mesh()
    return concatenate([standing, ground.replace(materials=(Material("ground"),), uv=None)])


def block_of(buildings: Mapping[str, Building], name: str, gap: float = 3.0) -> list[str]:
    """The buildings that can be reached from one in steps of under `gap` metres."""
    points = ((b.triangles + b.origin).reshape(-1, 3)[:, :2] for b in buildings.values())
    hulls = [shapely.multipoints(own).convex_hull for own in points]
    block = components(shapely.STRtree(hulls).query(hulls, "dwithin", gap), len(hulls))
    names = list(buildings)
    return [names[i] for i in np.flatnonzero(block == block[names.index(name)])]


def _is_detailed(mesh: Mesh, faces: Int[np.ndarray, " n"]) -> bool:
    used = [mesh.materials[index] for index in np.unique(mesh.face_material[faces])]
    labels = {
        m.texture is not None and (found := _OURS.fullmatch(m.name)) and found[1] for m in used
    }
    return all(labels) and bool(labels & {"trim", "plain"})


def _openings(mesh: Mesh, faces: Int[np.ndarray, " n"], words: np.ndarray) -> dict[str, np.ndarray]:
    """A tower of glass has none, since they would be its walls."""
    upright = mesh.areas[faces] * (np.abs(mesh.normals[faces, 2]) < 0.2)
    if upright[words != ""].sum() > 0.5 * upright.sum():
        return {}
    return {word: np.flatnonzero(words == word) for word in ("window", "door") if word in words}


def _regrouped(mesh: Mesh, objects: list[tuple[str, np.ndarray]]) -> list[tuple[str, np.ndarray]]:
    def is_plane(faces: np.ndarray) -> bool:
        return bool(np.abs(mesh.normals[faces] @ mesh.normals[faces[0]]).min() > 0.99)

    if len(objects) > 3 and np.mean([is_plane(faces) for _, faces in objects]) > 0.8:
        objects = [("", np.arange(len(mesh.faces)))]
    found = []
    for name, faces in objects:
        points = mesh.triangles[faces].reshape(-1, 3)
        if name and len(objects) > 1 and np.ptp(points[:, :2], axis=0).max() < _LARGEST:
            found.append((name, faces))
            continue
        parts = groups(connected_parts(weld(points, 1e-3).reshape(-1, 3))).values()
        for part in parts:
            own = mesh.triangles[faces[part]] + mesh.origin
            x, y, _ = (own.min(axis=(0, 1)) + own.max(axis=(0, 1))) / 2
            place = f"{name or 'building'}@{x:.0f},{y:.0f}"
            found.append((name if name and len(parts) == 1 else place, faces[part]))
    return found


def _is_built(mesh: Mesh, faces: Int[np.ndarray, " n"]) -> bool:
    used = (mesh.materials[i].name.lower() for i in np.unique(mesh.face_material[faces]))
    if all(name.startswith(_NOT_BUILDINGS) for name in used):
        return False
    upright = faces[np.abs(mesh.normals[faces, 2]) < 0.2]
    if mesh.areas[upright].sum() < 8:
        return False
    return bool(np.ptp(mesh.triangles[upright][..., 2]) > 2)


def split_objects(mesh: Mesh) -> Mesh:
    """Makes an object of each connected piece, named ID_1, ID_2 and so on.

    Faces hang together if they share a corner to 0.1 mm. An object in one piece keeps its id,
    and so does one that a city file describes.
    """
    places = weld(mesh.vertices)[mesh.faces].ravel()
    corners = row_labels(np.column_stack([places, np.repeat(mesh.face_object, 3)])).reshape(-1, 3)
    piece = connected_parts(corners)
    described = np.array([name in mesh.records for name in mesh.object_ids])
    piece[described[mesh.face_object]] = 0
    labels = row_labels(np.column_stack([piece, mesh.face_object]))
    owners = mesh.face_object[np.unique(labels, return_index=True)[1]]  # In rising order.
    numbers = np.arange(len(owners)) - np.searchsorted(owners, owners) + 1
    several = np.bincount(owners) > 1
    names = [
        f"{mesh.object_ids[owner] or 'piece'}_{number}"
        if several[owner]
        else mesh.object_ids[owner]
        for owner, number in zip(owners, numbers, strict=True)
    ]
    return mesh.replace(object_ids=tuple(names), face_object=labels.astype(np.int32))
