"""One picture of a textured city: from above, and from its streets."""

from collections.abc import Sequence

import numpy as np

from urbanjax.geometry.cameras import Camera, Pinhole, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.preview import Picture, contact_sheet, overview
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, render

_SIZE = (640, 400)


def preview(mesh: Mesh, viewpoints: Sequence[Camera]) -> Picture:
    """A lit overview, and unlit views from the most built-up spot in each third of the route."""
    caster = RayCaster(mesh)
    pictures = [render(caster, overview(mesh, *_SIZE), sunny=True, background=SKY, samples=2)]
    for camera in street_views(caster, viewpoints):
        pictures.append(render(caster, camera, background=SKY, samples=2))
    return contact_sheet([row for row in (pictures[:2], pictures[2:]) if row])


def street_views(caster: RayCaster, viewpoints: Sequence[Camera], count: int = 3) -> list[Pinhole]:
    """The most built-up view in each of `count` parts of the route."""
    views = []
    for part in np.array_split(np.arange(len(viewpoints)), min(count, len(viewpoints))):
        spots = [viewpoints[i] for i in part[:: 1 + len(part) // 40]]
        choices = [street_view(spot, turn) for spot in spots for turn in (-35, 35)]
        views.append(max(choices, key=lambda camera: _built_up(caster, camera)))
    return views


def street_view(viewpoint: Camera, turn: float) -> Pinhole:
    """A pedestrian's view from under a viewpoint, `turn` degrees right of its street."""
    right, _, ahead = viewpoint.pose[:3, :3]
    eye = viewpoint.centre - (0, 0, 0.8)
    gaze = np.cos(np.radians(turn)) * ahead + np.sin(np.radians(turn)) * right + (0, 0, 0.15)
    return Pinhole.from_fov(look_at(eye, eye + gaze), *_SIZE, 85)


def _built_up(caster: RayCaster, camera: Camera) -> float:
    """The share of a view that is walls at a comfortable distance."""
    hits = caster.cast(*camera.resized(16, 10).rays())
    upright = np.abs(caster.mesh.normals[hits.face, 2]) < 0.01
    return float(np.mean(upright & (hits.distance > 5) & (hits.distance < 30)))
