"""Geometry synthesis (section 5.4): a finished building as triangles with charts."""

import dataclasses
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float

from urbanjax.detail.chains.facades import wall_colour
from urbanjax.detail.fronts import dormer_corners
from urbanjax.detail.layouts import Opening
from urbanjax.detail.shells import UP, Plane, Triangles
from urbanjax.detail.work import Facade, Fixture, Glazing, Work
from urbanjax.geometry.polygons import triangulated
from urbanjax.views.conditioning import Picture

Chart = Picture | Glazing
RECESS = 0.12
_DEPTHS = {"sill": 0.08, "cornice": 0.1, "molding": 0.09}
# Under our painter, each piece shows the picture that was painted in its place.
_PAINTED_DEPTHS = {"molding": 0.12, "pillar": 0.09, "cornice": 0.15, "sill": 0.1, "balcony": 0.55}
_QUAD = np.array([(0, 1, 2), (0, 2, 3)])
# Of a prism with corners 0 to 3 on its foot and 4 to 7 on its cap.
_SIDES = np.array([(i, (i + 1) % 4, (i + 1) % 4 + 4, i + 4) for i in range(4)])[:, _QUAD].reshape(
    -1, 3
)
_PRISM = np.concatenate([_SIDES, _QUAD + 4])
_IRON, _GLASS, _WOOD = (
    np.array([[c]], np.uint8) for c in ((44, 46, 48), (62, 78, 92), (70, 52, 40))
)


@dataclasses.dataclass(eq=False)
class Relief:
    """Parts about the building's origin: triangles, UVs within their chart, chart and label."""

    name: str
    origin: Float[np.ndarray, "3"]
    parts: list[tuple[Triangles, Float[np.ndarray, "n 3 2"], Chart, str]]

    def add(self, triangles: Any, chart: Chart, label: str, uv: Any = 0.5) -> None:
        triangles = np.reshape(triangles, (-1, 3, 3)).astype(np.float32)
        uv = np.broadcast_to(uv, (len(triangles), 3, 2)).astype(np.float32)
        self.parts.append((triangles, uv, chart, label))

    def mapped(self, plane: Plane, local: np.ndarray, chart: Chart, label: str) -> None:
        """Triangles in a plane's coordinates, onto which its picture is projected."""
        local = local.reshape(-1, 3, 3)
        uv = (local[..., :2] / plane.size * (1, -1) + (0, 1)).clip(0, 1)
        self.add(plane.world(local), chart, label, uv)


def build(work: Work) -> Relief:
    shell, relief = work.shell, Relief(work.name, work.shell.building.origin, [])
    largest = max(work.facades, key=lambda facade: facade.front.exposed.area, default=None)
    plain = wall_colour(largest) if largest else np.full((1, 1, 3), 150, np.uint8)
    trim = (0.35 * plain + 140).astype(np.uint8)
    shown = {facade.front.number for facade in work.facades}
    blind = [wall.triangles for number, wall in enumerate(shell.walls) if number not in shown]
    relief.add(np.concatenate([shell.rest, *blind]), plain, "plain")
    for word, faces in shell.building.openings.items():
        look = (_GLASS, "glass") if word == "window" else (_WOOD, "trim")
        relief.add(shell.building.triangles[faces], *look)
    for facade in work.facades:
        _wall(relief, facade)
        (_painted_details if work.whole else _plain_details)(relief, facade, trim)
        for opening in facade.openings:
            glazing = work.glazing[facade.front.number, opening]
            if opening.kind == "dormer":
                _dormer(relief, facade, opening, glazing, trim)
            else:
                _light(relief, facade.front.wall, opening, -RECESS, glazing)
    for pitch, picture in zip(shell.pitches, work.roofing, strict=True):
        relief.mapped(pitch, pitch.local(pitch.triangles), picture, "roof")
    brick = (0.8 * plain).astype(np.uint8)
    for fixture in work.fixtures:
        _fixture(relief, fixture, brick, trim)
    return relief


def _prisms(boxes: Any, foot: Any, cap: Any) -> Float[np.ndarray, "n 8 3"]:
    """The corners of boxes on a plane, between two distances from it."""
    boxes = np.reshape(boxes, (-1, 4))
    corners = np.empty((len(boxes), 8, 3))
    corners[..., :2] = boxes[:, [(0, 1), (2, 1), (2, 3), (0, 3)] * 2]
    corners[:, :4, 2], corners[:, 4:, 2] = foot, cap
    return corners


