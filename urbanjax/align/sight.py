"""What a view sees of the mesh, and how far each of its pixels is to be trusted."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.align.views import View
from urbanjax.geometry.cameras import Pinhole, Points
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster

_FEATHER = 0.04  # Trust fades in over this share of the picture's longer side,
_MARGIN = 0.006  # after a margin where the photo may well show what lies behind the mesh.
_LEAST_TRUST = 0.02  # A doubtful pixel still beats none.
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
    """The mesh as cameras meet it. `side` is 1 for its fronts, -1 for its backs, 0 for both."""

    caster: RayCaster
    side: int = 1

    @property
    def mesh(self) -> Mesh:
        return self.caster.mesh

    def meet(self, camera: Pinhole, pixels: Float[np.ndarray, "*n 2"] | None = None) -> Spots:
        """The spots behind `pixels` (default: all), with normals turned to the camera."""
        origins, directions = camera.rays(pixels)
        hits = self.caster.cast(origins, directions)
        normal = self.mesh.normals.take(hits.face, axis=0)
        cosine = -np.einsum("...i,...i", normal, directions)
        sign = np.sign(cosine)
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
        if view.mask is not None:
            seen[seen] = view.mask[tuple(pixels[seen].astype(int).T[::-1])]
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


def survey(surface: Surface, view: View) -> Sight:
    """Casts a ray through every pixel. Weights fade towards silhouettes, masks and the frame."""
    camera = view.camera
    spots = surface.meet(camera)
    ahead = (spots.point - camera.centre.astype(np.float32)) @ camera.forward.astype(np.float32)
    depth = np.where(spots.distance > 0, ahead, 0)
    farthest = ndimage.maximum_filter(depth, 3)

    # On a plane, 1 / depth is linear in the pixel at any slant; a sharp bend in it is an outline.
    nearness = np.where(depth > 0, 1 / np.maximum(depth, 1e-9), 0)
    bend = np.abs(ndimage.laplace(nearness, mode="nearest")) * depth
    outline = bend > max(0.02, 4 / camera.fx)
    good = spots.found & view.usable
    clearance = ndimage.distance_transform_edt(np.pad(good & ~outline, 1))[1:-1, 1:-1]
    side = max(camera.width, camera.height)
    trust = ((clearance / side - _MARGIN) / _FEATHER).clip(_LEAST_TRUST, 1)
    if view.mask is not None:  # What a mask hides bleeds into the pixels next to it.
        good &= ndimage.binary_erosion(view.mask, np.ones((3, 3)), border_value=1)

    # Blurring stands in for smooth normals, and keeps a scan's facets out of the blend.
    weight = np.where(spots.found, pixel_weight(camera, spots.cosine, spots.distance), 0)
    weight = ndimage.gaussian_filter(weight, side / 400) * trust * good
    return Sight(
        depth=np.where(spots.found, depth, 0).astype(np.float32),
        limit=(farthest * (1 + _DEPTH_TOLERANCE)).astype(np.float32),
        normal=spots.normal,
        weight=weight.astype(np.float32),
    )
