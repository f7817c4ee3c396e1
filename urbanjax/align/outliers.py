"""Finds what a photo shows in front of the mesh: trees, cars and people. Not in the paper.

The views of a spot vote. A view loses the spot if others that it disagrees with have more support
than it has. A vote weighs more if its colour is common around there, which also decides between
just two views.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from urbanjax.align.crossings import Crossing, Crossings, blurred
from urbanjax.align.devices import in_threads
from urbanjax.align.palettes import colour_bins, opponent, palette
from urbanjax.align.partners import lonely_shares
from urbanjax.align.views import Mask, View, shrink_marks

_BLURS = (1.0, 2.0, 4.0)  # Pixels. A view that is nearer than the others is compared more blurred.
_SLACK = 0.01  # Of the longer side: how far apart two views may show the same thing.
_NOISE = 9.0  # Levels by which views differ anyway.
_STRANGE = 0.35  # The vote of a colour that occurs nowhere else.
_LOST, _DOUBTED = 0.62, 0.42  # The rivals' share of the support that starts a region, and grows it.


def find_outliers(crossings: Crossings, views: Sequence[View], patterns: bool = True) -> list[Mask]:
    """For each of the crossings' views, the pixels that disagree with the other views.

    `views` are the same at any size. The outliers that they already have get a smaller vote.
    With `patterns`, a view also loses where it has no partner; that needs exact poses.
    """
    slack = 1 + 2 * max(round(_SLACK * crossings.side), 1)

    def prepare(i: int) -> Int[np.ndarray, "10 blurs*h w"]:
        """Colours, their least and greatest nearby, and the vote in tenths; blur after blur."""
        shown, layers = crossings.shown[i], []
        trust = 10 - np.int16(7) * shrink_marks(~views[i].usable, *shown.shape[::-1])
        planes = opponent(crossings.views[i].picture)
        for sigma in _BLURS:
            colours = blurred(planes, shown, sigma).round().astype(np.int16)
            low = ndimage.minimum_filter(np.where(shown, colours, 999), (1, slack, slack))
            high = ndimage.maximum_filter(np.where(shown, colours, -999), (1, slack, slack))
            layers.append(np.concatenate([colours, low, high, trust[None]]))
        return np.concatenate(layers, axis=1)

    def decide(i: int) -> Mask:
        crossing, shown = crossings.each[i], crossings.shown[i]
        if len(crossing.group) < 2 or not shown.any():
            return np.zeros_like(shown)
        lost = crossing.scatter(_rivals_share(crossing, maps), shown.shape)
        lost = blurred(lost, shown, 1.0) * shown
        return _regions(np.maximum(lost, lonely[i]) if patterns else lost, slack) & shown

    lonely = lonely_shares(crossings) if patterns else []
    maps = in_threads(prepare, range(len(views)))
    return in_threads(decide, range(len(views)))


def _rivals_share(crossing: Crossing, maps: list[np.ndarray]) -> Float[np.ndarray, " n"]:
    """The support of the best view that disagrees, over that and the view's own together."""
    say, logs = crossing.say, np.log2(crossing.weight + 1e-30)
    typical = (say * logs).sum(axis=0) / say.sum(axis=0)
    blur = ((logs - typical) / 2).round().clip(0, len(_BLURS) - 1).astype(np.int32)
    sizes = np.array([maps[j][0].size // len(_BLURS) for j in crossing.group], np.int32)
    seen = crossing._replace(places=crossing.places + blur * sizes[:, None]).gather(maps)
    votes = say * seen[:, 9]

    apart, others = np.maximum(_outside(seen[0], seen), _outside(seen, seen[0])), votes[1:] > 0
    if not others.any():
        return np.zeros(seen.shape[-1], np.float32)
    tolerance = max(_NOISE, 2 * float(np.median(apart[1:][others])))
    agreement = 1 / (1 + (np.arange(4096, dtype=np.float32) / tolerance) ** 4)
    agrees, bins = agreement[apart], colour_bins(seen[:, :3].swapaxes(0, 1))
    agreeing, total = (votes * agrees)[1:].sum(axis=0), votes[1:].sum(axis=0)
    common = palette(bins[0][agreeing > 0.8 * total])
    familiar = _STRANGE + (1 - _STRANGE) * (common / max(common.max(), 1e-9)) ** 0.3
    # Only where someone disagrees is there anything to count.
    at = np.flatnonzero(total - agreeing > 0.4 * agreeing + 0.2 * votes[0])
    seen, agrees, votes = (
        seen.take(at, axis=-1),
        agrees[:, at],
        votes[:, at] * familiar[bins[:, at]],
    )
    pairs = np.stack([_outside(one, seen) for one in seen])
    support = (votes * agreement[np.maximum(pairs, pairs.swapaxes(0, 1))]).sum(axis=1)
    rival = (support * (1 - agrees) * (votes > 0)).max(axis=0)
    share = np.zeros(len(total), np.float32)
    share[at] = rival / (rival + support[0] + 1e-9)
    return share


def _outside(
    a: Int[np.ndarray, "*#k 10 n"], b: Int[np.ndarray, "*#k 10 n"]
) -> Int[np.ndarray, "*k n"]:
    """The levels by which a's colour lies outside the range that b shows nearby."""
    colour = a[..., :3, :]
    return np.maximum(b[..., 3:6, :] - colour, colour - b[..., 6:9, :]).max(axis=-2).clip(0)


def _regions(lost: Float[np.ndarray, "h w"], slack: int) -> Mask:
    """Solid regions with a margin. What is thinner than the slack is only misaligned."""
    cores = ndimage.minimum_filter(lost > _LOST, 3)
    doubted = ndimage.grey_opening(lost > _DOUBTED, 3)
    labels, _ = ndimage.label(doubted)
    found = doubted & np.isin(labels, labels[cores])
    # An occluder matches the wall here and there by chance.
    return ndimage.maximum_filter(ndimage.grey_closing(found, 2 * slack + 1), slack)
