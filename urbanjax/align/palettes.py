"""Histograms of colours, by which a pixel is told to be at home somewhere or not."""

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

from urbanjax.align.views import Picture

# Brightness and two axes of hue. Those count double, since shade changes them less.
_OPPONENT = np.array([[1 / 3, 1 / 3, 1 / 3], [1, 0, -1], [-0.6, 1.2, -0.6]], np.float32)
_STEP, _BINS = 8, 32


def opponent(picture: Picture) -> Float[np.ndarray, "3 h w"]:
    return np.einsum("ij,jhw->ihw", _OPPONENT, np.moveaxis(picture, -1, 0).astype(np.float32))


def colour_bins(colours: Float[np.ndarray, "3 *n"]) -> Int[np.ndarray, " *n"]:
    """The bin of each `opponent` colour."""
    light, *hues = colours / _STEP
    places = [light, *(hue + _BINS / 2 for hue in hues)]
    a, b, c = (place.clip(0, _BINS - 1).astype(np.int32) for place in places)
    return (a * _BINS + b) * _BINS + c


def palette(bins: Int[np.ndarray, " n"]) -> Float[np.ndarray, " bins"]:
    """The smoothed share of `bins` that falls in each bin."""
    counts = np.bincount(bins, minlength=_BINS**3).astype(np.float32).reshape((_BINS,) * 3)
    return ndimage.gaussian_filter(counts, 0.8, truncate=2.5).ravel() / max(len(bins), 1)
