"""Levels differences of light that vary smoothly over a photo, such as vignettes and shade.

Each view gets a smooth field of gains, which moves it towards the mean of its neighbours. It
follows `exposure`, whose one gain a photo crosses the whole capture at once. Not in the paper.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.align.crossings import Crossing, Crossings, blurred
from urbanjax.align.devices import in_threads
from urbanjax.align.sight import Surface
from urbanjax.align.views import View, shrink_marks

_SIDE, _ROUNDS = 64, 5
_REACH = 0.06  # The field's smoothness, as a share of the longer side.
_DARK, _BRIGHT = 12.0, 247  # Noise rules the ratios of darker values; brighter ones are clipped.
_BUSY = 0.25
_UNLIKE = 0.6  # Two views whose logarithms differ by more show different things.


def estimate_light(
    surface: Surface, views: Sequence[View], neighbours: list[list[int]]
) -> list[Float[np.ndarray, "h w 3"]]:
    """For each view, gains on a small grid over its picture. Its outliers take no part."""
    crossings = Crossings(surface, views, neighbours, _SIDE)
    logs, usable = [], []
    for view, small, shown in zip(views, crossings.views, crossings.shown, strict=True):
        good = shown & ~shrink_marks(~view.usable, *shown.shape[::-1])
        good &= ndimage.binary_erosion(shown, border_value=1) & (small.picture.max(-1) < _BRIGHT)
        planes = np.moveaxis(small.picture, -1, 0).astype(np.float32)
        logs.append(np.log(blurred(planes, good, 1.0) + _DARK))
        # Where the picture changes quickly, a little misalignment looks like other light.
        change = ndimage.morphological_gradient(logs[-1].mean(axis=0), 3)
        usable.append(good / (1 + (change / _BUSY) ** 2))
    says = [crossing.say * crossing.gather(usable) for crossing in crossings.each]
    fields = [np.zeros_like(values) for values in logs]
    for _ in range(_ROUNDS):
        levelled = [values + field for values, field in zip(logs, fields, strict=True)]
        steps = in_threads(
            lambda i, now=levelled: _step(crossings.each[i], says[i], now),  # type: ignore[misc]
            range(len(views)),
        )
        fields = [field + step for field, step in zip(fields, steps, strict=True)]
    return [np.exp(np.moveaxis(field, 0, -1)) for field in fields]


def _step(
    crossing: Crossing, say: Float[np.ndarray, "k n"], logs: list[Float[np.ndarray, "3 h w"]]
) -> Float[np.ndarray, "3 h w"]:
    """The smoothed mean difference to the group, under Tukey's weights."""
    seen, shape = crossing.gather(logs), logs[crossing.group[0]].shape[1:]
    differences = seen - seen[0]
    unlike = np.square(differences).mean(axis=1) / _UNLIKE**2
    # Better views pull harder. A wall in relief looks lighter from the side, in any light.
    weights = say * say[0] * np.sqrt(crossing.weight / crossing.weight.max(axis=0))
    weights *= np.square((1 - unlike).clip(0))
    sums = np.concatenate([(weights[:, None] * differences).sum(axis=0), [weights.sum(axis=0)]])
    sums = ndimage.gaussian_filter(crossing.scatter(sums, shape), _REACH * max(shape), axes=(1, 2))
    return sums[:3] / (sums[3] + 0.01)
