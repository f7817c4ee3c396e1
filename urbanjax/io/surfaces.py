"""What every mesh reader yields, and the checks that turn it into a `Mesh`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int, UInt8

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.polygons import triangulate
from urbanjax.progress import log

# Row vectors times this go from Y up to Z up; times its transpose they go back.
Y_UP_TO_Z_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
_LARGEST_COORDINATE = 1e9  # Beyond this, the square of an area overflows float32.


@dataclasses.dataclass
class Surfaces:
    """A file's polygons in its own coordinates, packed as `geometry.polygons` describes.

    `corners` indexes `vertices`. UVs belong to corners, with (0, 0) at the top left.
    """

    vertices: Float[np.ndarray, "v 3"]
    corners: Int[np.ndarray, " c"]
    ring_sizes: Int[np.ndarray, " r"]
    polygon_material: Int[np.ndarray, " p"]
    polygon_object: Int[np.ndarray, " p"]
    materials: Sequence[Material] = (Material(),)
    object_ids: Sequence[str] = ("",)
    ring_counts: Int[np.ndarray, " p"] | None = None
    uv: Float[np.ndarray, "c 2"] | None = None
    vertex_colours: UInt8[np.ndarray, "v 3"] | None = None
    crs: str | None = None
    # Held back until the file proves usable, so that a bad file gets just one line.
    warnings: list[str] = dataclasses.field(default_factory=list)


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: {cause}; export or copy it again")


def faceless(path: Path) -> InputError:
    return InputError(f"{path}: has no faces; export whole surfaces, not points or lines")


def to_bytes(fractions: Float[np.ndarray, "*n"]) -> UInt8[np.ndarray, "*n"]:
    """Colours in [0, 1] as 0 to 255."""
    return np.round(255 * np.nan_to_num(fractions).clip(0, 1)).astype(np.uint8)


def check_indices(path: Path, indices: Int[np.ndarray, " n"], count: int, what: str) -> None:
    if len(indices) and not (indices.min() >= 0 and indices.max() < count):
        raise damaged(path, f"a face uses a {what} beyond the {count} in the file")


def to_mesh(surfaces: Surfaces, path: Path, up: str) -> Mesh:
    """Checks, triangulates and turns Z up. Vertices keep their order."""
    _check(surfaces, path)
    vertices = surfaces.vertices @ Y_UP_TO_Z_UP if up == "y" else surfaces.vertices
    triangles, polygon = triangulate(
        vertices[surfaces.corners], surfaces.ring_sizes, surfaces.ring_counts
    )
    materials, face_material = _used(surfaces.materials, surfaces.polygon_material[polygon])
    object_ids, face_object = _used(surfaces.object_ids, surfaces.polygon_object[polygon])
    mesh = Mesh.from_world(
        vertices,
        surfaces.corners[triangles],
        materials=materials,
        face_material=face_material,
        object_ids=object_ids,
        face_object=face_object,
        uv=None if surfaces.uv is None else np.nan_to_num(surfaces.uv[triangles]).astype("f4"),
        vertex_colours=surfaces.vertex_colours,
        crs=surfaces.crs,
    )
    if not mesh.areas.any():
        raise damaged(path, "has no faces with any area")
    for warning in surfaces.warnings:
        log.warning("%s: %s", path, warning)
    if skipped := np.sum(np.bincount(polygon, minlength=len(surfaces.polygon_object)) == 0):
        log.info("%s: skipped %d polygons without area", path, skipped)
    return mesh


def _check(surfaces: Surfaces, path: Path) -> None:
    if not len(surfaces.corners):
        raise faceless(path)
    check_indices(path, surfaces.corners, len(surfaces.vertices), "vertex")
    bad = np.flatnonzero(~(np.abs(surfaces.vertices) < _LARGEST_COORDINATE).all(axis=1))
    if len(bad):
        raise InputError(
            f"{path}: vertex {bad[0] + 1} has a missing, huge or non-finite coordinate; "
            "repair it or export the mesh again"
        )


def _used(table: Sequence[Any], indices: Int[np.ndarray, " f"]) -> tuple[tuple, np.ndarray]:
    used, renumbered = np.unique(indices, return_inverse=True)
    return tuple(table[index] for index in used), renumbered
