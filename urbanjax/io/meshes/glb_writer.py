"""Binary glTF out: Y up, with the origin in the root node and one child for each object."""

import json
import struct
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.topology import groups, row_labels
from urbanjax.io.files import write_bytes
from urbanjax.io.meshes.surfaces import Y_UP_TO_Z_UP
from urbanjax.io.meshes.textures import encode_texture, quality_of, srgb_to_linear

_COMPONENT_TYPES = {"uint16": 5123, "uint32": 5125, "float32": 5126}
_VERTEX_BUFFER, _INDEX_BUFFER = 34962, 34963
_CLAMP, _REPEAT, _LINEAR, _TRILINEAR = 33071, 10497, 9729, 9987


class _Document:
    """glTF's tables and its binary buffer. Each method adds an entry and returns its index."""

    def __init__(self) -> None:
        self.tables: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self.buffer = bytearray()
        self._images: dict[int, int] = {}

    def add(self, table: str, **entry: Any) -> int:
        self.tables[table].append(entry)
        return len(self.tables[table]) - 1

    def view(self, data: bytes, **more: Any) -> int:
        offset = len(self.buffer)
        self.buffer += data + bytes(-len(data) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=offset, byteLength=len(data), **more)

    def accessor(self, values: np.ndarray, **more: Any) -> int:
        indices = values.ndim == 1
        target = _INDEX_BUFFER if indices else _VERTEX_BUFFER
        return self.add(
            "accessors",
            bufferView=self.view(values.tobytes(), target=target),
            componentType=_COMPONENT_TYPES[values.dtype.name],
            count=len(values),
            type="SCALAR" if indices else f"VEC{values.shape[1]}",
            **more,
        )

    def image(self, pixels: np.ndarray, quality: int) -> int:
        if id(pixels) not in self._images:
            suffix, data = encode_texture(pixels, quality)
            self._images[id(pixels)] = self.add(
                "images",
                bufferView=self.view(data),
                mimeType="image/png" if suffix == ".png" else "image/jpeg",
            )
        return self._images[id(pixels)]

    def to_bytes(self) -> bytes:
        tree = {
            "asset": {"version": "2.0", "generator": "urbanjax"},
            "scene": 0,
            "buffers": [{"byteLength": len(self.buffer)}],
            **self.tables,
        }
        text = json.dumps(tree, separators=(",", ":"), allow_nan=False).encode()
        text += b" " * (-len(text) % 4)
        header = struct.pack("<4sII", b"glTF", 2, 28 + len(text) + len(self.buffer))
        json_header = struct.pack("<I4s", len(text), b"JSON")
        buffer_header = struct.pack("<I4s", len(self.buffer), b"BIN\0")
        return b"".join([header, json_header, text, buffer_header, self.buffer])


def write_glb(path: Path, mesh: Mesh) -> None:
    write_bytes(path, encode_glb(mesh))


def encode_glb(mesh: Mesh) -> bytes:
    document = _Document()
    materials = {
        index: _add_material(document, mesh, mesh.materials[index], faces)
        for index, faces in groups(mesh.face_material).items()
    }
    nodes = []
    for index, members in groups(mesh.face_object).items():
        primitives = [
            _primitive(document, mesh, members[faces]) | {"material": materials[material]}
            for material, faces in groups(mesh.face_material[members]).items()
        ]
        shape = document.add("meshes", primitives=primitives)
        nodes.append(document.add("nodes", name=mesh.object_ids[index], mesh=shape))
    root = document.add(
        "nodes", translation=(mesh.origin @ Y_UP_TO_Z_UP.T).tolist(), children=nodes
    )
    document.add("scenes", nodes=[root], **({"extras": {"crs": mesh.crs}} if mesh.crs else {}))
    return document.to_bytes()


