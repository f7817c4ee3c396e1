"""Photometric refinement of all poses at once, coarse to fine.

A pixel of view i meets the mesh at a spot, which a neighbour j sees at another pixel; the two
should look alike. Gauss-Newton steps move both cameras of every pair, so a correction crosses the
whole capture in one step. A camera's step is a rotation about its centre (radians) and a move (in
units of its distance from the surface), both along the mesh's axes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from urbanjax.align.sight import Spots, Surface, survey
from urbanjax.align.views import View
from urbanjax.geometry.cameras import Pinhole
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.progress import track

_OUTLIER = 0.5  # Cauchy's scale for a difference of features, whose spread is about 1.
_FEWEST_SHARED = 20


class _Anchors(NamedTuple):
    """A view's features with their x and y gradients, and the pixels at which it is compared."""

    features: Float[np.ndarray, "h w 3"]
    pixels: Float[np.ndarray, "n 2"]
    distance: float


def refine_poses(
    surface: Surface,
    views: Sequence[View],
    neighbours: list[list[int]],
    config: ConfigDict,
    rng: np.random.Generator,
) -> list[View]:
    """The views with better poses. A weak prior holds them to the given ones."""
    finest = min(max(max(view.picture.shape) for view in views), config.finest_side)
    sides = [finest >> n for n in range(8, 0, -1) if finest >> n >= config.coarsest_side]
    views, moved = list(views), np.zeros((len(views), 6))
    for side in track([*sides, finest], "Refining poses"):
        level = [view.fitted(side) for view in views]
        anchors = [_anchor(surface, view, config.samples, rng) for view in level]
        pairs = _pair(surface, level, anchors, neighbours)
        if not any(pairs):
            continue
        for _ in range(config.iterations):
            hessian, gradient = _linearise(surface, level, anchors, pairs)
            prior = config.prior * hessian.diagonal().mean() + 1e-9
            system = hessian + prior * sparse.eye_array(moved.size)
            steps = -spsolve(system.tocsc(), gradient + prior * moved.ravel()).reshape(-1, 6)
            # The linear model holds for a pixel or two.
            pixels = np.linalg.norm(steps, axis=1) * [view.camera.fx for view in level]
            steps *= np.minimum(1, 4 / (pixels + 1e-9))[:, None]
            moved += steps
            level = [
                view.replace(camera=_stepped(view.camera, step, own.distance))
                for view, step, own in zip(level, steps, anchors, strict=True)
            ]
        views = [
            view.replace(camera=view.camera.replace(pose=small.camera.pose))
            for view, small in zip(views, level, strict=True)
        ]
    return views


def _anchor(surface: Surface, view: View, count: int, rng: np.random.Generator) -> _Anchors:
    """Features are contrast relative to the surroundings, so that lighting matters little."""
    grey = view.picture @ np.array([0.299, 0.587, 0.114], np.float32)
    detail = ndimage.gaussian_filter(grey, 1.0) - ndimage.gaussian_filter(grey, 5.0)
    value = detail / np.sqrt(ndimage.gaussian_filter(detail**2, 5.0) + 16)
    dy, dx = np.gradient(value)
    sight = survey(surface, view.fitted(min(max(grey.shape), 128)))
    weight = ndimage.zoom(sight.weight, np.divide(grey.shape, sight.weight.shape), order=0)
    # The largest of these keys are a draw without replacement, in proportion to the interest.
    interest = (np.hypot(dx, dy) * weight).ravel()
    keys = interest / rng.standard_exponential(interest.size)
    count = min(count, int(np.count_nonzero(interest)))
    rows, columns = np.divmod(np.argpartition(-keys, max(count - 1, 0))[:count], grey.shape[1])
    pixels = np.stack([columns, rows], axis=-1).astype(np.float32) + 0.5
    distance = float(np.median(sight.depth[sight.depth > 0])) if sight.depth.any() else 1.0
    return _Anchors(np.dstack([value, dx, dy]), pixels, distance)


