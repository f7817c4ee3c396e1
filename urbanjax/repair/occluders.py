"""Holes from occluders: the classes that a user names, or what a network finds."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from urbanjax.data.label_files import UNKNOWN, load_labels
from urbanjax.data.scenes_in_photos import occluders_in, scene_labeller
from urbanjax.errors import InputError
from urbanjax.io.files import PathLike
from urbanjax.io.images import resize
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import Labels, Palette, resize_nearest
from urbanjax.views.conditioning import Picture

_SEEN_AT = 450  # Pixels along a square photo, as in those that the labeller learned from.
_NO_COLOUR = (-100, -200, -300)  # No pixel is near it.


def find_occluders(photo: Picture) -> Mask:
    """Plants, vehicles and people, with a margin, since the labeller's edges are loose."""
    zoom = min(_SEEN_AT / (photo.shape[0] * photo.shape[1]) ** 0.5, 2)
    small = resize(photo, *(max(round(side * zoom), 1) for side in photo.shape[1::-1]))
    found = occluders_in(small, scene_labeller(), 0.85)
    # Rectifying leaves black wedges, which hide nothing.
    found &= ndimage.maximum_filter(small.max(axis=-1), 5) > 8
    found = ndimage.binary_dilation(ndimage.binary_opening(found, iterations=2), iterations=4)
    return resize_nearest(found, *photo.shape[:2])


def read_labels(
    path: PathLike, palette: Palette, occluders: Sequence[str], hole: Mask | None
) -> tuple[Labels, Mask]:
    """The labels, `UNKNOWN` on the occluders, and the `hole` with those added.

    An occluder is a class's name, or any id or `#rrggbb` colour, which the palette may lack.
    """
    palette, ids = with_occluders(palette, occluders)
    labels = load_labels(path, palette, hole)
    hidden = np.isin(labels, ids)
    return np.where(hidden, UNKNOWN, labels), hidden if hole is None else hidden | hole


def with_occluders(palette: Palette, occluders: Sequence[str]) -> tuple[Palette, list[int]]:
    """A palette that holds all the occluders, and their ids."""
    ids = []
    for word in occluders:
        id_, colour = 2**20 + len(palette), tuple(_NO_COLOUR)
        names = [name.lower() for name in palette.names]
        if word.lower() in names:
            id_ = palette.ids[names.index(word.lower())]
        elif re.fullmatch(r"[0-9]{1,5}", word):
            id_ = int(word)
        elif re.fullmatch(r"#[0-9a-fA-F]{6}", word):
            colour = tuple(bytes.fromhex(word[1:]))
            id_ = dict(zip(palette.colours, palette.ids, strict=True)).get(colour, id_)
        else:
            raise InputError(
                f"--occluders: there is no class {word!r}; "
                f"give an id, a colour like #00ff00, or one of {', '.join(palette.names)}"
            )
        if id_ not in palette.ids:
            palette = Palette(
                (*palette.ids, id_), (*palette.names, word), (*palette.colours, colour)
            )
        ids.append(id_)
    return palette, ids
