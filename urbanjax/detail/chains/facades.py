"""The rest of the facade chain: a texture for the layout, and the details seen in that texture."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy import ndimage

from urbanjax.detail.chains.regularisers import mean_shift, regularise_details
from urbanjax.detail.chains.window_layout import boxes_in_metres
from urbanjax.detail.layouts import Opening
from urbanjax.detail.networks import Networks
from urbanjax.detail.work import Facade, Work, run
from urbanjax.geometry.fill import continued
from urbanjax.io.images import resize
from urbanjax.urban.elements import CMP_ID, Boxes, Mask, find_boxes, groups
from urbanjax.urban.facade_grids import DRAWING_ORDER
from urbanjax.urban.labels import LAYOUT, Labels
from urbanjax.views.conditioning import Picture, Sketch

_BALCONIES = 0.2  # Of tall buildings.


def paint_facades(networks: Networks, works: Sequence[Work]) -> None:
    """Sets every facade's `texture` and `details`."""
    facades = [(work, facade) for work in works for facade in work.facades]
    model, jobs = networks["facade_textures"], []
    for work, facade in facades:
        shape, pixel = model.grid(*facade.front.wall.size[::-1])
        shown = facade.openings if model.task == "facade_textures" else ()
        layout = LAYOUT.paint(draw_layout(shown, facade.front.wall.size, shape))
        noise = work.noise(shape, "wall", facade.front.number)
        jobs.append((work, Sketch(_shown(work, facade, shape), layout, pixel, noise)))
    textures = run(networks, "facade_textures", jobs)
    for (_, facade), (_, sketch), texture in zip(facades, jobs, textures, strict=True):
        facade.texture = continued(texture, sketch.mask)

    facades, jobs = [(work, facade) for work, facade in facades if facade.openings], []
    for work, facade in facades:
        size = facade.front.wall.size
        shape, pixel = networks["facade_labels"].grid(*size[::-1])
        layout = LAYOUT.paint(draw_layout(facade.openings, size, shape))
        texture, mask = resize(facade.texture, *shape[::-1]), _shown(work, facade, shape)
        jobs.append((work, Sketch(mask, texture, pixel, np.zeros(shape), layout)))
    for (work, facade), labels in zip(facades, run(networks, "facade_labels", jobs), strict=True):
        lucky = work.settings.balcony_rule and work.rng("balconies").random() < _BALCONIES
        facade.details = _details(facade, labels + 1, lucky)


def _shown(work: Work, facade: Facade, shape: tuple[int, int]) -> Mask:
    """The shipped networks know no gables, and would darken their edges."""
    whole = work.settings.whole_walls
    return np.ones(shape, bool) if whole else facade.front.mask(shape, with_slopes=False)


def pixels_of(box: Sequence[float], size: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The part of a wall's picture that a box in metres covers."""
    left, low, right, high = (np.array(box) / np.tile(size, 2)).clip(0, 1)
    rows, columns = np.array([1 - high, 1 - low]) * shape[0], np.array([left, right]) * shape[1]
    return tuple(slice(*ends.round().astype(int)) for ends in (rows, columns))


def draw_layout(openings: Sequence[Opening], size: np.ndarray, shape: tuple[int, int]) -> Labels:
    """Indices into `LAYOUT`."""
    layout = np.zeros(shape, np.uint8)
    for opening in openings:
        if opening.kind != "dormer":
            kind = "door" if opening.kind == "door" else "window"
            layout[pixels_of(opening.box, size, shape)] = LAYOUT.names.index(kind)
    return layout


def facade_labels(facade: Facade, shape: tuple[int, int]) -> Labels:
    """The finished facade in CMP's classes."""
    labels, size = np.full(shape, CMP_ID["facade"], np.int32), facade.front.wall.size
    for name in DRAWING_ORDER:
        openings = (opening.box for opening in facade.openings if opening.kind == name)
        for box in (*facade.details.get(name, ()), *openings):
            labels[pixels_of(box, size, shape)] = CMP_ID[name]
    return labels


def wall_colour(facade: Facade) -> Picture:
    """The median of the bare wall, as one pixel."""
    bare = facade_labels(facade, facade.texture.shape[:2]) == CMP_ID["facade"]
    pixels = facade.texture[bare] if bare.any() else facade.texture.reshape(-1, 3)
    return np.median(pixels[:: len(pixels) // 500 + 1], axis=0).astype(np.uint8)[None, None]


def _details(facade: Facade, labels: Labels, lucky: bool) -> dict[str, Boxes]:
    front = facade.front
    windows = np.reshape([o.box for o in facade.openings if o.kind == "window"], (-1, 4))

    def snapped(name: str, above: bool, least: float, most: float) -> Boxes:
        found = boxes_in_metres(labels == CMP_ID[name], front.wall.size, least / 2)
        boxes = regularise_details(windows, found, above)
        height = (boxes[:, 3] - boxes[:, 1]).clip(least, most)
        boxes[:, 3 if above else 1] = boxes[:, 1] + height if above else boxes[:, 3] - height
        return boxes

    balconies = snapped("balcony", False, 0.7, 0.9)
    ground = front.exposed.bounds[1]
    has_door = any(opening.kind == "door" for opening in facade.openings)
    if not len(balconies) and has_door and lucky and front.wall.size[1] > 8:
        # A small texture network seldom paints any, so a rule gives some to every other column.
        columns = groups(windows[:, 0] + windows[:, 2], 1.0)[1::2]
        chosen = windows[[index for column in columns for index in column]]
        balconies = chosen[:, [0, 1, 2, 1]] + (-0.35, -0.85, 0.35, -0.02)
    details = {
        "molding": _ledges(labels == CMP_ID["molding"], front.wall.size),
        "cornice": snapped("cornice", True, 0.1, 0.22),
        "sill": snapped("sill", False, 0.08, 0.14),
        "balcony": balconies[balconies[:, 1] > ground + 2.3],
    }
    holes = shapely.union_all([shapely.box(*o.box).buffer(-0.02) for o in facade.openings])
    room = front.exposed.buffer(0.02).difference(holes)
    kept = {name: b[shapely.contains(room, shapely.box(*b.T))] for name, b in details.items()}
    return {name: boxes for name, boxes in kept.items() if len(boxes)}


def _ledges(mask: Mask, size: np.ndarray) -> Boxes:
    """Bands over the whole width, where a moulding covers much of a row."""
    rows = ndimage.uniform_filter1d(mask[::-1].mean(axis=1), 2) > 0.45
    spans = find_boxes(rows[:, None])[:, 1::2] * size[1] / len(mask)
    height = mean_shift(np.diff(spans)[:, 0].clip(0.1, 0.25))
    top = np.where(spans[:, 1] > size[1] - 0.3, size[1], spans.mean(axis=1) + height / 2)
    return np.stack([0 * top, top - height, 0 * top + size[0], top], axis=1)
