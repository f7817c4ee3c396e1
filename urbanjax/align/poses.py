"""Photometric refinement of all poses at once, coarse to fine.

A pixel of view i meets the mesh at a spot, which a neighbour j sees at another pixel; the two
should look alike. Gauss-Newton steps move both cameras of every pair, so a correction crosses the
whole capture in one step. A camera's step is a rotation about its centre (radians) and a move (in
units of its distance from the surface), both along the mesh's axes.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from ml_collections import ConfigDict
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from urbanjax.align.devices import in_threads
from urbanjax.align.lenses import straightened, unbend
from urbanjax.align.sight import Spots, Surface, survey
from urbanjax.align.views import View
from urbanjax.geometry.cameras import Pinhole
from urbanjax.progress import track

_OUTLIER = 0.5  # Cauchy's scale for a difference of features, whose spread is about 1.
_FEWEST_SHARED = 20
_LEAST_ALIKE = 0.02  # Of two views' weights at a spot that they compare.
_LENS_SIDE = 64  # In smaller pictures, a lens's errors do not show.
_SETTLED = 0.04  # Pixels. A scale ends when hardly a camera moves farther.


class _Lens(NamedTuple):
    camera: Pinhole
    k: float


class _Anchors(NamedTuple):
    """A view's features with their x and y gradients, and the pixels and values to compare."""

    features: Float[np.ndarray, "3 h w"]
    pixels: Float[np.ndarray, "n 2"]
    values: Float[np.ndarray, " n"]
    distance: float


class PoseSearch:
    """Refines cameras a scale at a time. A weak prior holds them to the given ones.

    With `config.lenses`, views that came with the same intrinsics also share a change of their
    focal length's logarithm, and a distortion (`lenses.bend`).

    Attributes:
        sides: Of the scales, in pixels along the longer edge.
    """

    def __init__(
        self,
        surface: Surface,
        views: Sequence[View],
        neighbours: list[list[int]],
        config: ConfigDict,
        rng: np.random.Generator,
    ) -> None:
        self._surface, self._neighbours, self._config, self._rng = surface, neighbours, config, rng
        finest = min(max(max(view.picture.shape) for view in views), config.finest_side)
        self.sides = [finest >> n for n in range(8, 0, -1) if finest >> n >= config.coarsest_side]
        self.sides.append(finest)
        kinds = [(c.width, c.height, c.fx, c.fy, c.cx, c.cy) for c in (v.camera for v in views)]
        lens = np.unique(np.round(kinds, 3), axis=0, return_inverse=True)[1]
        # Of each view's eight unknowns among all: six of its pose, and two of its lens.
        poses = np.arange(6 * len(views)).reshape(-1, 6)
        self._unknowns = np.hstack([poses, poses.size + 2 * lens[:, None] + np.arange(2)])
        self._moved = np.zeros(self._unknowns.max() + 1)

    def refine(self, views: Sequence[View], sides: Sequence[int]) -> list[View]:
        """The views with better cameras. Their pictures keep the distortion until `finish`."""
        views = list(views)
        for side in track(sides, "Refining poses"):
            cameras = self._refine([view.fitted(side) for view in views], side)
            views = [
                view.replace(camera=_with_pose_and_focus(view.camera, camera))
                for view, camera in zip(views, cameras, strict=True)
            ]
        return views

    def finish(self, views: Sequence[View]) -> list[View]:
        """Takes the distortion that was found out of the pictures."""
        return in_threads(lambda i: straightened(views[i], self._bends[i]), range(len(views)))

    @property
    def _bends(self) -> Float[np.ndarray, " views"]:
        return self._moved[self._unknowns[:, 7]]

    def _refine(self, views: list[View], side: int) -> list[Pinhole]:
        surface, config, rngs = self._surface, self._config, self._rng.spawn(len(views))
        anchors = in_threads(
            lambda i: _anchor(surface, views[i], config.samples, rngs[i]), range(len(views))
        )
        pairs = _pair(surface, views, anchors, self._neighbours)
        count = 8 if config.get("lenses", False) and side >= _LENS_SIDE else 6
        unknowns = self._unknowns[:, :count]
        moved = self._moved[: unknowns.max() + 1]
        for _ in range(config.iterations if any(pairs) else 0):
            cameras = [_Lens(view.camera, k) for view, k in zip(views, self._bends, strict=True)]
            hessian, gradient = _linearise(surface, cameras, anchors, pairs, unknowns)
            prior = config.prior * hessian.diagonal()[: 6 * len(views)].mean() + 1e-9
            priors = np.where(np.arange(len(moved)) < 6 * len(views), prior, 0.02 * prior)
            system = hessian + sparse.diags_array(priors)
            change = -spsolve(system.tocsc(), gradient + priors * moved)
            # The linear model holds for a pixel or two.
            poses = self._unknowns[:, :6]
            pixels = np.linalg.norm(change[poses], axis=1) * [view.camera.fx for view in views]
            change[poses] *= np.minimum(1, 4 / (pixels + 1e-9))[:, None]
            change[poses.size :] *= min(1, 4 / (np.median(pixels) + 1e-9))
            moved += change
            views = [
                view.replace(camera=_stepped(view.camera, step, own.distance))
                for view, step, own in zip(views, change[unknowns], anchors, strict=True)
            ]
            if np.quantile(pixels, 0.9) < _SETTLED:
                break
        return [view.camera for view in views]


