"""Which views see the same surface, judged on a few thousand spots."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from urbanjax.align.sight import Spots, Surface
from urbanjax.align.views import View
from urbanjax.geometry.sampling import sample_bilinear

_THUMBNAIL = 64  # Colours are compared at a size where rough poses are good enough.
_CANDIDATES = 48


class Overlap(NamedTuple):
    """The weight (0 if unseen) and the blurred colour of each spot in each view."""

    weight: Float[np.ndarray, "views spots"]
    colour: Float[np.ndarray, "views spots 3"]


def scattered_pixels(view: View, count: int, rng: np.random.Generator) -> Float[np.ndarray, "n 2"]:
    return (rng.random((count, 2)) * (view.camera.width, view.camera.height)).astype(np.float32)


def measure_overlap(
    surface: Surface, views: Sequence[View], rng: np.random.Generator, spots: int = 6000
) -> Overlap:
    """Every view proposes an equal share of the spots, and then looks at all of them."""
    share, proposed = max(spots // len(views), 8), []
    for view in views:
        met = surface.meet(view.camera, scattered_pixels(view, max(4 * share, 512), rng))
        proposed.append([values[met.found][:share] for values in met])
    pool = Spots(*map(np.concatenate, zip(*proposed, strict=True)))
    weights, colours = [], []
    for view in views:
        pixels, weight = surface.observe(view, pool)
        small = view.fitted(_THUMBNAIL)
        scale = np.divide(small.picture.shape[1::-1], view.picture.shape[1::-1])
        colour = np.zeros((len(weight), 3), np.float32)
        colour[weight > 0] = sample_bilinear(small.picture, pixels[weight > 0] * scale)
        weights.append(weight)
        colours.append(colour)
    return Overlap(np.array(weights, np.float32), np.array(colours))


def choose_neighbours(overlap: Overlap, count: int) -> list[list[int]]:
    """For each view, up to `count` others that together see its surface best.

    Greedy, with diminishing returns at each spot. The choice favours the views that will make
    the texture over those that merely stand nearby, so dense captures still agree globally.
    """
    quality = overlap.weight / np.maximum(overlap.weight.max(axis=0), 1e-20)
    neighbours = []
    for index, own in enumerate(quality):
        seen = np.flatnonzero(own)
        offers = quality[:, seen[:: len(seen) // 256 + 1]] ** 2
        offers[index] = 0
        # The best view of each spot is a candidate, however little else it sees.
        merit = offers.sum(axis=1) + np.bincount(offers.argmax(axis=0), minlength=len(offers))
        candidates = np.argsort(-merit)[:_CANDIDATES]
        offers, covered = offers[candidates], np.zeros(offers.shape[1], np.float32)
        chosen: list[int] = []
        while len(chosen) < count and offers.any():
            gains = (np.sqrt(covered + offers) - np.sqrt(covered)).sum(axis=1)
            best = np.where(offers.any(axis=1), gains, -1).argmax()
            chosen.append(int(candidates[best]))
            covered += offers[best]
            offers[best] = 0
        neighbours.append(chosen)
    return neighbours