def _pair(
    surface: Surface, views: list[View], anchors: list[_Anchors], neighbours: list[list[int]]
) -> list[dict[int, tuple[np.ndarray, np.ndarray]]]:
    """For each view and neighbour, which anchors they share and how alike they see each."""
    pairs: list[dict] = [{} for _ in views]
    for view, own, others, shared in zip(views, anchors, neighbours, pairs, strict=True):
        if not len(own.pixels):
            continue
        spots = surface.meet(view.camera, own.pixels)
        mine = surface.observe(view, spots)[1]
        for j in others:
            theirs = surface.observe(views[j], spots)[1]
            both = np.flatnonzero((mine > 0) & (theirs > 0))
            if len(both) >= _FEWEST_SHARED:
                shared[j] = both, (np.minimum(mine, theirs)[both] / np.maximum(mine, theirs)[both])
    return pairs


def _linearise(
    surface: Surface, views: list[View], anchors: list[_Anchors], pairs: list[dict]
) -> tuple[sparse.csr_array, Float[np.ndarray, " 6*views"]]:
    """The normal equations of the robust photometric error."""
    gradient, blocks, indices = np.zeros(6 * len(views)), [], []
    for i, (view, own) in enumerate(zip(views, anchors, strict=True)):
        if not pairs[i]:
            continue
        spots = surface.meet(view.camera, own.pixels)
        values = sample_bilinear(own.features, own.pixels)[:, 0]
        for j, (shared, weight) in pairs[i].items():
            met = Spots(*(column[shared] for column in spots))
            theirs, jacobian = _compare(met, view.camera, own, views[j].camera, anchors[j])
            residual = theirs - values[shared]
            weighted = jacobian.T * (met.found * weight / (1 + (residual / _OUTLIER) ** 2))
            index = np.r_[6 * i : 6 * i + 6, 6 * j : 6 * j + 6]
            gradient[index] += weighted @ residual
            blocks.append(weighted @ jacobian)
            indices.append(index)
    rows, columns = np.repeat(indices, 12, axis=1).ravel(), np.tile(indices, 12).ravel()
    entries = (np.ravel(blocks).astype(float), (rows, columns))
    return sparse.csr_array(entries, shape=(len(gradient),) * 2), gradient


def _compare(
    spots: Spots, camera: Pinhole, own: _Anchors, other: Pinhole, theirs: _Anchors
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "n 12"]]:
    """The `other` camera's features at the spots, and their derivatives by both cameras' steps."""
    pixels, depth = other.project(spots.point)
    value, dx, dy = sample_bilinear(theirs.features, pixels).T
    dz = -dx * (pixels[:, 0] - other.cx) - dy * (pixels[:, 1] - other.cy)
    by_point = np.stack([dx * other.fx, dy * other.fy, dz], axis=-1) @ other.pose[:3, :3]
    by_point /= np.maximum(depth, 1e-3 * theirs.distance)[:, None]
    # When the first camera moves, its ray's spot slides along the surface.
    ray = spots.point - camera.centre
    slant = np.maximum(spots.cosine, 0.1) * np.maximum(spots.distance, 1e-9)
    by_ray = by_point + spots.normal * (np.einsum("ni,ni->n", ray, by_point) / slant)[:, None]
    columns = [
        np.cross(ray, by_ray),
        by_ray * own.distance,
        -np.cross(spots.point - other.centre, by_point),
        -by_point * theirs.distance,
    ]
    return value, np.concatenate(columns, axis=1)


def _stepped(camera: Pinhole, step: Float[np.ndarray, "6"], distance: float) -> Pinhole:
    pose = np.eye(4)
    pose[:3, :3] = camera.pose[:3, :3] @ Rotation.from_rotvec(-step[:3]).as_matrix()
    pose[:3, 3] = -pose[:3, :3] @ (camera.centre + distance * step[3:])
    return camera.replace(pose=pose)
