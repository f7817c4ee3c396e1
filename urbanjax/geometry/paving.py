"""A ground of roads, pavements and grass, for a city model that has only buildings."""

import itertools
from collections.abc import Sequence

import numpy as np
import shapely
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