def refine_poses(
    surface: Surface,
    views: Sequence[View],
    neighbours: list[list[int]],
    config: ConfigDict,
    rng: np.random.Generator,
) -> list[View]:
    """The views with better poses, after all scales of a `PoseSearch`."""
    search = PoseSearch(surface, views, neighbours, config, rng)
    return search.finish(search.refine(views, search.sides))


def _with_pose_and_focus(camera: Pinhole, small: Pinhole) -> Pinhole:
    factor = small.resized(camera.width, camera.height).fx / camera.fx
    factor = 1.0 if abs(factor - 1) < 1e-12 else factor
    return camera.replace(pose=small.pose, fx=camera.fx * factor, fy=camera.fy * factor)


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
    return _Anchors(np.stack([value, dx, dy]), pixels, value[rows, columns], distance)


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
            both = np.flatnonzero(
                np.minimum(mine, theirs) > _LEAST_ALIKE * np.maximum(mine, theirs)
            )
            if len(both) >= _FEWEST_SHARED:
                shared[j] = both, (np.minimum(mine, theirs)[both] / np.maximum(mine, theirs)[both])
    return pairs


def _linearise(
    surface: Surface,
    cameras: list[_Lens],
    anchors: list[_Anchors],
    pairs: list[dict],
    unknowns: Int[np.ndarray, "views m"],
) -> tuple[sparse.csr_array, Float[np.ndarray, " all"]]:
    """The normal equations of the robust photometric error."""
    table, lenses = _table(cameras, anchors), unknowns.shape[1] == 8

    def terms(i: int) -> list[tuple[np.ndarray, ...]]:
        """For each neighbour: the pair's unknowns, and its share of the gradient and Hessian."""
        lens, own = cameras[i], anchors[i]
        spots = surface.meet(lens.camera, unbend(lens.camera, own.pixels, lens.k))
        # All neighbours at once: on a few hundred spots, NumPy's calls cost more than their work.
        shared, weight = map(np.concatenate, zip(*pairs[i].values(), strict=True))
        ends = itertools.pairwise([0, *np.cumsum([len(each) for each, _ in pairs[i].values()])])
        parts = dict(zip(pairs[i], itertools.starmap(slice, ends), strict=True))
        met = Spots(*(column.take(shared, axis=0) for column in spots))
        seen = _look(np.ascontiguousarray(met.point.T, np.float32), parts, table, anchors)
        theirs, jacobian = _compare(met, lens.camera, own, seen, lenses)
        residual = theirs - own.values.take(shared)
        weighted = jacobian * (met.found * weight / (1 + (residual / _OUTLIER) ** 2))
        return [
            (
                np.concatenate([unknowns[i], unknowns[j]]),
                weighted[:, part] @ residual[part],
                weighted[:, part] @ jacobian[:, part].T,
            )
            for j, part in parts.items()
        ]

    found = map(terms, [i for i, others in enumerate(pairs) if others])
    indices, slopes, blocks = map(np.array, zip(*itertools.chain(*found), strict=True))
    gradient = np.bincount(indices.ravel(), slopes.ravel(), unknowns.max() + 1)
    count = 2 * unknowns.shape[1]
    rows, columns = np.repeat(indices, count, axis=1).ravel(), np.tile(indices, count).ravel()
    entries = (np.ravel(blocks).astype(float), (rows, columns))
    return sparse.csr_array(entries, shape=(len(gradient),) * 2), gradient


def _table(cameras: list[_Lens], anchors: list[_Anchors]) -> Float[np.ndarray, "18 views"]:
    """What `_look` needs of each view."""
    columns = [
        (*c.pose[:3, :3].ravel(), *c.centre, own.distance, c.fx, c.fy, c.cx, c.cy, k)
        for (c, k), own in zip(cameras, anchors, strict=True)
    ]
    return np.array(columns, np.float32).T


