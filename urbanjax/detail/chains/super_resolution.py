"""The two super-resolution chains, and the cues that the labels add to the textures."""

import itertools
from collections.abc import Sequence

import numpy as np
from PIL import Image

from urbanjax.detail.chains.facades import facade_labels, pixels_of
from urbanjax.detail.chains.roofs import chart_shape
from urbanjax.detail.networks import Networks
from urbanjax.detail.shells import Plane
from urbanjax.detail.work import Facade, Work, run
from urbanjax.pretrained.bicycle_model import LONGEST_SIDE, BicycleModel, tile_weights
from urbanjax.pretrained.grains import grain
from urbanjax.urban.elements import CMP_ID
from urbanjax.views.conditioning import COURSES, Picture, Sketch

_TRIM = {"sill", "cornice", "molding"}
_STONE, _STONE_SHARE = np.array([226, 222, 212]), 0.45


def finish(networks: Networks, works: Sequence[Work], texel: float, resolve: bool) -> None:
    """Brings walls and roofs to `texel` metres; if `resolve`, through the networks."""
    for work in works:
        walls = [(f.texture, f.front.wall) for f in work.facades]
        sloped = {i: p for i, p in enumerate(work.shell.pitches) if not p.is_level}
        roofs = [(work.roofing[i], pitch) for i, pitch in sloped.items()]
        if resolve:
            fine = _resolved(networks, "facade_super", work, walls)
            tiled = _resolved(networks, "roof_super", work, roofs)
        else:
            fine, tiled = [picture for picture, _ in walls], [picture for picture, _ in roofs]
            tiled = [_courses(*roof) for roof in roofs] if work.settings.draw_tiles else tiled
        for (i, pitch), picture in zip(sloped.items(), tiled, strict=True):
            work.roofing[i] = _resized(picture, chart_shape(pitch.size, texel))
        for facade, picture in zip(work.facades, fine, strict=True):
            size = facade.front.wall.size
            shape = chart_shape(size, texel)
            texture = _resized(picture, shape)
            smooth = _resized(facade.texture, shape) if resolve else texture
            if work.whole and resolve:
                texture = _grained(smooth, texture, facade)
            trimmed = work.settings.paint_trim and not work.whole
            for name in facade.details.keys() & _TRIM if trimmed else ():
                for at in (pixels_of(box, size, shape) for box in facade.details[name]):
                    if smooth[at].size:
                        tone = np.percentile(smooth[at], 75, axis=(0, 1))
                        texture[at] = tone + _STONE_SHARE * (_STONE - tone)
            facade.texture = texture


def _grained(smooth: Picture, fine: Picture, facade: Facade) -> Picture:
    """The painter's picture, with the finest grain of the super-resolution on its plain wall."""
    shape = smooth.shape[:2]
    coarse = _resized(_resized(fine, (-(-shape[0] // 4), -(-shape[1] // 4))), shape)
    plain = facade_labels(facade, shape) == CMP_ID["facade"]
    added = (fine[..., 1].astype(np.int16) - coarse[..., 1]).clip(-24, 24) * plain // 2
    return (smooth + added[..., None]).clip(0, 255).astype(np.uint8)


def _resolved(
    networks: Networks, task: str, work: Work, planes: list[tuple[Picture, Plane]]
) -> list[Picture]:
    """Each plane's picture, at the network's scale or at most about a page."""
    model = networks[task]
    fits = [plane.size.max() <= LONGEST_SIDE * model.pixel_size for _, plane in planes]
    jobs = [
        (work, _sketch(model, work, picture, plane.size, (0, _top(plane)), number))
        for number, (picture, plane) in enumerate(planes)
        if fits[number]
    ]
    whole = iter(run(networks, task, jobs))
    return [
        next(whole) if fits[number] else _in_pieces(networks, task, work, *each, number)
        for number, each in enumerate(planes)
    ]


def _in_pieces(
    networks: Networks, task: str, work: Work, picture: Picture, plane: Plane, number: int
) -> Picture:
    """A long plane, in overlapping pieces that each keep the network's scale."""
    model = networks[task]
    shape, pixel = model.grid(*plane.size[::-1])
    picture, total = _resized(picture, shape), np.zeros((*shape, 4), np.float32)
    side = max(int(0.98 * LONGEST_SIDE * model.pixel_size / max(pixel)), 2)
    overlap = max(side // 25, 1)
    starts = (range(0, max(n - overlap, 1), side - overlap) for n in shape)
    for top, left in itertools.product(*starts):
        at = np.s_[top : top + side, left : left + side]
        part = picture[at].shape[:2]
        size, corner = (
            np.multiply(part, pixel)[::-1],
            (left * pixel[1], _top(plane) - top * pixel[0]),
        )
        sketch = _sketch(model, work, picture[at], size, corner, (number, top, left))
        made = _resized(run(networks, task, [(work, sketch)])[0], part)
        total[at] += np.dstack([made, np.ones(part)]) * tile_weights(part, overlap)
    return (total[..., :3] / total[..., 3:]).round().astype(np.uint8)


def _top(plane: Plane) -> float:
    """Courses are counted from one level, so that they meet at the corners."""
    return plane.size[1] + plane.corner[2]


def _sketch(
    model: BicycleModel,
    work: Work,
    picture: Picture,
    size: np.ndarray,
    corner: tuple[float, float],
    name: object,
) -> Sketch:
    """For (width, height) metres whose top left `corner` lies so far along and up."""
    (course, column), (shape, pixel) = COURSES[model.task], model.grid(*size[::-1])
    y, x = ((np.arange(n) + 0.5) * step for n, step in zip(shape, pixel, strict=True))
    noise, source = work.noise(shape, model.task, name), _resized(picture, shape)
    sketch = Sketch(np.ones(shape, bool), source, pixel, noise, rows=(y - corner[1]) / course)
    return sketch._replace(columns=(x + corner[0]) / column) if column else sketch


def _courses(picture: Picture, pitch: Plane) -> Picture:
    """The grain of a photo of tiles, where no network adds them."""
    texel = pitch.size[1] / len(picture)
    down, right = (np.indices(picture.shape[:2]) + 0.5) * texel
    return (picture * grain("tiles", right, -down, texel)[..., None]).clip(0, 255).astype(np.uint8)


def _resized(picture: Picture, shape: tuple[int, int]) -> Picture:
    return np.array(Image.fromarray(picture).resize(shape[::-1], Image.Resampling.BICUBIC))
