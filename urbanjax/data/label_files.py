"""Label maps and palettes, as people save them."""

import io
import unicodedata

import numpy as np
from jaxtyping import Bool, Int, UInt8
from PIL import Image

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, write_bytes
from urbanjax.io.images import open_image, to_rgb
from urbanjax.io.images.masks import load_mask as load_mask
from urbanjax.io.text import read_json
from urbanjax.urban.labels import Labels, Palette, check_size

FORMAT_VERSION = 1
UNKNOWN = -1
_SAME_COLOUR = 8  # Levels by which a colour profile or an editor may shift a class's colour.


def load_palette(path: PathLike) -> Palette:
    """Reads `{"classes": [{"id": 1, "name": "wall", "colour": [0, 0, 255]}, ...]}`."""
    content = read_json(path)
    try:
        if content.get("format_version", 1) > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a newer urbanjax; upgrade to open it")
        rows = [
            (int(row["id"]), _name(row["name"]), tuple(map(int, row.get("colour") or row["color"])))
            for row in content["classes"]
        ]
    except InputError:
        raise
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        rows = []
    if not rows or not all(min(i, *c) >= 0 and len(c) == 3 and max(c) < 256 for i, _, c in rows):
        raise InputError(
            f"{path}: is no palette; write it like "
            '{"classes": [{"id": 1, "name": "wall", "colour": [0, 0, 255]}]}'
        )
    columns = tuple(zip(*rows, strict=True))
    if any(len(set(column)) < len(rows) for column in columns):
        raise InputError(f"{path}: two classes share an id, name or colour; give each its own")
    return Palette(*columns)


def _name(written: object) -> str:
    """Classes are matched by name, so spaces round it and the way accents are stored must go."""
    if written is None:
        raise TypeError
    return unicodedata.normalize("NFC", str(written).strip())


def load_labels(
    path: PathLike, palette: Palette, ignored: Bool[np.ndarray, "h w"] | None = None
) -> Labels:
    """Class ids from a picture that holds them as values or as the palette's colours.

    Pixels in `ignored` may hold anything; those of no class become `UNKNOWN`. Editors renumber
    indexed pictures, so their colours count first, and their indices if those are not all known.
    """
    image = open_image(path)
    if ignored is None:
        ignored = np.zeros((image.height, image.width), bool)
    check_size(path, (image.height, image.width), ignored.shape)
    rgb = to_rgb(image, as_stored=True)
    labels = _by_colour(rgb, palette)
    if image.mode in ("RGB", "RGBA") and (labels == UNKNOWN)[~ignored].any():
        # An editor may have converted the colours to its own profile.
        shown = _by_colour(to_rgb(image), palette)
        labels = labels if (shown == UNKNOWN)[~ignored].any() else shown
    values = None
    if image.mode in ("P", "L", "F") or image.mode.startswith("I"):
        values = np.asarray(image).astype(np.int64)
    elif (rgb == rgb[..., :1]).all():
        values = rgb[..., 0].astype(np.int64)
    stray = (labels == UNKNOWN) & ~ignored
    if values is not None and (stray.any() or image.mode[0] in "IF"):
        if image.mode != "P" or (labels == UNKNOWN).mean() > 0.5:
            palette.check(values[~ignored], path)
        if np.isin(values[~ignored], palette.ids).all():
            return np.where(np.isin(values, palette.ids), values, UNKNOWN).astype(np.int32)
    if stray.any():
        row, column = np.argwhere(stray)[0]
        what = f"colour {tuple(rgb[row, column].tolist())}"
        what = what if values is None else f"value {values[row, column]}, of {what},"
        raise InputError(
            f"{path}: has the unknown label {what} at x={column}, y={row}; "
            "paint with the palette's colours only, without smoothing, and save as PNG"
        )
    return labels


def _by_colour(rgb: UInt8[np.ndarray, "h w 3"], palette: Palette) -> Labels:
    shifts = np.array([0, 8, 16], np.int32)
    used, where = np.unique((rgb << shifts).sum(axis=-1), return_inverse=True)
    colours = (used[:, None] >> shifts) & 255
    ids, best = np.full(len(used), UNKNOWN, np.int32), np.full(len(used), _SAME_COLOUR + 1)
    for id_, colour in zip(palette.ids, palette.colours, strict=True):
        # Near a grey there are other greys, which may be ids.
        gap = np.abs(colours - colour).max(axis=1) * (1 if np.ptp(colour) else 256)
        ids[gap < best], best = id_, np.minimum(gap, best)
    return ids[where].reshape(rgb.shape[:2])


def save_labels(path: PathLike, labels: Int[np.ndarray, "h w"], palette: Palette) -> None:
    """A PNG in the palette's colours; indexed by id, if the ids fit in a byte."""
    image = Image.fromarray(palette.paint(labels))
    if max(palette.ids) < 256 and labels.min() >= 0:
        image = Image.fromarray(labels.astype(np.uint8))
        image.putpalette(palette.paint(np.arange(256)[None]).tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "PNG")
    write_bytes(path, buffer.getvalue())
