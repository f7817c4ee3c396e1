"""The one mesh type.

Lengths are metres and Z is up. Vertices are float32 about a float64 `origin`, so map coordinates
keep their millimetres. UVs belong to face corners; (0, 0) is a texture's top left corner.
"""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from urbanjax.errors import InputError
from urbanjax.geometry.records import Record

if TYPE_CHECKING:  # Importing trimesh takes a second, which only its users should wait.
    import trimesh


@dataclasses.dataclass(frozen=True, eq=False)
class Material:
    """A surface's look: `texture` where there is one, else the sRGB `colour`.

    The rest is glTF's: `bump` scales `normal_map`, and the green of `roughness_map` scales
    `roughness`. Both maps share the texture's UVs. A `grainy` texture was generated, and its
    grain hides the errors of a stronger compression.
    """

    name: str = "default"
    colour: tuple[int, int, int] = (200, 200, 200)
    texture: UInt8[np.ndarray, "h w 3"] | None = None
    roughness: float = 1.0
    metallic: float = 0.0
    bump: float = 1.0
    normal_map: UInt8[np.ndarray, "h w 3"] | None = None
    roughness_map: UInt8[np.ndarray, "h w 3"] | None = None
    grainy: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    """Triangles, counter-clockwise from outside, with what city files attach to them.

    `face_material` indexes `materials` and `face_object` indexes `object_ids`; both hold one
    entry a face. `records` has, by id, the types and attributes of a city file's objects and of
    their parts. `from_world` fills in what is left out.
    """

    vertices: Float[np.ndarray, "v 3"]
    faces: Int[np.ndarray, "f 3"]
    origin: Float[np.ndarray, "3"]
    face_material: Int[np.ndarray, " f"]
    face_object: Int[np.ndarray, " f"]
    materials: tuple[Material, ...] = (Material(),)
    object_ids: tuple[str, ...] = ("",)
    uv: Float[np.ndarray, "f 3 2"] | None = None
    vertex_colours: UInt8[np.ndarray, "v 3"] | None = None
    crs: str | None = None
    records: Mapping[str, Record] = dataclasses.field(default_factory=dict)

    @classmethod
    def from_world(cls, vertices: Any, faces: Any, origin: Any = None, **fields: Any) -> "Mesh":
        """Builds a mesh from absolute coordinates.

        Args:
            vertices: Rows of x, y and z, in metres with Z up.
            faces: Rows of three vertex numbers, counter-clockwise from outside.
            origin: By default zero for a mesh near zero, and else its centre in whole metres.
            **fields: Any other fields of `Mesh`, such as `uv`, `materials` or `crs`.
        """
        vertices = np.asarray(vertices, np.float64).reshape(-1, 3)
        faces = np.asarray(faces, np.int32).reshape(-1, 3)
        if origin is None:
            far = len(vertices) and np.abs(vertices).max() > 2000
            origin = np.round(np.median(vertices, axis=0)) if far else np.zeros(3)
        origin = np.asarray(origin, np.float64)
        for name in ("face_material", "face_object"):
            fields[name] = np.asarray(fields.get(name, np.zeros(len(faces))), np.int32)
        return cls((vertices - origin).astype(np.float32), faces, origin, **fields)

    @staticmethod
    def from_trimesh(source: "trimesh.Trimesh | trimesh.Scene", up: str = "z") -> "Mesh":
        """Converts a trimesh mesh or scene, with its textures and colours.

        Args:
            source: In metres, unless its `units` say otherwise. Each node of a scene becomes an
                object of the node's name, and `metadata["crs"]` becomes the CRS.
            up: Its upward axis. Give "y" for what trimesh read from glTF, which it does not turn.
        """
        from urbanjax.geometry.trimeshes import from_trimesh

        return from_trimesh(source, up)

    def to_trimesh(self) -> "trimesh.Scene":
        """A scene in absolute metres, Z up, with a node for each material of each object.

        Its `to_mesh()` joins those into one `trimesh.Trimesh`. The `records` are left behind.
        """
        from urbanjax.geometry.trimeshes import to_trimesh

        return to_trimesh(self)

    def replace(self, **fields: Any) -> "Mesh":
        return dataclasses.replace(self, **fields)

    @property
    def world_vertices(self) -> Float[np.ndarray, "v 3"]:
        """Absolute float64 coordinates."""
        return self.vertices + self.origin

    @cached_property
    def triangles(self) -> Float[np.ndarray, "f 3 3"]:
        return self.vertices[self.faces]

    @cached_property
    def bounds(self) -> Float[np.ndarray, "2 3"]:
        """Lowest and highest corner of the faces, relative to the origin."""
        return np.stack([self.triangles.min(axis=(0, 1)), self.triangles.max(axis=(0, 1))])

    @cached_property
    def _cross(self) -> Float[np.ndarray, "f 3"]:
        a, b, c = self.triangles.transpose(1, 0, 2)
        return np.cross(b - a, c - a)

    @cached_property
    def areas(self) -> Float[np.ndarray, " f"]:
        return np.linalg.norm(self._cross, axis=1) / 2

    @cached_property
    def normals(self) -> Float[np.ndarray, "f 3"]:
        """Unit face normals; zero for a face without area."""
        return self._cross / np.maximum(2 * self.areas, 1e-20)[:, None]

    @property
    def is_textured(self) -> Bool[np.ndarray, " f"]:
        mapped = [self.uv is not None and m.texture is not None for m in self.materials]
        return np.array(mapped)[self.face_material]

    def select(self, keep: Bool[np.ndarray, " f"] | Int[np.ndarray, " n"]) -> "Mesh":
        """The chosen faces, with only the vertices that they use."""
        used, faces = np.unique(self.faces[keep], return_inverse=True)
        return self.replace(
            vertices=self.vertices[used],
            faces=faces.reshape(-1, 3).astype(np.int32),
            face_material=self.face_material[keep],
            face_object=self.face_object[keep],
            uv=None if self.uv is None else self.uv[keep],
            vertex_colours=None if self.vertex_colours is None else self.vertex_colours[used],
        )


