"""The pieces of a photo that might fill one window of it, as the mender is shown them."""

import collections
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from urbanjax.solvers.filling.holes import Box, Mask
from urbanjax.solvers.filling.patches import Move, Picture
from urbanjax.urban.labels import Labels

STAY = Move(0, 0, False)
_REACH = 14.0  # Pixels from a block's middle, over which its opinion of a move fades.


def window(corner: Sequence[int], side: int) -> Box:
    """It may reach beyond the picture, so it is for `Move.fetch` and not for indexing."""
    return slice(corner[0], corner[0] + side), slice(corner[1], corner[1] + side)


def favourites(offers: Float[np.ndarray, "n 6"], box: Box, count: int) -> list[Move]:
    """`STAY`, and then the moves that the blocks in `box` liked most. Too few are repeated."""
    middle = np.array([(side.start + side.stop) / 2 for side in box])
    gaps = np.abs(offers[:, :2] - middle).max(axis=1) / (box[0].stop - box[0].start)
    votes: dict[Move, float] = collections.defaultdict(float)
    for (*_, dy, dx, mirrored, merit), gap in zip(
        offers[gaps < 0.6], gaps[gaps < 0.6], strict=True
    ):
        votes[Move(int(dy), int(dx), bool(mirrored))] += merit * min(1, 2.5 - 4 * gap)
    ranked = [STAY, *sorted(votes, key=votes.__getitem__, reverse=True)]
    return [ranked[i % len(ranked)] for i in range(count)]


def gather(
    filled: Picture,
    known: Mask,
    labels: Labels | None,
    offers: Float[np.ndarray, "n 6"],
    moves: Sequence[Move],
    box: Box,
    usable: Mask | None = None,
) -> dict[str, np.ndarray]:
    """What each of `moves` brings into `box`.

    Args:
        filled: The photo, with its hole filled by patches.
        known: Its pixels that were photographed.
        labels: Its classes, also in the hole, if there are any.
        offers: From `search_patches`.
        moves: The first is `STAY`.
        box: From `window`, with a side that is a multiple of 4.
        usable: The pixels that count as within the picture; by default all.

    Returns:
        `pieces` (k, h, w, 3) as bytes, and `known` (h, w, 1). `facts` (k, h/4, w/4, 10) has a
        piece's shares of pixels that lie in the picture, were photographed and have another class;
        what the nearest blocks thought of it, twice; and its kind of move.
    """
    fetched, inside = map(np.stack, zip(*(move.fetch(filled, box) for move in moves), strict=True))

    def brought(plane: np.ndarray) -> np.ndarray:
        return np.stack([move.fetch(plane, box)[0] for move in moves])

    inside &= True if usable is None else brought(usable)
    classes = np.zeros_like(inside) if labels is None else brought(labels)
    marks = np.stack([inside, inside & brought(known), classes != classes[0]])
    shares = np.einsum(
        "ckyixj->kyxc", marks.reshape(3, len(moves), -1, 4, inside.shape[2] // 4, 4).view(np.uint8)
    )
    y, x = (np.arange(side.start + 2, side.stop, 4) for side in box)
    facts = np.empty((len(moves), len(y), len(x), 10), np.float32)
    facts[..., :3] = shares / 16
    for row, move in zip(facts, moves, strict=True):
        own = offers[(offers[:, 2:5] == move).all(axis=1)]
        down, across = (
            np.exp(-0.5 * ((at - own[:, i, None]) / _REACH) ** 2) for i, at in enumerate((y, x))
        )
        row[..., 3], row[..., 4] = (
            down.T @ (across * own[:, 5:]),
            down.T @ (across * own[:, 5:] ** 4),
        )
        dx = move.dx - 2 * x.mean() if move.mirrored else move.dx
        row[..., 5:] = (
            move == STAY,
            move.mirrored,
            abs(move.dy) <= 2,
            *np.log1p(np.abs([move.dy, dx]) / 32),
        )
    return {"pieces": fetched, "known": marks[1, 0, ..., None], "facts": facts}
