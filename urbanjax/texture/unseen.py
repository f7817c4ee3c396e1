"""Colours for what no viewpoint sees. They are procedural: no network makes them.

Roofs get tiles or bitumen, and grass is green. Any other texel gets the mean colour that the
network gave to texels of its tone and slope, so back walls carry the street's bricks and windows.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt8
from scipy import ndimage

from urbanjax.progress import track
from urbanjax.texture.blending import Colours, Index
from urbanjax.texture.canvas import Canvas
from urbanjax.urban.terrain import Terrain
from urbanjax.views.hints import Hints, object_draws

_TONES = 40
_GROUPS = 4  # Building or not, and upright or level.
_TILES = np.array([(134, 78, 60), (116, 70, 56), (78, 76, 80), (92, 72, 64)], np.float32)
_BITUMEN = np.array([(84, 84, 86), (104, 102, 100), (72, 72, 76), (122, 118, 112)], np.float32)
_BARE = 160
_LAWN = (88, 108, 62)
_FADE = 0.4  # The last share of the reach, over which painted colour gives way to the fill.


class Finished(NamedTuple):
    """Every texel's colour, and the shares of all texels that are roof fill and other fill."""

    colours: UInt8[np.ndarray, "n 3"]
    roof_share: float
    other_share: float
    palette: Float[np.ndarray, "kinds 3"] | None = None
    bare_share: float = 0.0  # Of those that stay grey.


def finish(
    canvas: Canvas,
    hints: Hints,
    terrain: Terrain,
    palette: Float[np.ndarray, "kinds 3"] | None = None,
) -> Finished:
    """`palette` has the fill's colours. By default they are those of the well-seen texels."""
    mesh, texels, settings = canvas.atlas.mesh, canvas.atlas.texels, canvas.settings
    if not settings.fill:
        return _unfilled(canvas)
    slope = np.abs(mesh.normals[:, 2])
    middles = mesh.triangles.mean(axis=1)
    raised = middles[:, 2] - terrain.height_at(middles[:, :2]) > 2.6
    is_roof = hints.is_building[: len(slope)] & raised & (slope > 0.3)
    grassy = np.array(["grass" in material.name.lower() for material in mesh.materials])
    is_lawn = grassy[mesh.face_material]
    choice = (object_draws(mesh, settings.seed, 1) * len(_TILES)).astype(int)
    roofing = np.where(slope[:, None] > 0.97, _BITUMEN[choice], _TILES[choice])

    def kinds(index: Index) -> Int[np.ndarray, " n"]:
        face = texels.face[index]
        tone = hints.tone(face, texels.position[index])
        # Buildings are kept apart, since dark walls have the leaves' tone.
        group = 2 * hints.is_building[face] + (slope[face] > 0.5)
        return (tone * (_TONES - 1)).round().astype(int) + _TONES * group

    if palette is None:
        well_seen = np.flatnonzero(canvas.cost < settings.reach * (1 - _FADE))
        well_seen = well_seen[:: 1 + len(well_seen) // 1_000_000]
        palette = _palette(kinds(well_seen), canvas.blender.colours(well_seen))

    count = len(texels.face)
    colours, shares = np.empty((count, 3), np.uint8), np.zeros(2)
    noise = np.random.default_rng(settings.seed % 2**32).normal(size=(31,) * 3).astype(np.float32)
    for start in track(range(0, count, 1 << 18), "Filling"):
        index = np.arange(start, min(start + (1 << 18), count))
        mixed = canvas.blender.colours(index)
        weight = np.clip((canvas.cost[index] / settings.reach - 1) / _FADE + 1, 0, 1)
        index, weight = index[weight > 0], weight[weight > 0, None]
        face, position = texels.face[index], texels.position[index]
        fill = np.where(is_roof[face, None], roofing[face], palette[kinds(index)])
        fill[is_lawn[face]] = _LAWN
        courses = is_roof[face] & (slope[face] <= 0.97)
        fill *= _grain(noise, position, courses)[:, None]
        mixed[index - start] += weight * (fill - mixed[index - start])
        colours[start : start + len(mixed)] = mixed.round().clip(8, 255)
        shares += weight[is_roof[face]].sum(), weight[~is_roof[face]].sum()
    roofs, others = (shares / count).tolist()
    return Finished(colours, roofs, others, palette)


def _unfilled(canvas: Canvas) -> Finished:
    colours, painted = np.full((len(canvas.cost), 3), _BARE, np.uint8), np.isfinite(canvas.cost)
    for index in np.array_split(np.flatnonzero(painted), 1 + len(painted) // (1 << 18)):
        colours[index] = canvas.blender.colours(index).round()
    return Finished(colours, 0.0, 0.0, bare_share=1 - float(painted.mean()))


def _palette(kinds: Int[np.ndarray, " n"], colours: Colours) -> Float[np.ndarray, "kinds 3"]:
    """The mean colour of each kind. Rare tones borrow from their neighbours in the same group."""
    counts = np.bincount(kinds, minlength=_GROUPS * _TONES)
    sums = np.stack(
        [np.bincount(kinds, channel, _GROUPS * _TONES) for channel in colours.T], axis=1
    )
    palette = np.tile(40 + 150 * np.arange(_TONES)[:, None] / _TONES, (_GROUPS, 3))
    for group in np.arange(_GROUPS * _TONES).reshape(_GROUPS, -1):
        if len(known := group[counts[group] >= 20]):
            means = sums[known] / counts[known, None]
            palette[group] = np.stack([np.interp(group, known, mean) for mean in means.T], axis=1)
    return palette.astype(np.float32)


def _grain(
    noise: Float[np.ndarray, "k k k"], position: Float[np.ndarray, "n 3"], courses: np.ndarray
) -> Float[np.ndarray, " n"]:
    """A factor near 1: weathering at two scales, and rows of tiles where `courses` is true."""
    stains = ndimage.map_coordinates(noise, position.T / 1.7, order=1, mode="grid-wrap")
    speckle = noise[tuple(np.floor(position.T / 0.11).astype(int) % len(noise))]
    rows = courses * np.sin(position[:, 2] * (2 * np.pi / 0.28))
    return 1 + 0.06 * stains + 0.03 * speckle + 0.08 * rows
