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


class Overwrite:
    """No blending: the latest view wins."""

    def __init__(self, size: int, spacing: float) -> None:
        self._colours = np.zeros((size, 3), np.uint8)

    def worst_useful(self, index: Index) -> Costs | float:
        """Views that cost more change nothing, so their visibility need not be tested."""
        return _NEVER

    def add(self, index: Index, colours: Colours, cost: Costs) -> None:
        self._colours[index] = colours.round()

    def colours(self, index: Index) -> Colours:
        return self._colours[index].astype(np.float32)


class Average:
    """All views count alike."""

    def __init__(self, size: int, spacing: float) -> None:
        self._sums, self._counts = np.zeros((size, 3), np.float32), np.zeros(size, np.int32)

    def worst_useful(self, index: Index) -> Costs | float:
        return _NEVER

    def add(self, index: Index, colours: Colours, cost: Costs) -> None:
        self._sums[index] += colours
        self._counts[index] += 1

    def colours(self, index: Index) -> Colours:
        return self._sums[index] / np.maximum(self._counts[index], 1)[:, None].astype(np.float32)


class Weighted:
    """Eq. 1 between a texel's two best views.

    Over more views its weights would all clamp to the top, and give the plain average.
    """

    def __init__(self, size: int, spacing: float) -> None:
        self._spacing = spacing
        self._colours = np.zeros((2, size, 3), np.uint8)
        self._costs = np.full((3, size), _NEVER, np.float32)

    def worst_useful(self, index: Index) -> Costs | float:
        return self._costs[2].take(index)

    def add(self, index: Index, colours: Colours, cost: Costs) -> None:
        new = colours.round().astype(np.uint8)
        for rank, costs in enumerate(self._costs):  # One pass of an insertion sort.
            held = costs.take(index)
            if rank < 2:
                old, better = self._colours[rank].take(index, axis=0), (cost < held)[:, None]
                self._colours[rank][index] = np.where(better, new, old)
                new = np.where(better, old, new)
            costs[index], cost = np.minimum(held, cost), np.maximum(held, cost)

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
