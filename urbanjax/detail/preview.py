"""One picture of detailed buildings: from above, and from before three of their doors."""

from collections.abc import Sequence

import numpy as np

from urbanjax.detail.pipeline import View
from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.preview import Picture, contact_sheet, overview
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, render
from urbanjax.urban.terrain import with_ground

_SIZE = (640, 400)


def preview(mesh: Mesh, views: Sequence[View]) -> Picture:
    """A model without ground is shown on a plain one."""
    above = overview(mesh, *_SIZE)
    caster = with_ground(mesh).caster
    chosen: list[View] = []
    for view in views:
        apart = all(np.linalg.norm(np.subtract(view.eye, other.eye)) > 25 for other in chosen)
        if len(chosen) < 3 and apart and _is_clear(caster, view):
            chosen.append(view)
    cameras = [above, *(Pinhole.from_fov(look_at(v.eye, v.target), *_SIZE, 85) for v in chosen)]
    pictures = [render(caster, c, sunny=True, background=SKY, samples=2) for c in cameras]
    return contact_sheet([row for row in (pictures[:2], pictures[2:]) if row])


def _is_clear(caster: RayCaster, view: View) -> bool:
    rays = Pinhole.from_fov(look_at(view.eye, view.target), 12, 4, 70).rays()
    return bool(np.mean(caster.cast(*rays).distance < 4) < 0.1)
