"""Photos of a facade's lowest storeys, whose openings and signs are marked by boxes.

`NAME.txt` lies beside each photo, in YOLO's format: on each line a class, and the box's centre,
width and height in shares of the photo's sides. The classes are `KINDS`, from 0.
"""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.facades import split_pairs
from urbanjax.data.records import Example, Records
from urbanjax.data.scenes_in_photos import ID, occluders_in, scene_labeller
from urbanjax.data.shards import Shard, in_shards
from urbanjax.data.splits import by_split
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.io.text import read_text
from urbanjax.pretrained import LabellerModel, load_model
from urbanjax.urban.elements import CMP_ID, Mask
from urbanjax.urban.labels import Labels, resize_nearest

Boxes = Float[np.ndarray, "n 5"]
KINDS = ("window", "hanging sign", "gateway", "signboard", "poster", "door")
_METRES = {"window": 1.9, "gateway": 3.2, "door": 2.3}  # Usual heights.
_WIDEST = 2.2  # Metres, of a window that is no shop's.
_GUESS = 4.5  # Metres from bottom to top of a photo that shows no whole opening.


def read_boxes(path: Path) -> Boxes:
    """For each box its class, and its left, top, right and bottom from 0 to 1."""
    rows = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            if words := line.split():
                kind, x, y, width, height = map(float, words[:5])
                rows.append([kind, x - width / 2, y - height / 2, x + width / 2, y + height / 2])
                if kind not in range(len(KINDS)) or not (0 <= x <= 1 and 0 <= y <= 1):
                    raise ValueError
                if not (width > 0 and height > 0):
                    raise ValueError
        except ValueError:
            raise InputError(
                f"{path}: line {number} is no box; give a class from 0 to {len(KINDS) - 1}, then "
                "the centre's x and y, the width and the height, each from 0 to 1"
            ) from None
    boxes = np.reshape(rows, (-1, 5))
    return np.column_stack([boxes[:, 0], boxes[:, 1:].clip(0, 1)])


def height_of(boxes: Boxes) -> float:
    """The photo's height in metres, from the openings that it shows whole."""
    guesses = [
        _METRES[KINDS[int(kind)]] / (bottom - top)
        for kind, _, top, _, bottom in boxes
        if KINDS[int(kind)] in _METRES and 0.01 < top < bottom < 0.99
    ]
    return float(np.clip(np.median(guesses), 2.5, 15)) if guesses else _GUESS


def with_boxes(guessed: Labels, boxes: Boxes) -> tuple[Labels, Mask]:
    """CMP ids with the boxes' openings in place of the guessed ones, and where signs are.

    A wide window, or one with a poster in it, is a shop's, and a gateway is a door, as in CMP.
    """
    masks = {kind: np.zeros(guessed.shape, bool) for kind in KINDS}
    wide, pixel = np.zeros(guessed.shape, bool), height_of(boxes) / len(guessed)
    for kind, *shares in boxes:
        left, top, right, bottom = np.round(shares * np.tile(guessed.shape[::-1], 2)).astype(int)
        masks[KINDS[int(kind)]][top:bottom, left:right] = True
        if KINDS[int(kind)] == "window" and (right - left) * pixel > _WIDEST:
            wide[top:bottom, left:right] = True
    windows, _ = ndimage.label(masks["window"])
    shops = np.isin(windows, windows[wide | (masks["poster"] & masks["window"])])
    unboxed = np.isin(guessed, [CMP_ID[name] for name in ("window", "door", "shop", "background")])
    labels = np.select(
        [masks["door"] | masks["gateway"], shops, masks["window"], unboxed],
        [CMP_ID[name] for name in ("door", "shop", "window", "facade")],
        guessed,
    )
    return labels, masks["hanging sign"] | masks["signboard"] | (masks["poster"] & ~shops)


class UrbanjaxGroundFloors(Records):
    """At `pixel_size` metres, down to the pavement. Trim and occluders are model-labelled."""

    def __init__(self, folder: Path, pixel_size: float) -> None:
        photos = [path for path in list_images(folder) if path.with_suffix(".txt").is_file()]
        if not photos:
            raise InputError(f"{folder}: holds no photo with boxes; put NAME.txt beside NAME.jpg")
        self._splits, self._pixel_size = by_split(folder, photos), pixel_size
        digests = [
            hashlib.sha1(read_bytes(path) + read_bytes(path.with_suffix(".txt"))).hexdigest()
            for path in self._splits.used
        ]
        super().__init__([digests, pixel_size, *self._splits.identity()])

    def features(self) -> dict[str, Any]:
        plane = (None, None), np.uint8
        return {"image": ((None, None, 3), np.uint8), "labels": plane, "hidden": plane}

    def shards(self, split: str) -> list[Shard]:
        load = functools.partial(_load, pixel_size=self._pixel_size)
        return in_shards(load, self._splits.part(split, split_pairs))


def open_ground_floors(source: str, pixel_size: float, split: str) -> Sequence[Example]:
    """`image`, its `labels` as CMP ids, and what is `hidden` by signs or by things in front."""
    return UrbanjaxGroundFloors.open_named(
        split, [source], pixel_size, lambda: UrbanjaxGroundFloors(local_folder(source), pixel_size)
    )


@functools.cache
def _facade_labeller() -> LabellerModel:
    return load_model("facade_labeller", LabellerModel)


def _load(path: Path, pixel_size: float) -> Iterator[Example]:
    photo, boxes = load_image(path), read_boxes(path.with_suffix(".txt"))

    def size(pixel: float) -> tuple[int, int]:
        height = height_of(boxes) / pixel
        return max(round(height * photo.shape[1] / len(photo)), 2), max(round(height), 2)

    image, seen = resize(photo, *size(pixel_size)), resize(photo, *size(0.025))
    guessed = _facade_labeller()(photo, size(_facade_labeller().pixel_size), quick=True)
    labels, signs = with_boxes(resize_nearest(guessed, *image.shape[:2]), boxes)
    ground = scene_labeller().chances(seen)[..., ID["ground"]] > 0.5
    before, ground = (
        resize_nearest(x, *labels.shape) for x in (occluders_in(seen, scene_labeller()), ground)
    )
    # Rows that are mostly pavement go, or the wall's foot would lie under the street.
    foot = max(len(labels) - int((ground.mean(axis=1) > 0.5).sum()), len(labels) * 2 // 3)
    hidden = ndimage.maximum_filter(signs | before | ground, 3)
    yield {
        "image": image[:foot],
        "labels": labels[:foot].astype(np.uint8),
        "hidden": hidden[:foot].astype(np.uint8),
    }
