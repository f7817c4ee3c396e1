"""Beyond the paper: inpaints a hole with large pieces of the photo itself, guided by the labels.

Block by block, every shift of the photo and of its mirror image is scored at once with Fourier
transforms: on the colours around the block, and on the labels around and within it. Of the best
few, one that resembles the others wins, so that a sign or a branch is not copied. The search runs
on a reduced copy; the pieces are then aligned and copied at the photo's own resolution.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import fft, ndimage

from urbanjax.progress import track
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.holes import Box, Mask, block_sums
from urbanjax.urban.labels import Labels

Picture = UInt8[np.ndarray, "h w 3"]

# Lengths are pixels of the reduced copy, and costs are squared levels. Tuned on training facades.
_SEARCH_SIDE = 300
_BLOCK = 20
_REACH = 8.0  # Of the surroundings that a piece must fit.
_MARGIN = round(3 * _REACH)
_LABEL_COST = 5000.0
_STRICTNESS = 30  # So much more count labels that the user drew within the hole.
_UNSEEN_COST = 1500.0  # Of surroundings that the source does not show.
_GUESSED = 0.7  # What a filled pixel counts, beside one of the photo.
_EXCUSED = 0.7  # The share of a difference in mean colour that is put down to the light.
_DAMPING = 0.002  # For each pixel of depth in the hole; or light would drift from piece to piece.
# The shares by which these kinds of move raise the cost.
_DIAGONAL, _VERTICAL, _FAR, _MIRRORED = 0.5, 0.15, 0.6, 0.2
_RIVALS, _APART = 8, 4  # So many moves are compared, each over so many pixels from the others.
_ODDNESS = 1.5  # What a piece's difference from its rivals counts, beside its misfit.


class Move(NamedTuple):
    """Pixel (y, x) comes from (y + dy, x + dx), or from (y + dy, dx - x) if mirrored."""

    dy: int
    dx: int
    mirrored: bool

    def times(self, scale: int) -> "Move":
        """The same move in a picture that is `scale` times as large."""
        return Move(self.dy * scale, self.dx * scale + self.mirrored * (scale - 1), self.mirrored)

    def fetch(self, values: np.ndarray, box: Box) -> tuple[np.ndarray, Mask]:
        """The values for `box`, and which of them lie within the picture."""
        rows, columns = (np.arange(side.start, side.stop) for side in box)
        rows, columns = rows + self.dy, self.dx + (-columns if self.mirrored else columns)
        y, x = rows.clip(0, len(values) - 1), columns.clip(0, values.shape[1] - 1)
        return values[np.ix_(y, x)], np.outer(y == rows, x == columns)


class Patched(NamedTuple):
    """A filled picture, and the search's result on its copy that is reduced `scale` times.

    `offers` has a row for each of a block's best moves: the block's middle, the `Move`, and its
    merit from 0 to 1.
    """

    image: Picture
    offers: Float[np.ndarray, "n 6"]
    scale: int


class _Search:
    """The reduced photo as a source, in the Fourier domain."""

    def __init__(
        self, colours: np.ndarray, regions: np.ndarray, usable: Mask, strict: bool
    ) -> None:
        self.usable, self._regions, self._strict = usable, regions, strict
        room = _BLOCK * 3 // 2 + 2 * _MARGIN  # Or a box would wrap round.
        self._shape = [fft.next_fast_len(side + room, real=True) for side in usable.shape]
        planes = _planes(colours, regions) * usable
        self._spectra = fft.rfft2(np.stack([planes, planes[..., ::-1]]), self._shape)

    def best(
        self, colours: np.ndarray, trust: np.ndarray, box: Box, wanted: Mask
    ) -> tuple[list[Move], Float[np.ndarray, " k"]]:
        """The moves for the `wanted` pixels of `box` and their costs, given trusted `colours`."""
        cost, covered = self._costs(_planes(colours[box], self._regions[box]), trust[box], wanted)
        # Entry (i, j) puts the box's corner at (i, j); the far end stands for negative places.
        height, width = self.usable.shape
        y, x = (
            np.where(np.arange(n) < side, np.arange(n), np.arange(n) - n).astype(np.float32)
            for n, side in zip(self._shape, (height, width), strict=True)
        )
        dy = np.abs(y - box[0].start)[:, None]
        dx = np.abs(np.stack([x, width - wanted.shape[1] - x]) - box[1].start)[:, None]
        length = np.sqrt(dy**2 + dx**2) + 1
        factor = 1 + _DIAGONAL * np.minimum(np.minimum(dy, dx) / 8, 1) + _VERTICAL * dy / length
        factor += _FAR * length / max(height, width)
        factor[1] += _MIRRORED
        cost = (np.maximum(cost, 0) + 10) * factor * (1 + 10 * (1 - covered).clip(0))
        cost[covered < 0.6 * covered.max()] = np.inf
        moves: list[Move] = []
        costs, near = [], np.arange(-_APART, _APART + 1)
        while len(moves) < _RIVALS and np.isfinite(least := cost.min()):
            flip, i, j = np.unravel_index(cost.argmin(), cost.shape)
            top, left = int(y[i]) - box[0].start, int(x[j]) - box[1].start
            moves.append(Move(top, width - 1 - left if flip else left, bool(flip)))
            costs.append(least)
            cost[flip][np.ix_((i + near) % len(y), (j + near) % len(x))] = np.inf
        pieces = np.stack([move.fetch(colours, box)[0][wanted] for move in moves])
        valid = np.stack([np.logical_and(*move.fetch(self.usable, box))[wanted] for move in moves])
        return moves, costs + _ODDNESS * _oddness(pieces, valid, np.array(costs))

    def _costs(self, own: np.ndarray, trust: np.ndarray, wanted: Mask) -> tuple[np.ndarray, ...]:
        """At every place, plain and mirrored: the misfit, and the share of `wanted` on offer."""
        near = np.exp(-ndimage.distance_transform_edt(~wanted) / _REACH).astype(np.float32)
        seen = near * trust
        seen /= max(seen.sum(), 1e-6)
        classes = 5 + np.flatnonzero(own[5:].any(axis=(1, 2)))
        labelled = own[5:].sum(axis=0) * near
        labelled *= _LABEL_COST / max(labelled.sum(), 1e-6)
        labelled *= 1 + _STRICTNESS * self._strict * wanted
        # One kernel a plane: what a usable source pixel costs, less what an unusable one would.
        kernels = [
            seen * (own[4] - _UNSEEN_COST) + labelled / 2,
            *(-2 * seen * own[1:4]),
            seen,
            *(-labelled * own[classes]),
            wanted / np.float32(wanted.sum()),
        ]
        filters, spectra = np.conj(fft.rfft2(np.stack(kernels), self._shape)), self._spectra
        total = sum(spectra[:, plane] * filters[i] for i, plane in enumerate([*range(5), *classes]))
        sums = [total, spectra[:, 0] * filters[-1], *(spectra[:, c] * filters[4] for c in range(4))]
        cost, covered, counted, *means = fft.irfft2(np.stack(sums), self._shape)
        cost += _UNSEEN_COST * seen.sum() + labelled.sum() / 2
        for mean, plane in zip(means, own[1:4], strict=True):
            cost -= _EXCUSED * (mean - counted * (seen * plane).sum()) ** 2 * (counted > 0.9)
        return cost, covered


class _Canvas:
    """The picture at its own resolution, `scale` times that of the search."""

    def __init__(self, image: Picture, hole: Mask, known: Mask, scale: int) -> None:
        self.pixels = np.where(hole[..., None], 0, image).astype(np.uint8)
        self.settled, self.origins = known.copy(), known
        self._empty, self._scale = hole.copy(), scale

    def reduced(self, box: Box) -> Float[np.ndarray, "h w 3"]:
        pixels = self.pixels[self._enlarged(box)]
        return block_sums(pixels, self._scale) / block_sums(np.ones_like(pixels), self._scale)

    def paste(self, move: Move, cells: Mask, damping: float) -> Box:
        """Fills the empty pixels of the search's `cells`, and returns a box around those."""
        around = holes.bounding_box(cells, 3)
        box, scale = self._enlarged(around), self._scale
        height, width = self._empty[box].shape
        target = cells[around].repeat(scale, 0).repeat(scale, 1)[:height, :width] & self._empty[box]
        piece, valid = self._fetch(self._aligned(move, box), box)
        piece = holes.joined(
            holes.spread(piece, valid), self.pixels[box], self.settled[box] & valid, scale, damping
        )
        self.pixels[box][target] = piece[target].round().clip(0, 255)
        self._empty[box] &= ~target
        self.settled[box] |= target
        return around

    def _fetch(self, move: Move, box: Box) -> tuple[np.ndarray, Mask]:
        piece, inside = move.fetch(self.pixels, box)
        return piece.astype(np.float32), inside & move.fetch(self.origins, box)[0]

    def _enlarged(self, box: Box) -> Box:
        rows, columns = (
            slice(side.start * self._scale, min(side.stop * self._scale, end))
            for side, end in zip(box, self._empty.shape, strict=True)
        )
        return rows, columns

    def _aligned(self, move: Move, box: Box) -> Move:
        """The search's move in whole pixels, where it best fits what is settled in `box`."""

        def misfit(trial: Move) -> float:
            piece, valid = self._fetch(trial, box)
            shared = self.settled[box] & valid
            steps = piece[shared] - self.pixels[box][shared]
            return float(steps.var(axis=0).sum()) if len(steps) else np.inf

        move, step = move.times(self._scale), self._scale // 2
        while step:
            near = [(0, 0), (0, step), (0, -step), (step, 0), (-step, 0)]
            move = min((move._replace(dy=move.dy + i, dx=move.dx + j) for i, j in near), key=misfit)
            step //= 2
        return move


