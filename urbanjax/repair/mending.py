"""Beyond the paper: a network mixes the pieces of a photo that fit its hole.

It works on the reduced copy in which the pieces were found. All finer detail comes, at the photo's
own resolution, from the piece that it trusts most at each place.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image
from scipy import ndimage

from urbanjax.pixels import to_levels
from urbanjax.pretrained import MenderModel, load_model
from urbanjax.pretrained.tiling import Planes, tile_weights
from urbanjax.progress import track
from urbanjax.solvers.filling import holes, pieces
from urbanjax.solvers.filling.holes import Box, Mask, block_sums
from urbanjax.solvers.filling.patches import Move, Patched, Picture
from urbanjax.urban.labels import Labels

_DECISIVE = 4  # The power of the shares by which detail is taken. A mean of grains has no grain.


@functools.cache
def shipped_mender() -> MenderModel:
    return load_model("mender", MenderModel)


def mend(
    model: MenderModel, patched: Patched, hole: Mask, labels: Labels | None, usable: Mask | None
) -> Picture:
    """The picture that `search_patches` filled, with a better fill in its `hole`.

    `labels` and `usable` are as they were given to that search.
    """
    image, offers, scale = patched
    shown = np.ones_like(hole) if usable is None else usable | hole
    counts = block_sums(shown, scale)[..., None]
    sums = block_sums(image * shown[..., None], scale)
    small = holes.spread(sums / np.maximum(counts, 1), counts[..., 0] > 0).round().astype(np.uint8)
    todo, whole = block_sums(hole, scale) > 0, block_sums(~shown, scale) == 0
    classes = None if labels is None else labels[::scale, ::scale]
    boxes = _windows(todo, model.side)
    moves = [pieces.favourites(offers, box, model.pieces) for box in boxes]
    known, within = whole & ~todo, whole | todo
    windows, inputs = itertools.tee(
        pieces.gather(small, known, classes, offers, own, box, within)
        for own, box in zip(moves, boxes, strict=True)
    )
    area = holes.bounding_box(hole)
    total = np.zeros((*hole[area].shape, 4), np.float32)
    weights = tile_weights((model.side * scale,) * 2, model.side // 3 * scale) ** 2
    results = zip(track(boxes, "Mending"), moves, windows, model.each(inputs), strict=True)
    for box, own, window, (mix, shares) in results:
        kept = ~pieces.STAY.fetch(todo, box)[0] | _exact(window["pieces"])
        made = np.where(kept[..., None], window["pieces"][0], to_levels(mix))
        if scale > 1:
            made = _enlarged(made, scale) + _detail(image, own, shares, kept, box, scale)
        ours, theirs = _overlap(area, _scaled(box, scale))
        total[ours] += np.dstack([made * weights, weights])[theirs]
    mended, inner = image.copy(), hole[area]
    mended[area][inner] = (total[inner, :3] / total[inner, 3:]).round().clip(0, 255)
    return mended


def _windows(todo: Mask, side: int) -> list[Box]:
    """Squares whose middle two thirds cover the hole."""
    margin, starts = side // 6, []
    core = side - 2 * margin
    for span in holes.bounding_box(todo):
        count = -(-(span.stop - span.start) // core)
        firsts = np.linspace(span.start, span.stop - core, count)
        starts.append(firsts.astype(int) if count > 1 else [(span.start + span.stop - core) // 2])
    return [
        pieces.window((y - margin, x - margin), side)
        for y, x in itertools.product(*starts)
        if todo[max(y, 0) : y + core, max(x, 0) : x + core].any()
    ]


def _exact(stack: UInt8[np.ndarray, "k h w 3"]) -> Mask:
    """Where most pieces equal the first, as in a tiled texture. A mix could only spoil that."""
    same = ndimage.minimum_filter((stack == stack[0]).all(axis=-1), (1, 5, 5))
    return same.mean(axis=0) > 0.5


def _detail(
    image: Picture,
    moves: Sequence[Move],
    shares: Float[np.ndarray, "k h w 1"],
    kept: Mask,
    box: Box,
    scale: int,
) -> Planes:
    """What the reduced copy lacks, in `box` of it. Where it is `kept`, that is the photo's own."""
    by_move: dict[Move, Planes] = {}
    for move, share in zip(moves, shares, strict=True):
        by_move[move] = by_move.get(move, 0) + share
    decided = np.stack([_enlarged(x, 4).clip(0) for x in by_move.values()]) ** _DECISIVE
    decided *= ~kept[..., None] / decided.sum(axis=0)
    decided[0] += kept[..., None]
    detail = np.zeros((*(side * scale for side in kept.shape), 3), np.float32)
    for move, share in zip(by_move, decided, strict=True):
        if share.max() > 0.02:
            piece = move.times(scale).fetch(image, _scaled(box, scale))[0]
            rest = piece - _enlarged(block_sums(piece, scale) / scale**2, scale)
            detail += _enlarged(share, scale) * rest
    return detail


def _enlarged(planes: Planes, times: int) -> Planes:
    size = planes.shape[1] * times, len(planes) * times
    channels = (Image.fromarray(x.astype(np.float32)) for x in np.moveaxis(planes, -1, 0))
    return np.dstack([np.asarray(x.resize(size, Image.Resampling.BICUBIC)) for x in channels])


def _scaled(box: Box, times: int) -> Box:
    rows, columns = (slice(side.start * times, side.stop * times) for side in box)
    return rows, columns


def _overlap(first: Box, second: Box) -> tuple[tuple[slice, ...], ...]:
    """What two boxes share, counted from the corner of each."""
    spans = [
        (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    ]
    return tuple(
        tuple(
            slice(low - own.start, high - own.start)
            for (low, high), own in zip(spans, box, strict=True)
        )
        for box in (first, second)
    )
