"""The three ways of Table 1 to combine what several viewpoints paint on one texel.

A view's `cost` for a texel is its distance in metres, raised where the view is a poor one.
"""

import numpy as np
from jaxtyping import Float, Int

Index = Int[np.ndarray, " n"]
Colours = Float[np.ndarray, "n 3"]
Costs = Float[np.ndarray, " n"]
_NEVER = 1e4  # The cost of a view that does not exist.


def equation_1(distances: Float[np.ndarray, "views n"]) -> Float[np.ndarray, "views n"]:
    """Weights from along-street distances: 1 - d / sum(d), with [0.3, 0.7] stretched to [0, 1]."""
    if len(distances) == 1:
        return np.ones_like(distances)
    weights = 1 - distances / np.maximum(distances.sum(axis=0), 1e-9)
    weights = (weights.clip(0.3, 0.7) - 0.3) / 0.4
    return weights / weights.sum(axis=0)


class _BestTwo:
    """Keeps each texel's two best views, so that the blends differ only in how they mix those."""

    def __init__(self, size: int, spacing: float) -> None:
        self._spacing = spacing
        self._colours = np.zeros((2, size, 3), np.uint8)
        self._costs = np.full((3, size), _NEVER, np.float32)
        self._second_is_later = np.zeros(size, bool)

    def worst_useful(self, index: Index) -> Costs | float:
        """Views that cost more change nothing, so their visibility need not be tested."""
        return self._costs[2].take(index)

    def add(self, index: Index, colours: Colours, cost: Costs) -> None:
        new = colours.round().astype(np.uint8)
        first, second = self._costs[:2].take(index, axis=1)
        self._second_is_later[index[cost < second]] = (cost >= first)[cost < second]
        for rank, costs in enumerate(self._costs):  # One pass of an insertion sort.
            held = costs.take(index)
            if rank < 2:
                old, better = self._colours[rank].take(index, axis=0), (cost < held)[:, None]
                self._colours[rank][index] = np.where(better, new, old)
                new = np.where(better, old, new)
            costs[index], cost = np.minimum(held, cost), np.maximum(held, cost)


class Overwrite(_BestTwo):
    """No blending: the later view wins."""

    def colours(self, index: Index) -> Colours:
        return self._colours[self._second_is_later[index].astype(int), index].astype(np.float32)


class Average(_BestTwo):
    """Both views count alike."""

    def colours(self, index: Index) -> Colours:
        first, second = self._colours.take(index, axis=1).astype(np.float32)
        return np.where(self._costs[1].take(index)[:, None] < _NEVER, (first + second) / 2, first)


class Weighted(_BestTwo):
    """Eq. 1. Over more than two views its weights would all clamp to the top, and be equal."""

    def colours(self, index: Index) -> Colours:
        costs, step = self._costs.take(index, axis=1), self._spacing
        # By Pythagoras this is the distance along the street from the better of two neighbouring
        # viewpoints. Unlike that distance, it also serves at bends and junctions.
        along = np.maximum(step / 2 + (costs[0] ** 2 - costs[1] ** 2) / (2 * step), 0)
        weights = equation_1(np.stack([along, step - along]))
        # A view fades out before the third takes its place, or a seam would show there.
        weights *= np.clip((costs[2] ** 2 - costs[:2] ** 2) / step**2, 1e-4, 1)
        weights /= weights.sum(axis=0)
        return (weights[..., None] * self._colours.take(index, axis=1)).sum(axis=0)


BLENDERS: dict[str, type[Weighted | Average | Overwrite]] = {
    "weighted": Weighted,
    "average": Average,
    "none": Overwrite,
}