def _add_material(
    document: _Document, mesh: Mesh, material: Material, faces: Int[np.ndarray, " n"]
) -> int:
    # glTF multiplies texture, vertex colour and factor, so only one of them is given.
    look: dict[str, Any] = {
        "metallicFactor": material.metallic,
        "roughnessFactor": material.roughness,
    }
    more = {}
    if material.texture is not None and mesh.uv is not None:
        # Repeating would blend an atlas's opposite edges.
        wrap = _CLAMP if np.abs(mesh.uv[faces] - 0.5).max() <= 0.5 + 1e-6 else _REPEAT
        sampler = document.add(
            "samplers", magFilter=_LINEAR, minFilter=_TRILINEAR, wrapS=wrap, wrapT=wrap
        )

        def use(kind: str) -> dict[str, Any]:
            image = document.image(getattr(material, kind), quality_of(material, kind))
            return {"index": document.add("textures", source=image, sampler=sampler)}

        look["baseColorTexture"] = use("texture")
        if material.roughness_map is not None:
            look["metallicRoughnessTexture"] = use("roughness_map")
        if material.normal_map is not None:
            more["normalTexture"] = use("normal_map") | {"scale": material.bump}
    elif mesh.vertex_colours is None:
        linear = srgb_to_linear(np.array(material.colour) / 255).clip(0, 1)
        look["baseColorFactor"] = [*linear.tolist(), 1]
    return document.add(
        "materials", name=material.name, doubleSided=True, pbrMetallicRoughness=look, **more
    )


def _primitive(document: _Document, mesh: Mesh, faces: Int[np.ndarray, " n"]) -> dict[str, Any]:
    """Faces of one material. Without normals, viewers shade them flat, as suits buildings."""
    corners = keys = mesh.faces[faces].ravel().astype(np.int64)
    if mesh.uv is not None:
        # glTF has UVs for vertices, so a vertex is split where its corners disagree.
        uv = mesh.uv[faces].reshape(-1, 2).astype(np.float32)
        keys = corners * len(corners) + np.unique(uv.view(np.int64)[:, 0], return_inverse=True)[1]
    material = mesh.materials[mesh.face_material[faces[0]]]
    plain = mesh.uv is None or material.texture is None
    if bumpy := not plain and material.normal_map is not None:
        frames = np.repeat(_frames(mesh, faces), 3, axis=0)
        keys = row_labels(np.column_stack([keys, np.round(frames * 100).astype(np.int64)]))
    _, first, indices = np.unique(keys, return_index=True, return_inverse=True)

    positions = (mesh.vertices[corners[first]] @ Y_UP_TO_Z_UP.T).astype(np.float32)
    low, high = positions.min(axis=0).tolist(), positions.max(axis=0).tolist()
    attributes = {"POSITION": document.accessor(positions, min=low, max=high)}
    if mesh.uv is not None:
        attributes["TEXCOORD_0"] = document.accessor(uv[first])
    if bumpy:
        attributes["NORMAL"] = document.accessor(frames[first, :3])
        attributes["TANGENT"] = document.accessor(frames[first, 3:])
    if plain and mesh.vertex_colours is not None:
        linear = srgb_to_linear(mesh.vertex_colours[corners[first]] / 255).clip(0, 1)
        attributes["COLOR_0"] = document.accessor(linear.astype(np.float32))
    index_type = np.uint16 if len(first) < 0xFFFF else np.uint32
    return {"attributes": attributes, "indices": document.accessor(indices.astype(index_type))}


def _frames(mesh: Mesh, faces: Int[np.ndarray, " n"]) -> Float[np.ndarray, "n 7"]:
    """Each face's normal, and its tangent with glTF's sign, which a normal map needs."""
    assert mesh.uv is not None
    edges, steps = (x[faces, 1:] - x[faces, :1].astype(float) for x in (mesh.triangles, mesh.uv))
    normal = _unit(np.cross(edges[:, 0], edges[:, 1]), (0, 0, 1))
    turn = np.where(np.linalg.det(steps) > 0, 1.0, -1.0)[:, None]
    along_u = turn * (edges[:, 0] * steps[:, 1, 1:] - edges[:, 1] * steps[:, 0, 1:])
    spare = _unit(np.cross(normal, (0.1, 0.3, 0.9)), (1, 0, 0))
    vectors = normal @ Y_UP_TO_Z_UP.T, _unit(along_u, spare) @ Y_UP_TO_Z_UP.T
    return np.concatenate([*vectors, -turn], axis=1).astype(np.float32)


def _unit(vectors: Float[np.ndarray, "n 3"], fallback: Any) -> Float[np.ndarray, "n 3"]:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 1e-14, vectors / np.maximum(lengths, 1e-14), fallback)
