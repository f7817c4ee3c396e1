"""Where each view's pixels fall in its neighbours, at a size where rough alignment is enough."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

from urbanjax.align.devices import in_threads
from urbanjax.align.sight import Sight, Surface, pixel_weight, sight_of
from urbanjax.align.views import View

_FULL_SAY = 0.05  # A view with this share of the best one's weight has a whole vote.


class Crossing(NamedTuple):
    """A view's n pixels on the mesh, as k views see them. Row 0 is the view itself.

    Attributes:
        group: The numbers of the k views.
        places: Into each one's flattened picture.
        weight: That of Eq. 3, without any fade; 0 where a view does not see the spot.
    """

    group: list[int]
    places: Int[np.ndarray, "k n"]
    weight: Float[np.ndarray, "k n"]

    @property
    def say(self) -> Float[np.ndarray, "k n"]:
        """From 0 to 1: all views count alike, but for the distant and grazing ones."""
        return np.sqrt(np.minimum(self.weight / (_FULL_SAY * self.weight.max(axis=0)), 1))

    def gather(self, maps: Sequence[np.ndarray]) -> Float[np.ndarray, "k *c n"]:
        """From a map [..., h, w] for every view of the capture."""
        flat = (maps[j].reshape(*maps[j].shape[:-2], -1) for j in self.group)
        return np.stack([m.take(at, axis=-1) for m, at in zip(flat, self.places, strict=True)])

    def scatter(self, values: Float[np.ndarray, "*c n"], shape: tuple[int, ...]) -> np.ndarray:
        """Maps over the view's own pixels, with 0 off the mesh."""
        maps = np.zeros((*values.shape[:-1], shape[0] * shape[1]), values.dtype)
        maps[..., self.places[0]] = values
        return maps.reshape(*values.shape[:-1], *shape[:2])


class Crossings:
    """All views with at most `side` pixels along their longer edge.

    Attributes:
        shown: For each view, its pixels that show the mesh and that no given mask hides.
        around: Those that show no part of the mesh, and that no given mask hides.
    """

    def __init__(
        self, surface: Surface, views: Sequence[View], neighbours: list[list[int]], side: int
    ) -> None:
        self._surface, self._neighbours = surface, neighbours
        self.side = min(side, max(max(view.picture.shape) for view in views))
        self.views = [view.replace(outliers=None).fitted(self.side) for view in views]
        self._spots = in_threads(lambda view: surface.meet(view.camera), self.views)
        pairs = list(zip(self._spots, self.views, strict=True))
        self._sights: list[Sight] = [sight_of(spots, view, fade=False) for spots, view in pairs]
        self.shown = [spots.found & view.usable for spots, view in pairs]
        self.around = [(spots.distance == 0) & view.usable for spots, view in pairs]

    @functools.cached_property
    def each(self) -> list[Crossing]:
        return in_threads(self._cross, range(len(self.views)))

    def _cross(self, own: int) -> Crossing:
        group, shown = [own, *self._neighbours[own]], self.shown[own]
        points, normals = self._spots[own].point[shown], self._spots[own].normal[shown]
        index = np.zeros((len(group), len(points)), np.int32)
        weight = np.zeros(index.shape, np.float32)
        for row, j in enumerate(group):
            camera = self.views[j].camera
            pixels, depth = camera.project(points)
            x, y = pixels.T
            towards = camera.centre.astype(np.float32) - points
            distance = np.sqrt(np.einsum("ni,ni->n", towards, towards)) + 1e-9
            cosine = np.einsum("ni,ni->n", towards, normals) / distance
            seen = (depth > 0) & (cosine > 0) & (x > 0) & (y > 0)
            seen &= (x < camera.width) & (y < camera.height)
            index[row, seen] = y[seen].astype(int) * camera.width + x[seen].astype(int)
            seen &= self.shown[j].take(index[row]) & (
                depth <= self._sights[j].limit.take(index[row])
            )
            weight[row] = pixel_weight(camera, cosine, distance) * seen
        index[0], weight[0] = np.flatnonzero(shown), np.maximum(weight[0], 1e-20)
        return Crossing(group, index, weight)


def blurred(
    planes: Float[np.ndarray, "*c h w"], known: Bool[np.ndarray, "h w"], sigma: float
) -> Float[np.ndarray, "*c h w"]:
    """A Gaussian blur into which nothing bleeds from outside `known`."""
    blur = functools.partial(ndimage.gaussian_filter, sigma=sigma, truncate=2.5, axes=(-2, -1))
    return blur(planes * known) / (blur(known.astype(np.float32)) + 1e-6)
