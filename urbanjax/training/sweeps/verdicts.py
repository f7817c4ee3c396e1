"""Whether one variant of a sweep is better than another, by a rule that is fixed beforehand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

HOLDS, CONTRADICTED, UNRESOLVED = "holds", "contradicted", "not resolved at this size"
_LEVEL = 0.05


class Verdict(NamedTuple):
    """`gain` is the mean amount by which the favoured variant scores lower than its rival.

    `p` is the chance of a gain or loss as large, in that direction, if the two are alike.
    """

    word: str
    gain: float
    p: float


def judge(favoured: Sequence[float], rival: Sequence[float], noise: float = 0.0) -> Verdict:
    """Of the claim that `favoured` scores lower, by a one-sided t-test on pairs of equal seeds.

    Args:
        favoured: A score for each seed.
        rival: The same score of the other variant, for the same seeds.
        noise: A smaller difference decides nothing, however well the seeds agree. All seeds are
            scored on the same few pictures, so their agreement hides the error of that sample.
    """
    if len(favoured) != len(rival) or not len(rival):
        raise ValueError(f"{len(favoured)} scores against {len(rival)}; give both for each seed")
    gains = np.subtract(rival, favoured, dtype=float)
    gain = float(gains.mean())
    if len(gains) < 2 or not gain or not np.isfinite(gain):
        return Verdict(UNRESOLVED, gain, 0.5)
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    p = float(stats.t.sf(abs(gain) / error, len(gains) - 1)) if error else 0.0
    if p >= _LEVEL or abs(gain) <= noise:
        return Verdict(UNRESOLVED, gain, p)
    return Verdict(HOLDS if gain > 0 else CONTRADICTED, gain, p)
