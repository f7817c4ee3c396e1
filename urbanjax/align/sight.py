"""What a view sees of the mesh, and how far each of its pixels is to be trusted."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.align.views import View
from urbanjax.geometry.cameras import Pinhole, Points
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.topology import weld

_FEATHER = 0.04  # Trust fades in over this share of the picture's longer side,
_MARGIN = 0.006  # after a margin where the photo may well show what lies behind the mesh.
_LEAST_TRUST = 0.02  # A doubtful pixel still beats none.
_LAST_RESORT = 1e-4  # The trust in outliers, where they count at all.
_CREASE = np.cos(np.radians(25))
_DEPTH_TOLERANCE = 0.004  # Relative to depth.


class Spots(NamedTuple):
    """Where rays meet the surface. `cosine` is 0 where one meets nothing, or a back face."""

    point: Points
    normal: Points
    cosine: Float[np.ndarray, " *n"]
    distance: Float[np.ndarray, " *n"]

    @property
    def found(self) -> Bool[np.ndarray, " *n"]:
        return self.cosine > 0


@dataclasses.dataclass(frozen=True, eq=False)
class Surface:
    """The mesh as cameras meet it. `side` is 1 for its fronts, -1 for its backs, 0 for both.

    With `fade`, a view's weights fade towards its outlines, masks and frame.
    """

    caster: RayCaster
    side: int = 1
    fade: bool = True

    @functools.cached_property
    def corner_normals(self) -> Float[np.ndarray, "f 3 3"] | None:
        """Vertex normals, but a face's own at creases. None if those are all the same."""
        mesh = self.mesh
        corners, weighted = weld(mesh.vertices)[mesh.faces], mesh.normals * mesh.areas[:, None]
        sums = np.stack([np.bincount(corners.ravel(), x.repeat(3)) for x in weighted.T], axis=-1)
        smooth = (sums / (np.linalg.norm(sums, axis=1, keepdims=True) + 1e-30)).astype(np.float32)
        smooth, own = smooth[corners], mesh.normals[:, None]
        cosine = (smooth * own).sum(axis=-1, keepdims=True)
        curved = (cosine > _CREASE) & (cosine < 0.9999)
        return np.where(curved, smooth, own) if curved.any() else None

    @property
    def mesh(self) -> Mesh:
        return self.caster.mesh

    def meet(
        self, camera: Pinhole, pixels: Float[np.ndarray, "*n 2"] | None = None, smooth: bool = False
    ) -> Spots:
        """The spots behind `pixels` (default: all), with normals turned to the camera.

        With `smooth`, the cosines are of interpolated normals, as in the paper's footnote 2.
        """
        origins, directions = camera.rays(pixels)
        hits = self.caster.cast(origins, directions)
        normal = self.mesh.normals.take(hits.face, axis=0)
        cosine = -np.einsum("...i,...i", normal, directions)
        sign = np.sign(cosine)
        if smooth and self.corner_normals is not None:
            along = -sign * np.einsum(
                "...i,...i", hits.interpolate(self.corner_normals), directions
            )
            cosine = np.maximum(along, 1e-3) * np.abs(sign)
        cosine = np.where(hits.found & (sign != -self.side), np.abs(cosine), 0)
        distance = np.where(hits.found, hits.distance, 0)
        point = origins + directions * distance[..., None]
        return Spots(point, normal * sign[..., None], cosine, distance)

    def observe(self, view: View, spots: Spots) -> tuple[np.ndarray, Float[np.ndarray, " n"]]:
        """The pixels at which `view` sees `spots`, and their weights: 0 where it misses one."""
        camera = view.camera
        pixels, depth = camera.project(spots.point)
        towards = camera.centre.astype(np.float32) - spots.point
        distance = np.linalg.norm(towards, axis=-1) + 1e-9
        cosine = np.einsum("ni,ni->n", towards, spots.normal) / distance
        seen = spots.found & (depth > 0) & (cosine > 0)
        seen &= ((pixels > 0) & (pixels < (camera.width, camera.height))).all(axis=-1)
        if view.mask is not None or view.outliers is not None:
            seen[seen] = view.usable[tuple(pixels[seen].astype(int).T[::-1])]
        if seen.any():
            slack = _DEPTH_TOLERANCE * distance[seen]
            seen[seen] = self.caster.visible(camera.centre, spots.point[seen], slack)
        return pixels, np.where(seen, pixel_weight(camera, cosine, distance), 0)


def pixel_weight(camera: Pinhole, cosine: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """cos²θ / d² of Eq. 3, times the focal length squared so that unlike cameras compare."""
    return (cosine / np.maximum(distance, 1e-9)) ** 2 * np.float32(camera.fx * camera.fy)


class Sight(NamedTuple):
    """Maps over a view's pixels. Depths are metres along the axis, and 0 off the mesh.

    A point is hidden if it lies beyond its pixel's `limit`. `weight` is in pixels per square
    metre, and 0 where the pixel says nothing about the surface.
    """

    depth: Float[np.ndarray, "h w"]
    limit: Float[np.ndarray, "h w"]
    normal: Float[np.ndarray, "h w 3"]
    weight: Float[np.ndarray, "h w"]


def survey(surface: Surface, view: View, last_resort: bool = False) -> Sight:
    """Casts a ray through every pixel. Outliers weigh nothing, or as a `last_resort` little."""
    return sight_of(surface.meet(view.camera, smooth=True), view, surface.fade, last_resort)


def sight_of(spots: Spots, view: View, fade: bool, last_resort: bool = False) -> Sight:
    """From the spots behind all of a view's pixels."""
    camera = view.camera
    ahead = (spots.point - camera.centre.astype(np.float32)) @ camera.forward.astype(np.float32)
    depth = np.where(spots.distance > 0, ahead, 0)
    weight = np.where(spots.found, pixel_weight(camera, spots.cosine, spots.distance), 0)
    if fade:  # The blur keeps a scan's noise out of the blend.
        weight = ndimage.gaussian_filter(weight, max(camera.width, camera.height) / 400)
        weight *= _trust(camera, depth, spots.found & view.usable)
    weight *= spots.found
    if view.mask is not None:  # What a mask hides bleeds into the pixels next to it.
        weight *= ndimage.minimum_filter(view.mask, 3)
    if view.outliers is not None:
        weight[view.outliers] *= _LAST_RESORT * last_resort
    return Sight(
        depth=np.where(spots.found, depth, 0).astype(np.float32),
        limit=(ndimage.maximum_filter(depth, 3) * (1 + _DEPTH_TOLERANCE)).astype(np.float32),
        normal=spots.normal,
        weight=weight.astype(np.float32),
    )


def _trust(
    camera: Pinhole, depth: Float[np.ndarray, "h w"], good: Bool[np.ndarray, "h w"]
) -> Float[np.ndarray, "h w"]:
    # On a plane, 1 / depth is linear in the pixel at any slant; a sharp bend in it is an outline.
    nearness = np.where(depth > 0, 1 / np.maximum(depth, 1e-9), 0)
    bend = np.abs(ndimage.laplace(nearness, mode="nearest")) * depth
    outline = bend > max(0.02, 4 / camera.fx)
    clearance = ndimage.distance_transform_edt(np.pad(good & ~outline, 1))[1:-1, 1:-1]
    side = max(camera.width, camera.height)
    return ((clearance / side - _MARGIN) / _FEATHER).clip(_LEAST_TRUST, 1)
