"""Finds the sky and other background on the rim of a mesh that is too large. Not in the paper.

Views cannot vote that out, since all may see sky there. Background has colours that are common
around the mesh and rare deep inside it, and it reaches in from the mesh's outline.
"""

import numpy as np
from scipy import ndimage

from urbanjax.align.crossings import Crossings, blurred
from urbanjax.align.devices import in_threads
from urbanjax.align.palettes import colour_bins, opponent, palette
from urbanjax.align.views import Mask

_AROUND = 0.12  # Of the longer side: how far beyond the outline colours are collected.
_CORE = 0.15  # Likewise: how far within the outline the mesh is surely the object.
_ODDS = 12.0  # How much more common a colour must be around the mesh than in its core.
_LEAST_CONTRAST = 3.0  # Levels of detail under which views cannot confirm each other.


def find_background(crossings: Crossings) -> list[Mask]:
    """For each of the crossings' views, the pixels on the mesh that show what lies behind it."""
    count = range(len(crossings.views))
    planes = [opponent(view.picture) for view in crossings.views]
    bins = [colour_bins(colours) for colours in planes]
    details = [
        blurred(colours[0], shown, 0.7) - blurred(colours[0], shown, 2.0)
        for colours, shown in zip(planes, crossings.shown, strict=True)
    ]

    def surely_object(i: int) -> np.ndarray:
        """The colours deep within the outline, and wherever views confirm a wide, textured area."""
        textured = ndimage.minimum_filter(_confirmed(crossings, i, details, crossings.shown[i]), 15)
        return bins[i][_core(crossings.shown[i], crossings.around[i]) | textured][::4]

    inside = palette(np.concatenate(in_threads(surely_object, count)))

    def decide(i: int) -> Mask:
        shown, around = crossings.shown[i], crossings.around[i]
        near = around & ndimage.maximum_filter(shown, 1 + 2 * round(_AROUND * crossings.side))
        if not near.any():
            return np.zeros_like(shown)
        alike = palette(bins[i][near])[bins[i]] > _ODDS * inside[bins[i]] + 1e-4
        real = _confirmed(crossings, i, details, ndimage.minimum_filter(alike, 9))
        alike &= ~ndimage.maximum_filter(real, 15)
        labels, _ = ndimage.label(alike & (shown | near))
        found = alike & shown & np.isin(labels, labels[near & alike])
        return ndimage.maximum_filter(ndimage.grey_closing(found, 3) | found, 3) & shown

    return in_threads(decide, count)


def _core(shown: Mask, around: Mask) -> Mask:
    if not around.any():
        return shown
    depth = ndimage.distance_transform_cdt(~around) * shown
    return shown & (depth >= min(depth.max() / 2, _CORE * max(shown.shape)))


def _confirmed(crossings: Crossings, own: int, details: list[np.ndarray], within: Mask) -> Mask:
    """Where other views see the same texture, which is then a real surface's."""
    crossing = crossings.each[own]
    if len(crossing.group) < 2 or not (within := within & crossings.shown[own]).any():
        return np.zeros_like(within)
    seen, say = crossing.gather(details), crossing.say[1:]
    mine, theirs = seen[0], (say * seen[1:]).sum(axis=0) / (say.sum(axis=0) + 1e-6)
    products = crossing.scatter(np.stack([mine * theirs, mine**2, theirs**2]), within.shape)
    both, a, b = blurred(products, within, 4.0)
    return within & (both > 0.6 * np.sqrt(a * b)) & (both > _LEAST_CONTRAST**2)
