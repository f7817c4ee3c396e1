"""Before and after, for a picture and for a mesh."""

import numpy as np

from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.preview import Picture, contact_sheet, overview
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, render
from urbanjax.io.images import resize
from urbanjax.repair.buildings import RepairedMesh
from urbanjax.repair.facade import Repaired
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import Palette, resize_nearest

_HOLE = (255, 0, 255)


def of_picture(before: Picture, hole: Mask | None, made: Repaired, palette: Palette) -> Picture:
    """The photo with its hole tinted, or else the style; the labels; and the result."""
    row = [_fitted(before, 480, 480), _fitted(made.image, 480, 480)]
    if hole is not None:
        shown = resize_nearest(hole, *row[0].shape[:2])
        row[0][shown] = (row[0][shown] + np.array(_HOLE)) // 2
    if made.labels is not None:
        row.insert(1, palette.paint(resize_nearest(made.labels, *row[1].shape[:2])))
    return contact_sheet([row])


def of_mesh(before: Mesh, made: RepairedMesh) -> Picture:
    """Two views of one building, before and after. Under them, the largest walls that changed."""
    cameras = [overview(before.select(made.focus), 640, 400, azimuth, 25) for azimuth in (210, 30)]
    casters = RayCaster(before), RayCaster(made.mesh)
    rows = [
        [render(caster, camera, background=SKY, lit=True) for camera in cameras]
        for caster in casters
    ]
    rows += [[_fitted(wall, 157, 200) for wall in row] for row in zip(*made.examples, strict=True)]
    return contact_sheet(rows)


def _fitted(picture: Picture, width: int, height: int) -> Picture:
    scale = min(height / picture.shape[0], width / picture.shape[1])
    return resize(picture, *(max(1, round(side * scale)) for side in picture.shape[1::-1]))
