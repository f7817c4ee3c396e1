"""Direction-guided completion of label maps: section 3.2, on the shared PatchMatch."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from scipy import ndimage

from urbanjax.errors import InputError
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.repeats import Guess, guess_from_repeats
from urbanjax.solvers.patchmatch import patch_corners, patchmatch
from urbanjax.urban.labels import CMP, Labels, Palette, resize_nearest

PATCH = 7
PROXIMITY, DIRECTION = 5e-4, 0.5  # The weights of Eq. 3.
_TRUST = 2.0  # The weight of the repeats' votes beside the patches'.
_GUESSED = 0.1  # What a guessed pixel counts in Eq. 4, beside a known one.
_SOFTNESS = 0.1  # A match that costs so much more has a vote that is e times smaller.
_STRIDE = 3
# Pixels between the samples of the pyramid, round by round. The repeats start near the answer.
_ROUNDS, _ROUNDS_UNAIDED = (4, 2, 1), (8,) * 4 + (4,) * 4 + (2, 2, 1)
_LARGEST = 512**2  # Pixels; a larger map is completed at this size.
_BELL = np.exp(-0.5 * ((np.arange(PATCH) - PATCH // 2) / 2.0) ** 2)
_WEIGHTS = (np.outer(_BELL, _BELL) / _BELL.sum() ** 2).astype(np.float32)


def complete_labels(
    labels: Labels,
    hole: Bool[np.ndarray, "h w"],
    key: PRNGKeyArray,
    palette: Palette = CMP,
    *,
    repeats: bool = True,
) -> Labels:
    """`labels` with the `hole` filled from the rest of the map. What the hole held is not read.

    Args:
        labels: A class id for each pixel.
        hole: True where labels are wanted.
        key: Varies the patch search.
        palette: The classes that the ids stand for.
        repeats: Without it, this is the paper's method alone, started from the nearest known label.
    """
    labels = np.asarray(labels)
    hole = holes.checked(hole, labels.shape, "the labels")
    if labels.ndim != 2:
        raise InputError(f"the labels: have the shape {labels.shape}; give one class id a pixel")
    present = np.unique(labels[~hole])
    palette.check(present, "the labels")
    if not hole.any():
        return labels.copy()
    if len(present) > 255:
        raise InputError(f"the labels: use {len(present)} classes; merge them to 255 or fewer")
    indices = np.searchsorted(present, np.where(hole, present[0], labels))
    scale = min(1.0, np.sqrt(_LARGEST / hole.size))
    shape = [max(1, round(side * scale)) for side in hole.shape]
    small = resize_nearest(hole, *shape)
    filled = resize_nearest(indices, *shape)
    if small.any() and not small.all():
        filled = _complete(filled, small, key, repeats)
    return np.where(hole, present[resize_nearest(filled, *hole.shape)], labels)


def patch_cost(
    appearance: Float[Array, "*n"], offset: Float[Array, "*n 2"], depth: Array, side: Array
) -> Float[Array, "*n"]:
    """Eq. 3, from Eq. 4's `appearance`. `depth` into the hole and the map's `side` are pixels."""
    squared = jnp.square(offset).sum(axis=-1)
    proximity = squared / (depth**2 + (side / 8) ** 2)  # Eq. 5
    direction = jnp.abs(offset).min(axis=-1) / jnp.sqrt(jnp.maximum(squared, 1))  # Eq. 6
    return appearance + PROXIMITY * proximity + DIRECTION * direction


def _complete(indices: Labels, hole: np.ndarray, key: PRNGKeyArray, repeats: bool) -> Labels:
    rounds = _ROUNDS if repeats else _ROUNDS_UNAIDED
    box = holes.bounding_box(hole, rounds[0] * (2 if repeats else 4), rounds[0])
    guess = (guess_from_repeats if repeats else _guess_from_nearest)(indices, hole, box)
    filled = indices.astype(np.uint8)
    filled[box] = np.where(hole[box], guess.shares.argmax(axis=-1), filled[box])
    depth = ndimage.distance_transform_edt(hole[box]) if not hole[box].all() else hole[box]
    # All levels are padded to one rounded shape, which is then compiled once.
    window, whole = _rounded(depth.shape, 96), _rounded(hole.shape, 256)
    corners = patch_corners(window, PATCH, _STRIDE)
    votes = np.zeros_like(guess.shares)
    offsets = guess.offsets
    # The nearest label is a poor guess, which would confirm itself if it counted fully. A guessed
    # pixel is marked in its lowest bit, if the classes leave one.
    marked = not repeats and votes.shape[-1] <= 128
    spacing = np.uint8(1 + marked)
    for number, step in enumerate(rounds):
        level, inner = np.s_[::step, ::step], hole[box][::step, ::step]
        origin = np.array([box[0].start, box[1].start]) // step
        middles = tuple(
            np.moveaxis((corners + PATCH // 2).clip(max=np.array(inner.shape) - 1), 2, 0)
        )
        source, allowed = _padded(filled[level], whole), _padded(~hole[level], whole, "constant")
        found, cost = _search(
            key,
            number,
            _padded(spacing * filled[box][level] + (inner & marked), window),
            spacing * source,
            allowed,
            (offsets[level][middles] / step).round().astype(np.int32),
            origin.astype(np.int32),
            (depth[level][middles] / step).astype(np.float32),
            np.float32(max(hole.shape) / step),
            iterations=1 if repeats else 3,
            marked=marked,
        )
        found, cost = np.asarray(found), np.asarray(cost)
        used = np.isfinite(cost) & (corners < inner.shape).all(axis=-1)
        # Patches at the rim have seen the real map, so they outvote those deep in the hole.
        say = 1.5 ** -np.minimum(depth[level][middles][used] / step, 12 * (not repeats))
        say = (
            say if repeats else say * np.exp(-(cost[used] - cost[used].min(initial=9)) / _SOFTNESS)
        )
        shares = _vote(source, corners[used], origin + found[used], say, window, votes.shape[-1])
        votes = shares.repeat(step, 0).repeat(step, 1)[: len(depth), : depth.shape[1]]
        choice = (votes + (_TRUST if repeats else 1e-3) * guess.shares).argmax(axis=-1)
        filled[box] = np.where(hole[box], choice, filled[box])
        rows, columns = (
            ((np.arange(n) // step - PATCH // 2) // _STRIDE).clip(0, count - 1)
            for n, count in zip(depth.shape, found.shape, strict=False)
        )
        offsets = step * found[rows][:, columns]
    return filled


def _guess_from_nearest(indices: Labels, hole: np.ndarray, box: holes.Box) -> Guess:
    nearest = ndimage.distance_transform_edt(hole, return_indices=True)[1][:, *box]
    offsets = np.moveaxis(nearest - np.mgrid[box], 0, -1)
    return Guess(np.eye(indices.max() + 1)[indices[tuple(nearest)]], 2 * offsets)


@functools.partial(jax.jit, static_argnames=("iterations", "marked"))
def _search(
    key: PRNGKeyArray,
    number: int,
    query: Array,
    source: Array,
    allowed: Array,
    start: Array,
    origin: Array,
    depth: Array,
    side: Array,
    iterations: int,
    marked: bool,
) -> tuple[Array, Array]:
    """Offsets within the whole map and their costs, for a `query` cut from it at `origin`."""
    field = patchmatch(
        jax.random.fold_in(key, number),
        query[..., None],
        source[..., None],
        start=start + origin,
        source_mask=allowed,
        patch=PATCH,
        stride=_STRIDE,
        iterations=iterations,
        difference=_marked_difference if marked else jnp.not_equal,
        weights=jnp.asarray(_WEIGHTS),
        band=1,
        cost=lambda value, at, match: patch_cost(value, 1.0 * (match - at - origin), depth, side),
    )
    return field.offset - origin, field.cost


def _marked_difference(query: Array, source: Array) -> Array:
    return (query >> 1 != source >> 1) * jnp.where(query & 1, _GUESSED, 1.0)


def _vote(
    source: np.ndarray,
    corners: Int[np.ndarray, "n 2"],
    offsets: Int[np.ndarray, "n 2"],
    say: Float[np.ndarray, " n"],
    shape: tuple[int, ...],
    classes: int,
) -> Float[np.ndarray, "h w k"]:
    """Each class's share among the matches of the patches over a pixel."""
    y, x = corners.T[..., None, None] + np.mgrid[:PATCH, :PATCH][:, None]
    dy, dx = offsets.T[..., None, None]
    cells = (y * shape[1] + x) * classes + source[y + dy, x + dx]
    weights = (say[:, None, None] * _WEIGHTS).ravel()
    votes = np.bincount(cells.ravel(), weights, np.prod(shape) * classes).reshape(*shape, classes)
    return votes / np.maximum(votes.sum(axis=-1, keepdims=True), 1e-9)


def _rounded(shape: tuple[int, ...], least: int) -> tuple[int, ...]:
    return tuple(least << max(0, int(np.ceil(np.log2(side / least)))) for side in shape)


def _padded(values: np.ndarray, shape: tuple[int, ...], mode: str = "edge") -> np.ndarray:
    margins = [(0, new - old) for old, new in zip(values.shape, shape, strict=True)]
    return np.pad(values, margins, mode)  # type: ignore[call-overload]