MeshLike: TypeAlias = "Mesh | trimesh.Trimesh | trimesh.Scene"


def as_mesh(mesh: MeshLike) -> Mesh:
    """A `Mesh` as it is, or a trimesh mesh or scene, with Z up, converted to one."""
    if isinstance(mesh, Mesh):
        return mesh
    import trimesh

    if not isinstance(mesh, trimesh.Trimesh | trimesh.Scene):
        raise InputError(
            f"the mesh: is a {type(mesh).__name__}; "
            "give a Mesh, as load_mesh returns, or a trimesh mesh or scene"
        )
    return Mesh.from_trimesh(mesh)


def concatenate(meshes: Sequence[Mesh]) -> Mesh:
    """Joins meshes about the first one's origin and in its CRS.

    An object stays one if several meshes have its id and the same `records`, as parts of one do.
    """
    first = meshes[0]

    def renumbered(indices: str, table: str) -> np.ndarray:
        starts = np.cumsum([0] + [len(getattr(m, table)) for m in meshes[:-1]])
        parts = [getattr(m, indices) + start for m, start in zip(meshes, starts, strict=True)]
        return np.concatenate(parts).astype(np.int32)

    def optional(name: str, blanks: list[np.ndarray]) -> np.ndarray | None:
        parts = [getattr(m, name) for m in meshes]
        if all(part is None for part in parts):
            return None
        return np.concatenate([b if p is None else p for p, b in zip(parts, blanks, strict=True)])

    vertices = np.concatenate([m.vertices + (m.origin - first.origin) for m in meshes])
    keys = []
    for mesh in meshes:
        seen: collections.Counter[str] = collections.Counter()
        for name in mesh.object_ids:
            seen[name] += 1
            keys.append((id(mesh.records), seen[name], name))
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    objects = np.array([places[key] for key in keys], np.int32)
    shared = all(m.records is first.records for m in meshes)
    records = {name: record for m in reversed(meshes) for name, record in m.records.items()}
    return first.replace(
        vertices=vertices.astype(np.float32),
        faces=renumbered("faces", "vertices"),
        face_material=renumbered("face_material", "materials"),
        face_object=objects[renumbered("face_object", "object_ids")],
        materials=tuple(material for m in meshes for material in m.materials),
        object_ids=tuple(name for *_, name in places),
        records=first.records if shared else records,
        uv=optional("uv", [np.zeros((len(m.faces), 3, 2), np.float32) for m in meshes]),
        vertex_colours=optional(
            "vertex_colours", [np.full(m.vertices.shape, 200, np.uint8) for m in meshes]
        ),
    )
