"""The roof chain: chimneys, skylights and a texture, all seen from above."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float
from PIL import Image

from urbanjax.detail.chains.regularisers import regularise_roof
from urbanjax.detail.fronts import dormer_corners
from urbanjax.detail.networks import Networks
from urbanjax.detail.shells import UP, Plane, Shell
from urbanjax.detail.work import Fixture, Work, run
from urbanjax.geometry.fill import continued
from urbanjax.geometry.raster import rasterise
from urbanjax.pixels import to_uint8
from urbanjax.pretrained import BicycleModel
from urbanjax.pretrained.bicycle_model import LONGEST_SIDE
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import ROOF, Labels
from urbanjax.urban.procedural.roofs import CHIMNEY, PITCHED, SKYLIGHT, roof_labels
from urbanjax.views import plan_drawings
from urbanjax.views.conditioning import Picture, Sketch
from urbanjax.views.surfaces import ID, KIND_OF, OWNERS, colour_table

_YARD = 8  # Pixels around a roof that the plan painter sees.
_AREA_FOR_THREE = 150.0  # Square metres of roof with at most three of each fixture.


class _Plan(NamedTuple):
    """A view from above, turned to the building. x is along `axes[0]`, and y along `axes[1]`."""

    axes: Float[np.ndarray, "2 3"]
    low: Float[np.ndarray, "2"]
    size: Float[np.ndarray, "2"]

    @classmethod
    def of(cls, shell: Shell) -> "_Plan":
        axes = np.stack([shell.along, np.cross(UP, shell.along)])
        points = np.concatenate([p.triangles for p in shell.pitches]).reshape(-1, 3) @ axes.T
        return cls(axes, points.min(axis=0), np.ptp(points, axis=0).clip(0.5))

    def project(self, points: np.ndarray) -> Float[np.ndarray, "*n 2"]:
        return points @ self.axes.T - self.low

    def lift(self, points: np.ndarray, pitch: Plane) -> Float[np.ndarray, "*n 3"]:
        level = (points + self.low) @ self.axes
        return level - pitch.local(level)[..., 2:] / pitch.normal[2] * UP


def paint_roofs(networks: Networks, works: Sequence[Work], texel: float) -> None:
    """Sets `fixtures`, and `roofing` at `texel` metres. Dormers must be laid out already."""
    roofed = [(work, _Plan.of(work.shell)) for work in works if work.shell.pitches]
    jobs = []
    for work, plan in roofed:
        mask, labels, pixel = _coarse(networks["roof_labels"], work, plan)
        noise = work.noise(mask.shape, "fixtures")
        jobs.append((work, Sketch(mask, ROOF.paint(labels), pixel, noise)))
    found = run(networks, "roof_labels", jobs)
    for (work, plan), (_, sketch), labels in zip(roofed, jobs, found, strict=True):
        work.fixtures = _fixtures(work, plan, labels * sketch.mask, sketch.pixel)

    theirs = "roof_textures" in networks.given
    for work, plan in roofed:
        styled = work.styles.needs_paper(work.seed, work.name, "roof_textures")
        if work.settings.photo_roofs and not (theirs or styled):
            work.roofing = _painted(networks, work, plan, texel)
    roofed = [(work, plan) for work, plan in roofed if not work.roofing]
    model, jobs = networks["roof_textures"], []
    for work, plan in roofed:
        mask, labels, pixel = _coarse(model, work, plan)
        for fixture in work.fixtures:
            corners = plan.project(fixture.corners)[[[0, 1, 2], [0, 2, 3]]] / pixel[::-1]
            labels[rasterise(corners, len(mask), mask.shape[1], (-0.5,)) >= 0] = ROOF.names.index(
                fixture.kind
            )
        source = ROOF.paint(labels if model.task == "roof_textures" else 0 * labels + PITCHED)
        jobs.append((work, Sketch(mask, source, pixel, work.noise(mask.shape, "roof"))))
    found = run(networks, "roof_textures", jobs)
    for (work, plan), (_, sketch), picture in zip(roofed, jobs, found, strict=True):
        padded = np.pad(continued(picture, sketch.mask), ((2, 2), (2, 2), (0, 0)), "edge")
        above = Image.fromarray(padded)
        work.roofing = [_chart(above, plan, sketch.pixel, p, texel) for p in work.shell.pitches]


def _painted(networks: Networks, work: Work, plan: _Plan, texel: float) -> list[Picture]:
    """By our plan painter, on a paved ground, in the colours of two roofs in its photos."""
    model, rng, pitches = networks.roof_painter, work.rng("roofing"), work.shell.pitches
    step = max(model.pixel_size, plan.size.max() / LONGEST_SIDE)
    width, height = np.ceil(plan.size / step).astype(int) + 2 * _YARD
    corners = plan.project(np.concatenate([p.triangles for p in pitches])) / step + _YARD
    level = np.repeat([p.is_level for p in pitches], [len(p.triangles) for p in pitches])
    surfaces = np.append(np.where(level, ID["flat roof"], ID["roof"]), ID["pavement"])
    # Drawn a little larger, so that the painted rim lies beyond the gutters.
    surface = surfaces[rasterise(corners, height, width, (2.0, 0))]
    colours = colour_table(model.style_table)[surface, rng.integers(OWNERS)]
    drawing = plan_drawings.draw(KIND_OF[surface], colours)
    picture = model(drawing, np.ones(1), rng, (96, 96))
    if networks.observe:
        source = to_uint8(colours)
        sketch = Sketch(surface != ID["pavement"], source, (step, step), 0.0 * surface)
        networks.observe("roof_textures", sketch, picture)
    above = Image.fromarray(picture[_YARD - 2 :, _YARD - 2 :])
    return [_chart(above, plan, (step, step), pitch, texel) for pitch in pitches]


def _coarse(
    model: BicycleModel, work: Work, plan: _Plan
) -> tuple[Mask, Labels, tuple[float, float]]:
    """The mask, and flat roofs, pitches, ridges and valleys as labels."""
    pitches = work.shell.pitches
    shape, pixel = model.grid(*plan.size[::-1])
    corners = plan.project(np.concatenate([p.triangles for p in pitches])) / pixel[::-1]
    owners = np.repeat(np.arange(len(pitches)), [len(p.triangles) for p in pitches])
    pitch = np.append(owners, -1)[rasterise(corners, *shape, (0.7, 0))]
    return pitch >= 0, roof_labels(pitch, np.array([p.is_level for p in pitches])[pitch]), pixel


def _fixtures(work: Work, plan: _Plan, labels: Labels, pixel: tuple[float, float]) -> list[Fixture]:
    def from_above(pitch: Plane) -> tuple[shapely.Geometry, np.ndarray]:
        outline = shapely.transform(pitch.outline, lambda xy: plan.project(pitch.world(xy)))
        gutter = plan.axes @ pitch.axes[0]
        return outline, gutter / np.linalg.norm(gutter)

    pitches = [from_above(pitch) for pitch in work.shell.pitches]
    taken = [
        shapely.multipoints(plan.project(dormer_corners(facade.front, opening))).convex_hull
        for facade in work.facades
        for opening in facade.openings
        if opening.kind == "dormer"
    ]
    most = 3 * int(np.ceil(sum(outline.area for outline, _ in pitches) / _AREA_FOR_THREE))
    top = max(pitch.triangles[..., 2].max() for pitch in work.shell.pitches)
    is_shed = top - work.shell.building.triangles[..., 2].min() < 4
    fixtures = []
    for label in (SKYLIGHT,) if is_shed else (CHIMNEY, SKYLIGHT):
        for index, square in regularise_roof(labels == label, pixel, pitches, taken)[:most]:
            pitch = work.shell.pitches[index]
            corners = plan.lift(shapely.get_coordinates(square)[:4], pitch)
            fixtures.append(Fixture(ROOF.names[label], pitch, corners))
            taken.append(square)
    return fixtures


def chart_shape(size: Float[np.ndarray, "2"], texel: float) -> tuple[int, int]:
    """Rows and columns for a plane of (width, height) metres, at most a page."""
    width, height = np.round(size / texel).clip(2, 2040).astype(int).tolist()
    return height, width


def _chart(
    above: Image.Image, plan: _Plan, pixel: tuple[float, float], pitch: Plane, texel: float
) -> Picture:
    """The roof's picture from above, resampled in the pitch's own plane."""
    height, width = chart_shape(pitch.size, 2 * texel if pitch.is_level else texel)
    h, step = pitch.size[1], pitch.size / (width, height)
    ends = plan.project(pitch.world([(0, h), (step[0], h), (0, h - step[1])])) / pixel[::-1] + 2
    affine = np.column_stack([ends[1] - ends[0], ends[2] - ends[0], ends[0]]).ravel().tolist()
    fill = above.getpixel((above.width // 2, above.height // 2))
    return np.asarray(
        above.transform(
            (width, height), Image.Transform.AFFINE, affine, Image.Resampling.BILINEAR, 1, fill
        )
    )
