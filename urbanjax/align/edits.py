"""Edits drawn on one view and carried into all: inpainting holes, and reshuffling (Section 6)."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict
from scipy import ndimage

from urbanjax.align.full_size import has_more
from urbanjax.align.optimise import optimise
from urbanjax.align.sight import Surface
from urbanjax.align.views import Mask, Picture, View, load_drawing
from urbanjax.errors import InputError

_SLACK = 2  # Pixels that a hole grows by, since alignment has moved what it was drawn over.
_SEAM = 3  # Pixels around a copy that are made anew.
_AUTHORITY = 30.0  # The reshuffled view outweighs the others by this much.


class Edit(NamedTuple):
    """A `region` of the view called `view`: filled from its surroundings, or from `copy`."""

    view: str
    region: Mask
    copy: Mask | None = None


def read_edits(views: Sequence[View], photo: str, drawing: Path, reshuffle: bool) -> list[Edit]:
    """The edits in a drawing over `photo`: a white hole, or red to copy and yellow to cover."""
    shown = [v for v in views if v.shot and v.shot.photo.resolve() == Path(photo).resolve()]
    shown = shown or [v for v in views if v.shot and v.shot.photo.match(photo)]
    if len({view.shot for view in shown}) != 1:
        raise InputError(
            f"{photo}: is not exactly one of the photos in use; name one, such as {views[0].name}"
        )
    edits = []
    for view in shown:
        red, green, blue = np.moveaxis(load_drawing(drawing, view), -1, 0)
        if reshuffle:
            edits.append(Edit(view.name, red & green & ~blue, red & ~green & ~blue))
        else:
            edits.append(Edit(view.name, red | green | blue))
    if sum(edit.region.mean() for edit in edits) > len(edits) / 2:
        raise InputError(f"{drawing}: marks over half of the photo; keep all but the edit black")
    edits = [e for e in edits if e.region.any() and (e.copy is None or e.copy.any())]
    if not edits:
        wanted = "what to copy red and its new place yellow" if reshuffle else "the hole white"
        raise InputError(f"{drawing}: marks no edit; paint {wanted}, on black")
    return edits


def apply_edit(
    surface: Surface,
    views: Sequence[View],
    neighbours: list[list[int]],
    edit: Edit,
    config: ConfigDict,
    rng: np.random.Generator,
) -> list[View]:
    """The aligned views with the edit made in each, consistently."""
    views = list(views)
    index = [view.name for view in views].index(edit.view)
    region, emphasis = _grown(edit.region, _SLACK), np.ones(len(views))
    if edit.copy is not None:
        seam = _grown(edit.region, _SEAM) & ~edit.region
        pasted = views[index].replace(picture=_paste(views[index].picture, edit.copy, edit.region))
        (views[index],), _ = optimise(surface, [pasted], [[]], config.seam, rng, [seam])
        region, emphasis[index] = _grown(edit.region, _SEAM), _AUTHORITY

    holes = [
        _project(surface, views[index].replace(mask=region, outliers=None), view) for view in views
    ]
    if edit.copy is not None:
        holes[index][:] = False  # It is finished, and only guides the others.
    # Views that do not see the edit take no part. All others have the edited one as a neighbour.
    part = [i for i, hole in enumerate(holes) if i == index or hole.any()]
    place = {i: n for n, i in enumerate(part)}
    circles = [sorted(place[j] for j in {index, *neighbours[i]} - {i} if j in place) for i in part]
    starts = [views[i].replace(picture=_smooth_fill(views[i].picture, holes[i])) for i in part]
    holes = [holes[i] for i in part]
    filled = optimise(surface, starts, circles, config.fill, rng, holes, emphasis[part]).views
    for i, view, hole in zip(part, filled, holes, strict=True):
        views[i] = _edited(view, region if i == index else hole)
    return views


def _edited(view: View, hole: Mask) -> View:
    """The photo's own detail no longer belongs in `hole`."""
    if not has_more(view):
        return view
    shifts = np.zeros((*hole.shape, 2), np.float16) if view.shifts is None else view.shifts
    return view.replace(shifts=np.where(hole[..., None], np.float16(np.nan), shifts))


def _grown(mask: Mask, pixels: int) -> Mask:
    return ndimage.maximum_filter(mask, 2 * pixels + 1)


def _project(surface: Surface, marked: View, view: View) -> Mask:
    """The pixels of `view` that show the surface under the mask of `marked`."""
    shape = view.picture.shape[:2]
    pixels = np.indices(shape, np.float32)[::-1].reshape(2, -1).T + 0.5
    return surface.observe(marked, surface.meet(view.camera, pixels))[1].reshape(shape) > 0


def _paste(picture: Picture, copy: Mask, region: Mask) -> Picture:
    """Covers each part of `region` with the nearest part of `copy`, middle on middle."""

    def parts(mask: Mask) -> tuple[np.ndarray, np.ndarray]:
        labels, count = ndimage.label(mask)
        return labels, np.array(ndimage.center_of_mass(mask, labels, range(1, count + 1)))

    origins, pasted = parts(copy)[1], picture.copy()
    labels, middles = parts(region)
    for label, middle in enumerate(middles, 1):
        shift = min(origins - middle, key=np.linalg.norm).round().astype(int)
        at = np.argwhere(labels == label)
        pasted[tuple(at.T)] = picture[tuple((at + shift).clip(0, np.subtract(copy.shape, 1)).T)]
    return pasted


def _smooth_fill(picture: Picture, hole: Mask) -> Picture:
    """Spreads the colours around a hole into it, so that nothing of its content is left."""
    if hole.all() or not hole.any():
        return picture
    depth, nearest = ndimage.distance_transform_edt(hole, return_indices=True)
    spread = ndimage.gaussian_filter(picture[tuple(nearest)], depth.max() / 3, axes=(0, 1))
    return np.where(hole[..., None], spread, picture)