def _look(
    points: Float[np.ndarray, "3 n"],
    parts: dict[int, slice],
    table: Float[np.ndarray, "18 views"],
    anchors: list[_Anchors],
) -> Float[np.ndarray, "10 n"]:
    """What the view of each part has as its feature at those points, and what derivatives need.

    The rows are the feature, its gradient in space, the way from the camera, the camera's distance
    from the surface, and the derivatives by its lens.
    """
    counts = [part.stop - part.start for part in parts.values()]
    each, rows = table[:, list(parts)].repeat(counts, axis=1), np.empty((10, sum(counts)), "f4")
    rotation, (fx, fy, cx, cy, k) = each[:9].reshape(3, 3, -1), each[13:]
    rows[4:7], rows[7] = points - each[9:12], each[12]
    local = np.einsum("ijn,jn->in", rotation, rows[4:7])
    depth = np.maximum(local[2], 1e-3 * rows[7])
    x, y = local[:2] / depth
    squared = x * x + y * y
    bent = 1 + k * squared
    pictures = [anchors[j].features for j in parts]
    rows[0], dx, dy = _features_at(pictures, counts, fx * x * bent + cx, fy * y * bent + cy)
    rows[8] = fx * dx * x + fy * dy * y
    rows[9] = rows[8] * squared
    rows[1:4] = np.einsum("ijn,in->jn", rotation, np.array([fx * dx, fy * dy, -rows[8]]) / depth)
    return rows


def _features_at(
    pictures: list[Float[np.ndarray, "3 _ _"]], counts: list[int], x: np.ndarray, y: np.ndarray
) -> Float[np.ndarray, "3 n"]:
    """`sample_bilinear` for several pictures at once, each with its count of the points."""
    shapes = np.array([each.shape[1:] for each in pictures], np.float32)
    height, width = shapes.T.repeat(counts, axis=1)
    x = np.minimum(np.maximum(x - 0.5, 0), width - 1.001)
    y = np.minimum(np.maximum(y - 0.5, 0), height - 1.001)
    left, top = np.floor(x), np.floor(y)
    row = width.astype(np.intp)
    first = top.astype(np.intp) * row + left.astype(np.intp)
    corners = np.array([first, first + 1, first + row, first + row + 1])
    taken = [
        planes.reshape(3, -1).take(at, axis=1, mode="clip")
        for planes, at in zip(pictures, np.split(corners, np.cumsum(counts)[:-1], 1), strict=True)
    ]
    a, b, c, d = np.concatenate(taken, axis=2).swapaxes(0, 1)
    x, y = x - left, y - top
    upper = a + x * (b - a)
    return upper + y * (c + x * (d - c) - upper)


def _compare(
    spots: Spots, camera: Pinhole, own: _Anchors, seen: Float[np.ndarray, "10 n"], lenses: bool
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, "2*m n"]]:
    """The feature that others have `seen` at the spots, and its derivatives by both steps."""
    by_point, ray = (
        seen[1:4],
        np.ascontiguousarray(spots.point.T) - camera.centre.astype(np.float32)[:, None],
    )
    # When the first camera moves, its ray's spot slides along the surface.
    slant = np.maximum(spots.cosine, 0.1) * np.maximum(spots.distance, 1e-9)
    by_ray = by_point + spots.normal.T * ((ray * by_point).sum(axis=0) / slant)
    first = [*_cross(ray, by_ray), *(by_ray * own.distance)]
    second = [*_cross(by_point, seen[4:7]), *(-by_point * seen[7])]
    if lenses:  # A longer lens turns the first ray inwards, and moves the other pixel outwards.
        ahead = camera.forward @ ray
        aside = ray - camera.forward[:, None] * ahead
        inwards = -(aside * by_ray).sum(axis=0)
        first += [inwards, inwards * np.square(aside).sum(axis=0) / np.maximum(ahead**2, 1e-18)]
        second += [*seen[8:]]
    return seen[0], np.stack(first + second)


def _cross(a: Float[np.ndarray, "3 n"], b: Float[np.ndarray, "3 n"]) -> list[np.ndarray]:
    """Several times faster than NumPy's on short arrays."""
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _stepped(camera: Pinhole, step: Float[np.ndarray, " m"], distance: float) -> Pinhole:
    pose, factor = np.eye(4), float(np.exp(step[6])) if len(step) > 6 else 1.0
    pose[:3, :3] = camera.pose[:3, :3] @ Rotation.from_rotvec(-step[:3]).as_matrix()
    pose[:3, 3] = -pose[:3, :3] @ (camera.centre + distance * step[3:6])
    return camera.replace(pose=pose, fx=camera.fx * factor, fy=camera.fy * factor)
