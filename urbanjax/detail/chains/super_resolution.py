"""The two super-resolution chains, and the cues that the labels add to the textures."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from urbanjax.detail.chains.facades import pixels_of
from urbanjax.detail.chains.roofs import chart_shape
from urbanjax.detail.networks import Networks
from urbanjax.detail.shells import Plane
from urbanjax.detail.work import Work, run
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
            smooth = _resized(facade.texture, shape) if resolve and facade.details else texture
            for name in facade.details.keys() & _TRIM if work.settings.paint_trim else ():
                for at in (pixels_of(box, size, shape) for box in facade.details[name]):
                    if smooth[at].size:
                        tone = np.percentile(smooth[at], 75, axis=(0, 1))
                        texture[at] = tone + _STONE_SHARE * (_STONE - tone)
            facade.texture = texture


def _resolved(
    networks: Networks, task: str, work: Work, planes: list[tuple[Picture, Plane]]
) -> list[Picture]:
    (course, column), jobs = COURSES[task], []
    for number, (picture, plane) in enumerate(planes):
        shape, pixel = networks[task].grid(*plane.size[::-1])
        y, x = ((np.arange(n) + 0.5) * step for n, step in zip(shape, pixel, strict=True))
        # Counted from one level, so that courses meet at the corners.
        rows = (y - plane.size[1] - plane.corner[2]) / course
        noise, source = work.noise(shape, task, number), _resized(picture, shape)
        sketch = Sketch(np.ones(shape, bool), source, pixel, noise, rows=rows)
        jobs.append((work, sketch._replace(columns=x / column) if column else sketch))
    return run(networks, task, jobs)


def _courses(picture: Picture, pitch: Plane) -> Picture:
    """Drawn rows of tiles, where no network adds them."""
    rows = (np.arange(len(picture)) + 0.5) * pitch.size[1] / len(picture) / COURSES["roof_super"][0]
    shade = 1 + 0.1 * np.sin(2 * np.pi * rows, dtype=np.float32) * (rows[0] < 0.2)
    return (picture * shade[:, None, None]).clip(0, 255).astype(np.uint8)


def _resized(picture: Picture, shape: tuple[int, int]) -> Picture:
    return np.array(Image.fromarray(picture).resize(shape[::-1], Image.Resampling.BICUBIC))