def _wall(relief: Relief, facade: Facade) -> None:
    wall = facade.front.wall
    local = wall.local(wall.triangles)
    holes = np.array([o.box for o in facade.openings if o.kind != "dormer"])
    if len(holes):
        flat = triangulated(wall.outline.difference(shapely.union_all(shapely.box(*holes.T))))
        # The wall's own corners keep their small distances from its plane, or cracks would open.
        old = local.reshape(-1, 3)
        gaps = np.abs(flat[..., None, :] - old[:, :2]).sum(axis=-1)
        out = np.where(gaps.min(axis=-1) < 1e-4, old[gaps.argmin(axis=-1), 2], 0)
        local = np.concatenate([flat, out[..., None]], axis=-1)
        # The reveals take their colour from the wall just outside the opening.
        around = _prisms(holes + np.array([-0.1, -0.1, 0.1, 0.1]), 0, 0)[:, _SIDES, :2]
        uv = (around.reshape(-1, 3, 2) / wall.size * (1, -1) + (0, 1)).clip(0, 1)
        relief.add(wall.world(_prisms(holes, 0, -RECESS)[:, _SIDES]), facade.texture, "trim", uv)
    relief.mapped(wall, local, facade.texture, "wall")


def _painted_details(relief: Relief, facade: Facade, trim: Picture) -> None:
    wall = facade.front.wall
    for name, depth in _PAINTED_DEPTHS.items():
        if name in facade.details:
            # Eaves stand out further than a string course.
            boxes = facade.details[name]
            crowning = (boxes[:, 3:] > wall.size[1] - 0.01) & (name == "molding")
            prisms = _prisms(boxes, 0, depth * (1 + crowning))[:, _PRISM]
            relief.mapped(wall, prisms, facade.texture, "trim")


def _plain_details(relief: Relief, facade: Facade, trim: Picture) -> None:
    wall = facade.front.wall
    for box in facade.details.get("balcony", ()):
        _balcony(relief, wall, box, trim)
    for name, depth in _DEPTHS.items():
        if name in facade.details:
            boxes = facade.details[name]
            middles = np.tile((boxes[:, :2] + boxes[:, 2:]) / 2, 2)
            inner = _prisms(middles + 0.3 * (boxes - middles), 0, 0)[:, _PRISM, :2]
            uv = inner.reshape(-1, 3, 2) / wall.size * (1, -1) + (0, 1)
            relief.add(wall.world(_prisms(boxes, 0, depth)[:, _PRISM]), facade.texture, "trim", uv)


def _light(relief: Relief, wall: Plane, opening: Opening, out: float, glazing: Glazing) -> None:
    corners = wall.world(_prisms(np.array(opening.box), out, out)[0, _QUAD])
    uv = np.array([(0, 1), (1, 1), (1, 0), (0, 0)])[_QUAD]
    relief.add(corners, glazing, opening.kind.replace("dormer", "window"), uv)


def _dormer(
    relief: Relief, facade: Facade, opening: Opening, glazing: Glazing, trim: Picture
) -> None:
    wall, corners = facade.front.wall, dormer_corners(facade.front, opening)
    relief.add(corners[[*_QUAD, (1, 4, 2), (0, 3, 5)]], trim, "trim")
    (left, _, out), (right, top, back) = wall.local(corners[[0, 4]])
    lid = _prisms(np.array([left - 0.08, top, right + 0.08, top + 0.07]), back - 0.15, out + 0.12)
    relief.add(wall.world(lid[:, _PRISM]), _IRON, "plain")
    _light(relief, wall, opening, out + 0.02, glazing)


def _balcony(relief: Relief, wall: Plane, box: np.ndarray, trim: Picture) -> None:
    left, low, right, high = box
    depth, rail = 0.7, 0.04
    relief.add(
        wall.world(_prisms([left, low - 0.12, right, low], 0, depth)[:, _PRISM]), trim, "trim"
    )
    posts = np.linspace(left, right - rail / 2, max(round((right - left) / 0.16), 2))
    front = [(x, low, x + rail / 2, high) for x in posts] + [(left, high, right, high + rail)]
    sides = [(x, y, x + rail, y + rail) for x in (left, right - rail) for y in (low + 0.3, high)]
    iron = np.concatenate([_prisms(front, depth - rail, depth), _prisms(sides, 0, depth)])
    relief.add(wall.world(iron[:, _PRISM]), _IRON, "metal")


def _fixture(relief: Relief, fixture: Fixture, brick: Picture, trim: Picture) -> None:
    foot, normal = fixture.corners, fixture.pitch.normal
    middle = foot.mean(axis=0)
    if fixture.kind == "skylight":
        frame = np.concatenate([foot, foot + 0.07 * normal])
        relief.add(frame[_PRISM], _IRON, "metal")
        relief.add((middle + 0.85 * (foot - middle) + 0.09 * normal)[_QUAD], _GLASS, "glass")
        return
    level, top = (foot - middle) * (1, 1, 0), middle * (1, 1, 0) + (foot[:, 2].max() + 0.7) * UP
    relief.add(np.concatenate([foot, top + level])[_PRISM], brick, "plain")
    for scale, low, high, colour in ((1.15, 0, 0.08, trim), (0.35, 0.08, 0.35, _IRON)):
        corners = np.concatenate([top + scale * level + z * UP for z in (low, high)])
        relief.add(corners[_PRISM], colour, "plain")