def fill_with_patches(
    image: Picture,
    hole: Mask,
    labels: Labels | None = None,
    usable: Mask | None = None,
    strict: bool = False,
) -> Picture:
    """`image` with the `hole` inpainted; its pixels there are not read. Nothing here is random.

    `labels`, if given, cover the hole too; if `strict`, they come before a good fit.
    Only `usable` pixels are copied or compared.
    """
    return search_patches(image, hole, labels, usable, strict).image


def search_patches(
    image: Picture,
    hole: Mask,
    labels: Labels | None = None,
    usable: Mask | None = None,
    strict: bool = False,
    scale: int | None = None,
) -> Patched:
    """`fill_with_patches`, with the moves that it weighed. `scale` is by default from the size."""
    known, offers = ~hole if usable is None else ~hole & usable, []
    holes.checked(~known, image.shape, "the photo")
    scale = scale or max(1, round(np.sqrt(hole.size) / _SEARCH_SIDE))
    while scale > 1 and block_sums(~known, scale).all():
        scale -= 1
    canvas = _Canvas(image, hole, known, scale)
    source, todo = block_sums(~known, scale) == 0, block_sums(hole, scale) > 0
    colours = canvas.reduced(np.s_[0 : len(todo), 0 : todo.shape[1]])
    regions = np.zeros((*source.shape, 0), np.float32)
    if labels is not None:
        coarse = labels[::scale, ::scale]
        regions = (coarse[..., None] == np.unique(coarse)).astype(np.float32)
    trust, search = source.astype(np.float32), _Search(colours, regions, source, strict)
    depth = ndimage.distance_transform_edt(~source)
    for block in track(_blocks(todo, depth), "Filling"):
        while todo[block].any():
            cells = np.zeros_like(todo)
            cells[block] = todo[block]
            box, wanted = holes.bounding_box(cells, _MARGIN), cells.sum()
            moves, costs = search.best(colours, trust, box, cells[box])
            move, middle = moves[costs.argmin()], [(s.start + s.stop) / 2 for s in block]
            merits = np.square(costs.min() / costs)
            offers += [(*middle, *m, merit) for m, merit in zip(moves, merits, strict=True)]
            cells[box] &= np.logical_and(*move.fetch(search.usable, box))
            changed = canvas.paste(move, cells, _DAMPING * depth[cells].mean())
            todo[cells], trust[cells], colours[changed] = False, _GUESSED, canvas.reduced(changed)
            if cells.sum() < wanted / 2:
                # Too little of the photo is left for whole blocks: what was filled serves too.
                search, canvas.origins = (
                    _Search(colours, regions, trust > 0, strict),
                    canvas.settled.copy(),
                )
    return Patched(canvas.pixels, np.array(offers, np.float32).reshape(-1, 6), scale)


