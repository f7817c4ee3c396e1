"""Finds what no other view shows, by its pattern. A tree may well have a wall's mean colour.

A real surface, however it deviates from the mesh, looks much the same from the next viewpoint. So
a spot is suspect in a view that has no such partner there, while other views have.
"""

import functools

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.align.crossings import Crossings, blurred
from urbanjax.align.devices import in_threads

_SHIFTS = [(y, x) for y in range(5) for x in range(5) if abs(y - 2) + abs(x - 2) <= 2]
_WINDOW = 7  # Pixels.
_UNSEEN = 40  # The difference, in levels, that counts where a neighbour does not see a spot.
_NOISE = 1.5  # Levels.
_UNEQUAL = 2.5  # A view whose weight differs more from the best other's cannot expect a partner.


def lonely_shares(crossings: Crossings) -> list[Float[np.ndarray, "h w"]]:
    """For each view, from 0 to 1: its difference to its best partner, against that of the others.

    0.5 is twice theirs.
    """
    count = range(len(crossings.views))
    greys = [
        blurred(view.picture.mean(axis=-1, dtype=np.float32), shown, 0.6)
        for view, shown in zip(crossings.views, crossings.shown, strict=True)
    ]

    def difference(i: int) -> Float[np.ndarray, "h w"]:
        crossing, shown = crossings.each[i], crossings.shown[i]
        best = np.full(shown.shape, _UNSEEN, np.float32)
        if len(crossing.group) < 2:
            return best
        seen = np.where(crossing.weight > 0, crossing.gather(greys), -999)[1:].astype(np.float32)
        others = np.pad(crossing.scatter(seen, shown.shape), ((0, 0), (2, 2), (2, 2)), "edge")
        height, width = shown.shape
        for y, x in _SHIFTS:
            errors = np.abs(others[:, y : y + height, x : x + width] - greys[i])
            np.minimum(best, _box(np.minimum(errors, _UNSEEN) * shown).min(axis=0), out=best)
        return best / np.maximum(_box(shown.astype(np.float32)), 0.1)

    def share(i: int) -> Float[np.ndarray, "h w"]:
        crossing, shown = crossings.each[i], crossings.shown[i]
        if len(crossing.group) < 3:
            return np.zeros(shown.shape, np.float32)
        found, weight = crossing.gather(differences), crossing.weight
        theirs = np.partition(np.where(crossing.say > 0.99, found, 99)[1:], 1, axis=0)[1]
        lonely = found[0] / (found[0] + 2 * (theirs + _NOISE))
        best = weight[1:].max(axis=0)
        matchable = (weight[0] < _UNEQUAL * best) & (best < _UNEQUAL * weight[0])
        inner = ndimage.minimum_filter(shown, _WINDOW)
        return crossing.scatter(lonely * matchable, shown.shape) * inner

    differences = in_threads(difference, count)
    return in_threads(share, count)


def _box(planes: Float[np.ndarray, "*k h w"]) -> Float[np.ndarray, "*k h w"]:
    """The mean over a window. Adding slices is several times faster than SciPy's filter."""
    height, width = planes.shape[-2:]
    padded = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(_WINDOW // 2,) * 2] * 2)
    rows = functools.reduce(np.add, (padded[..., y : y + height, :] for y in range(_WINDOW)))
    return functools.reduce(np.add, (rows[..., x : x + width] for x in range(_WINDOW))) / _WINDOW**2
