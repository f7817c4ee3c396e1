"""Our painter on a building: one picture for each wall, with its windows, doors and ornament."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from urbanjax.detail.chains.facades import facade_labels, pixels_of
from urbanjax.detail.layouts import Opening
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Facade, Glazing, Work
from urbanjax.pixels import to_uint8
from urbanjax.pretrained import PainterModel
from urbanjax.urban.elements import CMP_ID, Mask, guess_panes
from urbanjax.urban.labels import CMP, Labels
from urbanjax.views import facade_drawings
from urbanjax.views.conditioning import Picture, Sketch
from urbanjax.views.facade_drawings import COLOURS, SHARPNESS, WALL_ROUGHNESS, WINDOW_PARTS, Style

_GAP = 8  # Pixels by which each wall is continued, between it and the next in a strip.
_STRIP_PIXELS = 1_000_000
_MOST_PIXELS, _LONGEST_SIDE = 2_000_000, 2000  # A larger wall gets coarser pixels.
_DORMER = np.s_[10:34, 12:34]  # A window in a wall of its own, whose picture dormers take.


class _Piece(NamedTuple):
    """The labels of what shows of a wall, and each row's metres over the ground."""

    labels: Labels
    up: Float[np.ndarray, "h 1"]
    wanted: Mask


def paint_whole(networks: Networks, works: Sequence[Work]) -> None:
    """Sets every facade's `texture`, and the `glazing` that is cut from it."""
    model = networks.painter
    for work in (work for work in works if work.facades):
        style = style_of(work, model)
        ground = min(f.front.wall.corner[2] + f.front.exposed.bounds[1] for f in work.facades)
        shown = [_shown(facade, ground, model.pixel_size) for facade in work.facades]
        dormers = [(f, o) for f in work.facades for o in f.openings if o.kind == "dormer"]
        pieces = [piece for piece, *_ in shown] + [_dormer_wall()] * bool(dormers)
        pictures = list(_painted(model, pieces, style, work))
        for facade, (piece, shape, at), picture in zip(work.facades, shown, pictures, strict=False):
            facade.texture = np.tile(to_uint8(style[:3]), (*shape, 1))
            np.copyto(facade.texture[at], picture, where=piece.wanted[..., None])
            for opening in (o for o in facade.openings if o.kind != "dormer"):
                work.glazing[facade.front.number, opening] = _glazing(_cut(facade, opening))
        glazing = _glazing(pictures[-1][_DORMER]) if dormers else None
        work.glazing |= {(f.front.number, o): glazing for f, o in dormers if glazing}
        if networks.observe:
            labels, _, wanted = pieces[0]
            sketch = Sketch(wanted, CMP.paint(labels), (model.pixel_size,) * 2, 0.0 * labels)
            networks.observe("facade_textures", sketch, pictures[0])


def style_of(work: Work, model: PainterModel) -> Style:
    """About the set's exemplars, or else near the style of a training photo."""
    table, styles, rng = model.style_table, work.styles, work.rng("paint")
    mean, spread = table.mean(axis=0), table.std(axis=0)
    # A texture is lit once more, so photos that were taken in blue shade count for less.
    odds = np.square(1.01 + table[:, 0], dtype=float) * np.where(table[:, 0] < table[:, 2], 0.25, 1)
    own = table[rng.choice(len(table), p=odds / odds.sum())] + 0.1 * spread * rng.normal(
        size=len(mean)
    )
    facade, window = (
        styles.look(work.seed, work.name, name, 0.5 * spread)
        for name in ("facade_textures", "window_textures")
    )
    style = mean + styles.variance**0.5 * (own - mean) if facade is None else facade
    style = style if window is None else np.where(WINDOW_PARTS, window, style)
    # What a photo's labels miss counts as its wall's contrast, and would be painted as cracks.
    low, high = np.percentile(table, (3, 97), axis=0)
    high[WALL_ROUGHNESS] = np.percentile(table[:, WALL_ROUGHNESS], 55, axis=0)
    # And a blurred photo should still give sharp windows.
    low[SHARPNESS] = np.percentile(table[:, SHARPNESS], (30, 30, 55, 55, 55), axis=0).diagonal()
    return np.append(style[:COLOURS], style.clip(low, high)[COLOURS:]).astype(np.float32)


def _shown(
    facade: Facade, ground: float, pixel: float
) -> tuple[_Piece, tuple[int, int], tuple[slice, ...]]:
    """Also the shape of the whole wall's picture, and the piece's place in it."""
    front, size = facade.front, facade.front.wall.size
    pixel = max(pixel, (size.prod() / _MOST_PIXELS) ** 0.5, size.max() / _LONGEST_SIDE)
    width, height = np.maximum(np.round(size / pixel), 2).astype(int).tolist()
    around = front.exposed.buffer(0.6, join_style="mitre")
    at = pixels_of(around.bounds, size, (height, width))
    up = front.wall.corner[2] - ground + size[1] * (1 - (np.arange(height) + 0.5) / height)
    wanted = np.ones((height, width), bool)
    if front.exposed.area < 0.7 * front.wall.outline.area:
        wanted = front.replace(exposed=around).mask((height, width), with_slopes=False)
    piece = _Piece(facade_labels(facade, (height, width))[at], up[at[0], None], wanted[at])
    return piece, (height, width), at


def _dormer_wall() -> _Piece:
    labels = np.full((44, 46), CMP_ID["facade"], np.int32)
    labels[_DORMER] = CMP_ID["window"]
    return _Piece(labels, np.linspace(9, 7, 44)[:, None], np.ones(labels.shape, bool))


def _painted(
    model: PainterModel, pieces: list[_Piece], style: Style, work: Work
) -> Iterator[Picture]:
    """Walls go side by side into strips, so that small ones waste little of a tile."""
    while pieces:
        heights, widths = np.array([piece.labels.shape for piece in pieces]).T
        ends = np.cumsum(widths + 2 * _GAP)
        count = max(int((np.maximum.accumulate(heights) * ends <= _STRIP_PIXELS).sum()), 1)
        drawings, wanted = [], []
        for labels, up, shows in pieces[:count]:
            margins = (0, heights[:count].max() - len(labels)), (_GAP, _GAP)
            drawing = facade_drawings.draw(labels, style, up, up[0] - up)
            drawings.append(np.pad(drawing, (*margins, (0, 0)), "edge"))
            wanted.append(np.pad(shows, margins))
        rng = work.rng("grain", len(pieces))
        strip = model(np.hstack(drawings), style, rng, wanted=np.hstack(wanted))
        for height, width, end in zip(heights[:count], widths, ends, strict=False):
            yield strip[:height, end - _GAP - width : end - _GAP]
        pieces = pieces[count:]


def _cut(facade: Facade, opening: Opening) -> Picture:
    rows, columns = pixels_of(opening.box, facade.front.wall.size, facade.texture.shape)
    part = facade.texture[rows, columns]
    return part if part.size else facade.texture[:1, :1]


def _glazing(picture: Picture) -> Glazing:
    return Glazing(picture, guess_panes(picture)[0])
