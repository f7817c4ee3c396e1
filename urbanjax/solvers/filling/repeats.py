"""Beyond the paper: a first guess at hidden labels, from the columns and rows that repeat.

A facade's columns run from eaves to ground, so a hidden part of one is best told by the columns
that agree with it everywhere else, and whose neighbours agree too. Rows are the same, turned.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

# Lengths are shares of the map's side. All were tuned on training facades.
_REACH_ALONG = 0.15  # Of the evidence along a line,
_REACH_ACROSS = 0.05  # and from the lines beside it.
_NEIGHBOURS = 0.5  # The share of those lines in the disagreement.
_SOFTNESS = 0.016  # So much more disagreement divides a line's vote by e.
_MIRROR_COST = 0.01
_ROW_COST = 0.03  # Storeys differ more than bays do.
_DISTANCE_COST = 0.04
_DOUBT = 0.02  # Columns that share less than this to compare count as unlike.
_BANDS = 6


class Guess(NamedTuple):
    """Each class's share of the votes, and the offset to the best repeat, as (row, column)."""

    shares: Float[np.ndarray, "h w k"]
    offsets: Int[np.ndarray, "h w 2"]


def guess_from_repeats(
    indices: Int[np.ndarray, "H W"], hole: Bool[np.ndarray, "H W"], box: tuple[slice, slice]
) -> Guess:
    """For the pixels in `box`. `indices` count the classes from 0."""
    classes = int(indices.max()) + 1
    regions = np.eye(classes + 1, classes, dtype=np.float32).take(np.where(hole, -1, indices), 0)
    votes, best, shift = _from_columns(indices, regions, ~hole, box, mirror=True)
    turned = _from_columns(indices.T, regions.swapaxes(0, 1), ~hole.T, box[::-1], mirror=False)
    row_votes, row_best, row_shift = (x.swapaxes(0, 1) for x in turned)
    weight = math.exp(-_ROW_COST / _SOFTNESS)
    votes = votes + weight * row_votes + 1e-30 * np.bincount(indices[~hole], minlength=classes)
    sideways = best >= weight * row_best
    offsets = np.stack([row_shift * ~sideways, shift * sideways], axis=-1)
    return Guess(votes / votes.sum(axis=-1, keepdims=True), offsets)


def _from_columns(
    indices: np.ndarray,
    regions: np.ndarray,
    known: np.ndarray,
    box: tuple[slice, ...],
    mirror: bool,
) -> tuple[np.ndarray, ...]:
    """Votes by class, the weight of the best unmirrored column, and the shift to it."""
    (height, width), (rows, columns) = known.shape, box
    side = known.size**0.5
    margin = round(2 * _REACH_ACROSS * side)
    first, end = max(columns.start - margin, 0), min(columns.stop + margin, width)
    own = np.s_[:, columns.start - first : columns.stop - first]
    bands = [band for band in np.array_split(np.arange(height)[rows], _BANDS) if len(band)]
    gaps = np.abs(np.arange(height) - np.array([band.mean() for band in bands])[:, None])
    nearness = np.exp(-gaps / (_REACH_ALONG * side)).astype(np.float32)
    nearness /= nearness.sum(axis=1, keepdims=True)

    # By band, for each pair of columns: how much was compared, and how much of that differs.
    lines = np.ascontiguousarray(np.where(known, indices + 1, 0), np.uint8)
    counts = np.empty((2, len(bands), end - first, width), np.float32)
    counts[0] = (nearness[:, None] * known.T[first:end]) @ known.astype(np.float32)
    changes = (lines != np.roll(lines, 1, axis=1)).any(axis=0)
    for x in range(first, end):
        if x == first or changes[x]:  # Most columns of a label map equal the one before.
            agreed = (nearness * known[:, x]) @ (lines == lines[:, x, None]).astype(np.float32)
        counts[1, :, x - first] = counts[0, :, x - first] - agreed

    def disagreement(pairs: np.ndarray) -> np.ndarray:
        return (pairs[1][own] + 0.5 * _DOUBT) / (pairs[0][own] + _DOUBT)

    shifts = np.arange(width) - np.arange(width)[columns, None]
    base = (1 - _NEIGHBOURS) * disagreement(counts) + _DISTANCE_COST * np.abs(
        shifts, dtype="f4"
    ) / side
    decay = math.exp(-1 / (_REACH_ACROSS * side))
    straight = np.exp(
        -(base + _NEIGHBOURS * disagreement(_diagonal_mean(counts, decay))) / _SOFTNESS
    )
    weights = straight
    if mirror:
        mirrored = disagreement(_diagonal_mean(counts[..., ::-1], decay)[..., ::-1])
        weights = straight + np.exp(-(base + _NEIGHBOURS * mirrored + _MIRROR_COST) / _SOFTNESS)
    votes, best, shift = [], [], []
    for band, weight, plain in zip(bands, weights, straight, strict=True):
        votes.append(weight @ regions[band])
        plain = plain * known[band].all(axis=0)
        best.append(np.tile(plain.max(axis=1), (len(band), 1)))
        shift.append(np.tile(plain.argmax(axis=1) + shifts[:, 0], (len(band), 1)))
    return np.concatenate(votes), np.concatenate(best), np.concatenate(shift)


def _diagonal_mean(pairs: Float[np.ndarray, "*n x w"], decay: float) -> np.ndarray:
    """Smooths over the pairs (x + i, w + i), with weights that fall by `decay` a step."""
    forth, back = pairs.copy(), pairs.copy()
    for x in range(1, pairs.shape[-2]):
        forth[..., x, 1:] += decay * forth[..., x - 1, :-1]
        back[..., -x - 1, :-1] += decay * back[..., -x, 1:]
    return (forth + back - pairs) * np.float32((1 - decay) / (1 + decay))