def _oddness(
    pieces: Float[np.ndarray, "k n 3"], valid: Bool[np.ndarray, "k n"], costs: np.ndarray
) -> Float[np.ndarray, " k"]:
    """Each piece's mean squared difference from the others, of which those that fit count most."""
    pieces = pieces - _EXCUSED * pieces.mean(axis=1, keepdims=True)
    shared = valid[:, None] & valid
    squares = np.square(pieces[:, None] - pieces).mean(axis=-1) * shared
    gaps = squares.sum(axis=-1) / np.maximum(shared.sum(axis=-1), 1)
    weights = np.square(costs.min() / costs) * (1 - np.eye(len(costs)))
    return (gaps * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-12)


def _planes(colours: np.ndarray, regions: np.ndarray) -> Float[np.ndarray, "c h w"]:
    """Ones, the three colours, their square, and the classes."""
    centred = (colours - 128) / np.float32(np.sqrt(3))  # So that squares sum to a mean.
    square = np.square(centred).sum(axis=-1, keepdims=True)
    return np.moveaxis(np.concatenate([np.ones_like(square), centred, square, regions], -1), -1, 0)


def _blocks(todo: Mask, depth: np.ndarray) -> list[Box]:
    """Even tiles over each part of the hole, those nearest to the known pixels first."""
    parts, _ = ndimage.label(ndimage.maximum_filter(todo, 9))
    blocks = []
    for area in ndimage.find_objects(parts * todo):
        rows, columns = (
            np.linspace(s.start, s.stop, max(1, round((s.stop - s.start) / _BLOCK)) + 1).astype(int)
            for s in area
        )
        blocks += [
            np.s_[top:bottom, left:right]
            for top, bottom in itertools.pairwise(rows)
            for left, right in itertools.pairwise(columns)
        ]
    return sorted((b for b in blocks if todo[b].any()), key=lambda b: depth[b][todo[b]].mean())
