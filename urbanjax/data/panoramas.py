"""PUT's examples: strips of grey renders with their previous view, and strips of photos.

A strip is the top `rows` of a panorama, so the camera's car and the black band under it never
reach a network. The photos' sky is made black, like the renders'.
"""

import functools
from typing import Any

import grain
import numpy as np

from urbanjax.data.palette import Palette, is_brick, measure_palette
from urbanjax.data.pictures import Picture, open_pictures
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.data.sky import resize_without_sky
from urbanjax.data.street_renders import FIXED_POINT, UrbanjaxStreetRenders
from urbanjax.errors import InputError
from urbanjax.pixels import to_signed
from urbanjax.progress import log


def kept_rows(options: Any) -> int:
    """Rows from the zenith down to `lowest_angle` degrees under the horizon, a multiple of 4."""
    return min(int(options.height * (90 + options.lowest_angle) / 180), options.height) // 4 * 4


def open_photos(
    source: str, split: str, height: int, zoomed: bool = True, labelled: bool = False
) -> grain.MapDataset:
    """Skyless panoramas. If they will be `zoomed`, they are half as high again, to stay sharp."""
    shrunk = 0 if zoomed else height
    return open_pictures(
        source, split, height * 3 // 2, panoramas=True, shrunk=shrunk, labelled=labelled
    )


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless examples; `options` is the `data` part of `configs/put.py`."""
    rows, columns = kept_rows(options), options.strip_width or 2 * options.height
    if options.height % 2 or columns % 4 or rows < 24 or not 24 <= columns <= 2 * options.height:
        raise InputError(
            f"config.data: strips of {columns}x{rows} pixels do not suit the networks; make "
            "strip_width a multiple of 4 from 24 to twice the height, and the height even, from 40"
        )
    labelled = options.get("labelled_sky", False)
    photos = open_photos(options.photos, split, options.height, bool(options.jitter), labelled)
    log.info("Grey renders for %s: %s", split, options.renders.mesh or "synthetic cities")
    named = options.renders.to_dict(), options.height, options.hints
    meshes = [options.renders.mesh] if options.renders.mesh else []
    renders = UrbanjaxStreetRenders.open_named(
        split, meshes, named, lambda: UrbanjaxStreetRenders(*named)
    )
    of_photo = functools.partial(photo_strip, size=(rows, columns), options=options)
    rng = np.random.default_rng(0)
    some = [of_photo(photos[i], rng)["photo"] for i in range(0, len(photos), 1 + len(photos) // 64)]
    of_render = functools.partial(
        render_strip,
        size=(rows, columns),
        empty_share=options.empty_share,
        palette=measure_palette(np.stack(some)),
    )
    return unpaired(seed, (grain.MapDataset.source(renders), of_render), (photos, of_photo))


def photo_strip(
    panorama: Picture, rng: np.random.Generator, size: tuple[int, int], options: Any
) -> Example:
    """A strip at a random bearing, mirrored at random, and zoomed about the horizon."""
    zoomed = 2 * round(options.height * (1 + rng.uniform(0, options.jitter)) / 2)
    if options.jitter or len(panorama) != zoomed:
        panorama = resize_without_sky(panorama, 2 * zoomed, zoomed)
    panorama = panorama[(zoomed - options.height) // 2 :][: size[0], :: rng.choice((-1, 1))]
    strips = [
        _columns(panorama, left, size[1]) for left in rng.integers(2 * zoomed, size=options.tries)
    ]
    strip = max(strips, key=_masonry) if len(strips) > 1 else strips[0]
    gain = 1 + rng.uniform(-0.5, 0.5) * options.jitter
    if options.exposure:
        mean = panorama.sum() / max(np.count_nonzero(panorama), 1)
        gain *= np.clip(255 * options.exposure / max(mean, 1), 0.6, 1.6)
    if gain == options.saturation == 1:
        return {"photo": to_signed(strip)}
    grey = strip.mean(axis=-1, keepdims=True)
    graded = gain * (grey + options.saturation * (strip - grey))
    return {"photo": to_signed(graded.clip(1, 255) * (grey > 0))}


def render_strip(
    example: Example,
    rng: np.random.Generator,
    size: tuple[int, int],
    empty_share: float,
    palette: Palette,
) -> Example:
    """A strip of a render, and the strip of the previous view that shows most of the same."""
    (rows, columns), (height, width) = size, example["grey"].shape
    left = rng.integers(width)
    grey, kinds, carried, source = (
        _columns(example[name][:rows], left, columns)
        for name in ("grey", "kinds", "carried", "source")
    )
    x, y = source[..., 0] * (width / FIXED_POINT), source[..., 1] * (height / FIXED_POINT)
    carried = (carried > 0) & (y < rows - 0.5) & (rng.random() >= empty_share)

    previous_left = _fullest(x[carried], columns, width) if columns < width else 0
    previous = _columns(example["previous"][:rows], previous_left, columns)
    x -= previous_left
    x[x < 0] += width  # A remainder of floats is several times slower.
    x[x >= width] -= width
    carried &= x < columns
    if rng.random() < 0.5:
        grey, kinds, carried, previous = (a[:, ::-1] for a in (grey, kinds, carried, previous))
        x, y = columns - x[:, ::-1], y[:, ::-1]
    return {
        "grey": to_signed(grey[..., None]),
        "previous": to_signed(previous[..., None]),
        "tint": palette.tints(kinds),
        "carried": carried[..., None].astype(np.float32),
        "source": np.stack([x, y], axis=-1, dtype=np.float32),
    }


def _fullest(x: np.ndarray, columns: int, width: int) -> int:
    """The left edge of the strip of `columns` that holds most of the positions `x`."""
    counts = np.bincount(x.astype(int) % width, minlength=width)
    totals = np.cumsum(np.concatenate([[0], counts, counts]))
    return int(np.argmax(totals[columns : columns + width] - totals[:width]))


def _masonry(strip: Picture) -> int:
    """How much of a strip is not sky, with the colours of brick counting sixfold."""
    return int(np.count_nonzero(strip[..., 0]) + 5 * np.count_nonzero(is_brick(strip)))


def _columns(panorama: np.ndarray, left: Any, count: int) -> np.ndarray:
    beyond = max(left + count - panorama.shape[1], 0)
    return np.concatenate([panorama[:, left : left + count], panorama[:, :beyond]], axis=1)
