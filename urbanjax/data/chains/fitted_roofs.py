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
    """Each roof's `labels`, its `parts` and their `boxes`, and a `target`.

    That is its picture if `painted`, and else its labels with chimneys and skylights.
    """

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
            "target": ((None, None, 3) if self._painted else (None, None), np.uint8),
        }

    def examples(self, split: str) -> Iterator[Example]:
        rng = np.random.default_rng(split != "train")
        none: Iterator[Example] = track([{}] * _DRAWN[split], "Roofs")
        for photo in self._photos.examples(split) if self._photos else none:
            roof = roofs.outline(self._options, photo, rng)
            record = dict(zip(("parts", "boxes"), parts_of(roof.mask), strict=True))
            if self._painted:
                noise = noise_for(rng, roof.mask.shape)
                record["labels"], record["target"] = roofs.painted(photo, roof, noise, rng)
            else:
                record["labels"], record["target"] = roof.coarse, roofs.with_features(roof, rng)
            yield record | {"pixel": np.array(roof.pixel)}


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
        noise, target = noise_for(rng, mask.shape), roof["target"]
    else:
        noise, target = np.zeros((0, 0)), tinted(roof["target"], rng, options["tint"])
        labels = np.full_like(labels, drawn.PITCHED) if task == "roof_direct" else labels
    pair = Pair(Sketch(mask, labels, (pixel, pixel), noise), target)
    return pack(task, pair, options["size"], rng, (roof["parts"], roof["boxes"]))
