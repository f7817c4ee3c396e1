"""All views at one scale, laid on a common canvas, and the two stages that alternate there."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, UInt8
from PIL import Image

from urbanjax.align.devices import in_threads, map_views, on_each_device
from urbanjax.align.reproject import ZOOM, Frame, as_words, blend, encode_weights, projection_of
from urbanjax.align.sight import Surface, survey
from urbanjax.align.views import SMALLEST_SIDE, View
from urbanjax.io.images import resize

Stack = UInt8[np.ndarray, "views h w 3"]

_blend = on_each_device(functools.partial(blend, by_depth=True), 7)


class Level:
    """The sources and their geometry with `side` pixels along each view's longer edge.

    Weights are relative to a typical pixel's, so λ does not depend on the scene's units.
    `emphasis` multiplies each view's weights.
    """

    def __init__(
        self,
        surface: Surface,
        views: Sequence[View],
        neighbours: list[list[int]],
        side: int,
        emphasis: Float[np.ndarray, " views"] | None = None,
    ) -> None:
        self.views = [view.fitted(side) for view in views]
        self.neighbours = neighbours
        self.shape = canvas_shape(self.views)
        count = len(views)
        self.sources = self.stack([view.picture for view in self.views])
        self.usable = self.stack([view.usable for view in self.views])
        self.depth = np.zeros((count, *self.shape), np.float32)
        self._limit = np.zeros_like(self.depth)
        self._normals = np.zeros((count, 3, *self.shape), np.int8)
        self._codes = np.zeros((count, *self.shape), np.uint8)
        self._peak = np.zeros(count, np.float32)

        def enter(i: int) -> float:
            """Returns the view's typical weight."""
            view, original = self.views[i], views[i]
            sight = survey(surface, view)
            # A photo weighs by the pixels that it has, not by those it was scaled to.
            weight = sight.weight * np.float32(original.camera.fx / view.camera.fx) ** 2
            codes, self._peak[i] = encode_weights(weight * sight.depth**2)
            self.depth[i], self._limit[i], self._codes[i] = (
                pad(values, self.shape) for values in (sight.depth, sight.limit, codes)
            )
            self._normals[i] = np.moveaxis(pad(127 * sight.normal, self.shape), -1, 0)
            return float(np.median(weight[weight > 0])) if weight.any() else 0.0

        typical = list(filter(None, in_threads(enter, range(count), "Surveying")))
        self._peak /= np.median(typical) if typical else 1
        self._emphasis = np.ones(count) if emphasis is None else emphasis
        self._projection = np.stack([projection_of(view.camera) for view in self.views])
        self._centre = np.array([view.camera.centre for view in self.views], np.float32)

    def stack(self, pictures: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([pad(picture, self.shape) for picture in pictures])

    def unstack(self, stack: np.ndarray) -> list[np.ndarray]:
        sizes = (view.picture.shape for view in self.views)
        return [layer[:h, :w] for layer, (h, w, _) in zip(stack, sizes, strict=True)]

    def weight(self, index: int) -> Float[np.ndarray, "h w"]:
        root = self._codes[index] / (255 * np.maximum(self.depth[index], 1e-6))
        return root**2 * self._peak[index]

    def blend(
        self, pictures: Stack, power: float, indices: Sequence[int], lanczos: bool = False
    ) -> tuple[Stack, UInt8[np.ndarray, "views h w"], float]:
        """Textures and standings of the views at `indices` among their neighbours, and Eq. 4.

        With `lanczos` the neighbours are resampled sharply, and else bilinearly.
        """
        words = as_words(np.concatenate([pictures, self._codes[..., None]], axis=-1))
        size = 1 + max(map(len, self.neighbours))

        @functools.lru_cache(4 * size)
        def enlarged(j: int) -> np.ndarray:
            height, width = self.shape
            codes = Image.fromarray(self._codes[j]).resize(
                (ZOOM * width, ZOOM * height), Image.Resampling.BILINEAR
            )
            return as_words(
                np.dstack([resize(pictures[j], ZOOM * width, ZOOM * height), np.asarray(codes)])
            )

        def arguments(i: int) -> tuple:
            group = [i, *self.neighbours[i]]
            present = np.arange(size) < len(group)
            group += [i] * (size - len(group))
            peak = (self._peak[group] * self._emphasis[group] * present).astype(np.float32)
            frames = Frame(self._projection[group], self._centre[group], self._limit[group], peak)
            surface = np.linalg.inv(self._projection[i, :, :3]), self.depth[i], self._normals[i]
            large = np.stack([enlarged(j) for j in group[1:]]) if lanczos and size > 1 else None
            return words[group], frames, *surface, np.float32(power), large

        textures, standing, energy = pictures.copy(), np.zeros_like(self._codes), 0.0
        for i, blended in map_views(_blend, arguments, indices):
            textures[i], standing[i] = blended.texture, blended.standing
            energy += float(blended.energy)
        return textures, standing, energy


def canvas_shape(views: Sequence[View]) -> tuple[int, int]:
    height, width, _ = np.max([view.picture.shape for view in views], axis=0).clip(SMALLEST_SIDE)
    return int(height), int(width)


def pad(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Adds zeros below and to the right."""
    if values.shape[:2] == shape:
        return values
    padded = np.zeros((*shape, *values.shape[2:]), values.dtype)
    padded[: len(values), : values.shape[1]] = values
    return padded
