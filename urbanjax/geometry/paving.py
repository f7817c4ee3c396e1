"""A ground of roads, pavements and grass, for a city model that has only buildings."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

from urbanjax.geometry.mesh import Material, Mesh
from urbanjax.geometry.polygons import triangulated
from urbanjax.geometry.terrain import Terrain
from urbanjax.geometry.viewpoints import Line

_MATERIALS = (
    Material("road", (104, 92, 90)),
    Material("pavement", (138, 132, 124)),
    Material("grass", (84, 108, 56)),
)
_ROAD, _PAVEMENT = 2.8, 6.5  # Metres from a centre line.
_LAWN_METRES, _LAWN_TEXELS = 48.0, 512


def paved_ground(terrain: Terrain, streets: Sequence[Line]) -> Mesh:
    """Follows the terrain, about the origin of its mesh."""
    grid = terrain.ground_mesh()
    x, y = (np.unique(values).astype(float) for values in grid.vertices.T[:2])
    heights = grid.vertices[:, 2].reshape(len(x), len(y))
    height_at = RegularGridInterpolator((x, y), heights, bounds_error=False, fill_value=None)
    lines = shapely.MultiLineString([line for line in streets if len(line) > 1])
    road, paved = (lines.buffer(half, quad_segs=3).simplify(0.1) for half in (_ROAD, _PAVEMENT))
    pieces: list[list[np.ndarray]] = [[], [], []]
    # Strip by strip, since clipping a whole street network for each cell would take minutes.
    for left, right in itertools.pairwise(x):
        strip = shapely.box(left, y[0], right, y[-1])
        own_road, own_paved = road & strip, paved & strip
        cells = shapely.box(left, y[:-1], right, y[1:])
        for found, area in zip(
            pieces, (own_road, own_paved - own_road, strip - own_paved), strict=True
        ):
            found.append(triangulated(shapely.intersection(cells, area)))
    flat = [np.concatenate(found) for found in pieces]
    points = np.concatenate(flat).reshape(-1, 2)
    return Mesh.from_world(
        np.column_stack([points, height_at(points)]) + grid.origin,
        np.arange(len(points)),
        grid.origin,
        face_material=np.repeat(range(3), [len(triangles) for triangles in flat]),
        materials=_MATERIALS,
        object_ids=("ground",),
    )


def with_lawns(mesh: Mesh) -> Mesh:
    """Gives a repeating, procedural texture to the bare faces whose material is named grass."""
    named = [m.texture is None and "grass" in m.name.lower() for m in mesh.materials]
    lawn = np.array(named)[mesh.face_material]
    if not lawn.any():
        return mesh
    rng, shade = np.random.default_rng(0), np.ones((_LAWN_TEXELS, _LAWN_TEXELS, 1))
    for texels, strength in ((0.6, 0.07), (3, 0.04), (14, (0.05, 0.035, 0.02))):
        noise = ndimage.gaussian_filter(rng.normal(size=shade.shape[:2]), texels, mode="wrap")
        shade = shade + noise[..., None] / noise.std() * strength
    texture = (shade * _MATERIALS[2].colour).round().astype(np.uint8)
    uv = np.zeros((len(lawn), 3, 2), np.float32) if mesh.uv is None else mesh.uv.copy()
    uv[lawn] = mesh.triangles[lawn, :, :2] / _LAWN_METRES
    materials = (
        dataclasses.replace(material, texture=texture) if grassy else material
        for material, grassy in zip(mesh.materials, named, strict=True)
    )
    return mesh.replace(uv=uv, materials=tuple(materials))
