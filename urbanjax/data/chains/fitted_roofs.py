"""Roofs that are stored at the size at which they are trained on, for packed examples."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from urbanjax.data.chains import roofs
from urbanjax.data.chains.packed import pack, parts_of
from urbanjax.data.chains.pairs import Pair, noise_for, tinted
from urbanjax.data.records import Example, Records
from urbanjax.io.buckets import local_folder
from urbanjax.progress import track
from urbanjax.urban.procedural import roofs as drawn
from urbanjax.views.conditioning import Sketch

_DRAWN = {"train": 555, "validation": 55}  # Without photos. The paper had 555 roofs.


class UrbanjaxFittedRoofs(Records):
    """Each roof's `labels`, its `parts` and their `boxes`, and if `painted` its `picture`."""

    ENCODING = "bytes"  # Inflating a photo would take half an example's time.

    def __init__(self, source: str, size: int, painted: bool) -> None:
        synthetic = source == "synthetic"
        self._photos = None if synthetic else roofs.UrbanjaxRoofGraphs(local_folder(source))
        self._options, self._painted = {"size": size, "pixel_size": 0.0}, painted
        super().__init__([self._photos and self._photos._digest, size, painted])

    def features(self) -> dict[str, Any]:
        return {
            "labels": ((None, None), np.uint8),
            "parts": ((None, None), np.uint16),
            "boxes": ((None, 4), np.int16),
            "pixel": ((), np.float64),
        } | ({"picture": ((None, None, 3), np.uint8)} if self._painted else {})

    def examples(self, split: str) -> Iterator[Example]:
        rng, none = np.random.default_rng(split != "train"), track([{}] * _DRAWN[split], "Roofs")
        for photo in self._photos.examples(split) if self._photos else none:
            mask, labels, pixel = roofs.outline(self._options, photo, rng)
            record = dict(zip(("parts", "boxes"), parts_of(mask), strict=True))
            if self._painted:
                noise = noise_for(rng, mask.shape)
                labels, record["picture"] = roofs.painted(photo, mask, labels, noise, pixel, rng)
            yield record | {"labels": labels, "pixel": np.array(pixel)}


def open_fitted(task: str, options: Any, split: str) -> Sequence[Example]:
    source, settings = options["roofs"], (options["size"], task != "roof_labels")
    names = [] if source == "synthetic" else [source]
    return UrbanjaxFittedRoofs.open_named(
        split, names, settings, lambda: UrbanjaxFittedRoofs(source, *settings)
    )


def packed(task: str, options: Any, roof: Example, rng: np.random.Generator) -> Example:
    """`roofs.draw` and `pack`, for a stored roof."""
    mask, labels, pixel = roof["parts"] > 0, roof["labels"], float(roof["pixel"])
    if task == "roof_labels":
        noise = noise_for(rng, mask.shape)
        target = drawn.add_features(rng, labels, mask, noise, pixel)
    else:
        noise, target = np.zeros((0, 0)), tinted(roof["picture"], rng, options["tint"])
        labels = np.full_like(labels, drawn.PITCHED) if task == "roof_direct" else labels
    pair = Pair(Sketch(mask, labels, (pixel, pixel), noise), target)
    return pack(task, pair, options["size"], rng, (roof["parts"], roof["boxes"]))
