"""The detail that a photo has beyond its view, which is a reduced copy.

Only the best view of a spot gives such detail: views are aligned to a fraction of their own
pixels, so blending would cancel it. One photo is in memory at a time. Not in the paper.
"""

import numpy as np
from jaxtyping import Float

from urbanjax.align.lenses import bend
from urbanjax.align.views import Picture, View, photo_pixels, read_photo
from urbanjax.geometry.cameras import Pixels
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.images import resize

_CHANGED = 45.0  # Levels by which the aligned view may differ before it shows something else.
_PART = 1 << 17


def has_more(view: View) -> bool:
    """Whether the view's photo has clearly more pixels than the view."""
    return view.shot is not None and view.zoom > 1.2


class FullSize:
    """The photo of one aligned `view`."""

    def __init__(self, view: View) -> None:
        assert view.shot is not None
        self._view, self._photo = view, read_photo(view.shot)
        self._wrap = view.shot.lens.model == "equirectangular"
        # Enlarged as the bake enlarges the view, so that the two differ by what the view lacks.
        height, width = (round(n / view.zoom) for n in self._photo.shape[:2])
        self._reduced = resize(resize(self._photo, width, height), 2 * width, 2 * height)

    def detail(
        self, pixels: Float[np.ndarray, "n 2"], span: Float[np.ndarray, " n"]
    ) -> Float[np.ndarray, "n 3"]:
        """The levels to add at the view's `pixels`, for samples `span` of its pixels apart."""
        halvings = np.log2(np.maximum(span * self._view.zoom / 1.4, 1)).round().astype(int)
        found = np.zeros((len(pixels), 3), np.float32)
        for level in range(int(np.log2(self._view.zoom / 1.2)) + 1):
            chosen = np.flatnonzero(halvings == level)
            photo = self._halved(level if len(chosen) else 0)
            for start in range(0, len(chosen), _PART):
                part = chosen[start : start + _PART]
                found[part] = self._detail(pixels[part], photo)
        return found

    def picture(self, side: int) -> View:
        """The aligned view with `side` pixels along its longer edge."""
        large = self._view.fitted(side)
        height, width = large.picture.shape[:2]
        scale = np.divide(self._view.picture.shape[1::-1], (width, height)).astype(np.float32)
        pixels = (np.indices((height, width), np.float32)[::-1].reshape(2, -1).T + 0.5) * scale
        detail = self.detail(pixels, np.full(len(pixels), scale[0])).reshape(height, width, 3)
        return large.replace(picture=(large.picture + detail).round().clip(0, 255).astype(np.uint8))

    def _halved(self, times: int) -> Picture:
        height, width = self._photo.shape[:2]
        return resize(self._photo, width >> times, height >> times) if times else self._photo

    def _detail(self, pixels: Pixels, photo: Picture) -> Float[np.ndarray, "n 3"]:
        view, size = self._view, np.array(self._view.picture.shape[1::-1], np.float32)
        aligned, kept = sample_bilinear(view.picture, pixels), np.ones(len(pixels), bool)
        if view.shifts is not None:
            x, y = np.minimum(pixels, size - 1).clip(0).astype(int).T
            shifts = view.shifts[y, x].astype(np.float32)
            pixels, kept = pixels + np.nan_to_num(shifts), np.isfinite(shifts[:, 0])
        gain = 1.0 if view.gain is None else _at(view.gain, pixels / size)
        places = photo_pixels(view, bend(view.camera, pixels, view.bend))
        fine, coarse = (gain * _at(x, places, self._wrap) for x in (photo, self._reduced))
        same = kept * np.exp(-((np.square(aligned - coarse).mean(axis=-1) / _CHANGED**2) ** 2))
        return same[:, None] * (fine - coarse)


def _at(picture: np.ndarray, places: Pixels, wrap: bool = False) -> Float[np.ndarray, "n 3"]:
    """`places` run from 0 to 1 over the picture."""
    return sample_bilinear(picture, places * np.array(picture.shape[1::-1], np.float32), wrap)
