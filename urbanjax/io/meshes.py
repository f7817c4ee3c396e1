"""Meshes in and out, by the file's extension. docs/formats.md lists what each format keeps."""

import re
from pathlib import Path

import numpy as np

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.io.cityjson import read_cityjson
from urbanjax.io.files import PathLike, check_writable
from urbanjax.io.glb_reader import read_glb
from urbanjax.io.glb_writer import write_glb
from urbanjax.io.obj_reader import read_obj
from urbanjax.io.obj_writer import write_obj
from urbanjax.io.ply import read_ply
from urbanjax.io.surfaces import damaged, to_mesh
from urbanjax.progress import log

_READERS = {".obj": read_obj, ".ply": read_ply, ".glb": read_glb}
_CITYJSON_SUFFIXES = (".json", ".jsonl", ".cityjson")
_WRITERS = {".glb": write_glb, ".obj": write_obj}
# What following a file's own keys, indices and counts raises when they are wrong.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    StopIteration,
    TypeError,
    ValueError,
)


def load_mesh(path: PathLike, *, lod: str | float | None = None, up: str | None = None) -> Mesh:
    """Reads OBJ, PLY, GLB, CityJSON or CityJSONSeq, or raises `InputError`.

    Args:
        path: The mesh. Its materials and textures are looked for beside it.
        lod: CityJSON's level of detail, such as 2 or "1.3". By default, each object's highest.
        up: The file's upward axis, "y" or "z". By default "y" for GLB and "z" for the others.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    axis = (up or ("y" if suffix == ".glb" else "z")).lower()
    level = None if lod is None else str(lod)
    if suffix not in (*_READERS, *_CITYJSON_SUFFIXES):
        raise InputError(
            f"{path}: is no mesh format that can be read; "
            "name an .obj, .ply, .glb, .city.json or .city.jsonl file"
        )
    if axis not in ("y", "z"):
        raise InputError(f"{path}: {up!r} cannot be the upward axis; choose y or z")
    if level is not None and not re.fullmatch(r"\d(\.\d)?", level):
        raise InputError(f"{path}: {level!r} is no level of detail; give one such as 2 or 1.3")
    try:
        with np.errstate(all="ignore"):  # Non-finite numbers get an error of their own.
            surfaces = _READERS[suffix](path) if suffix in _READERS else read_cityjson(path, level)
            mesh = to_mesh(surfaces, path, axis)
    except InputError:
        raise
    except _MALFORMED as error:
        detail = " ".join(str(error).split())[:80].replace(";", ",")
        raise damaged(
            path, f"is cut short or damaged ({type(error).__name__}: {detail})"
        ) from error
    if suffix in _CITYJSON_SUFFIXES:
        return mesh.select(mesh.areas > 0)  # City models abound in rings that repeat a vertex.
    if up is None and axis == "z" and _looks_y_up(mesh):
        log.warning('%s: seems to lie on its side; if so, read it with up set to "y"', path)
    return mesh


def _looks_y_up(mesh: Mesh) -> bool:
    """Towns are flatter than they are wide, and much of them is plumb or level."""
    x, y, z = np.ptp(mesh.bounds, axis=0)
    slope = np.abs(mesh.normals)
    _, square_to_y, square_to_z = mesh.areas @ ((slope < 0.01) | (slope > 0.9999))
    return bool(y < min(x, z) / 2 and square_to_y > square_to_z + 0.1 * mesh.areas.sum())


def check_mesh_output(path: PathLike) -> None:
    """Fails now, and not after long work, if `save_mesh` could not write `path`."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: cannot write this kind of mesh; end it in .glb or .obj")
    check_writable(path)


def save_mesh(path: PathLike, mesh: Mesh) -> None:
    """Writes GLB, or OBJ with its MTL and pictures, whole or not at all."""
    check_mesh_output(path)
    if not len(mesh.faces):
        raise InputError(f"{path}: the mesh to write has no faces; check the input")
    if not all(np.isfinite(a).all() for a in (mesh.world_vertices, mesh.uv) if a is not None):
        raise InputError(f"{path}: the mesh to write has non-finite numbers; check the input")
    _WRITERS[Path(path).suffix.lower()](Path(path), mesh)
