"""The multiscale optimisation of Bi et al. 2017, which minimises E = E1 + λ E2 (Eq. 5).

Sources S are the photos. Targets T are made of their patches (E1, the bidirectional similarity of
Simakov et al.) and moved until they agree on the mesh (E2, the consistency).
Textures M are the targets' blend, as each view sees it.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from ml_collections import ConfigDict
from scipy import ndimage

from urbanjax.align.devices import in_threads, map_views, on_each_device, release_memory
from urbanjax.align.fitting import kept_moves
from urbanjax.align.full_size import has_more
from urbanjax.align.level import Level, Stack
from urbanjax.align.sight import Surface
from urbanjax.align.views import Mask, Picture, View, shrink_marks
from urbanjax.align.vote import Search, Terms, gather_patches, search_and_vote
from urbanjax.io.images import resize
from urbanjax.progress import track
from urbanjax.solvers.patchmatch import patch_corners

Offsets = Int[np.ndarray, "views 2 gh gw 2"]

_FOLLOWING = 1 / 3  # A view whose weight is this far below the best one's follows it fully.
_search_and_vote = on_each_device(search_and_vote, 8)


class Energy(NamedTuple):
    """E1 and E2 as one iteration found them: per pixel, for colours from 0 to 1."""

    side: int
    similarity: float
    consistency: float
    total: float


class Alignment(NamedTuple):
    """The views with their targets as pictures, and the energy at each iteration."""

    views: list[View]
    history: list[Energy]


def schedule(views: Sequence[View], config: ConfigDict) -> list[tuple[int, int]]:
    """Each scale's longer side in pixels, and its number of iterations."""
    height, width = max((view.picture.shape[:2] for view in views), key=max)
    coarsest = min(1.0, config.coarsest_side / min(height, width))
    count = config.scales
    if count > 1 and (step := config.get("largest_step", 0)) > 1:
        count = max(count, 1 + math.ceil(-math.log(coarsest) / math.log(step) - 1e-9))
    # Counted from the finest, so that a single scale is the full size.
    sides = np.geomspace(1, coarsest, count)[::-1] * max(height, width)
    iterations = np.linspace(config.last_iterations, config.first_iterations, count)[::-1]
    return [(round(side), round(count)) for side, count in zip(sides, iterations, strict=True)]


def optimise(
    surface: Surface,
    views: Sequence[View],
    neighbours: list[list[int]],
    config: ConfigDict,
    rng: np.random.Generator,
    holes: Sequence[Mask] | None = None,
    emphasis: Float[np.ndarray, " views"] | None = None,
) -> Alignment:
    """Aligns the views, or with `holes` fills those from the rest of each view (Section 6.1)."""
    history: list[Energy] = []
    scale = None
    steps = [side for side, count in schedule(views, config) for _ in range(count)]
    for side in track(steps, "Aligning" if holes is None else "Filling"):
        if scale is None or side != scale.side:
            release_memory()
            scale = _Scale(
                Level(surface, views, neighbours, side, emphasis), side, config, holes, scale
            )
        history.append(scale.iterate(rng, last=len(history) == len(steps) - 1))
    if scale is None:
        return Alignment(list(views), history)
    if holes is None and config.get("keep_fitting", False):
        scale.keep_fitting()
    aligned = []
    for i, (view, target) in enumerate(zip(views, scale.level.unstack(scale.targets), strict=True)):
        picture, shifts = _resized(target, view), view.shifts
        if holes is not None:
            picture = np.where(holes[i][..., None], picture, view.picture)
        elif has_more(view):
            shifts = scale.shifts(i, view)
        aligned.append(view.replace(picture=picture, shifts=shifts))
    return Alignment(aligned, history)


def compile_ahead(
    surface: Surface, views: Sequence[View], neighbours: list[list[int]], config: ConfigDict
) -> None:
    """Takes one view of each size through every scale once, so that `optimise` compiles nothing."""
    some = list({view.picture.shape: view for view in views}.values())
    circles = [[0] * max(map(len, neighbours))] * len(some)
    for side, _ in schedule(views, config):
        scale = _Scale(Level(surface, some, circles, side), side, config, None, None)
        scale.iterate(np.random.default_rng(0), last=False)


class _Scale:
    """The unknowns at one scale, started from the `coarser` scale's if there is one."""

    def __init__(
        self,
        level: Level,
        side: int,
        config: ConfigDict,
        holes: Sequence[Mask] | None,
        coarser: "_Scale | None",
    ) -> None:
        self.level, self.side, self.config = level, side, config
        window = config.window * np.sqrt(np.prod(level.shape))
        self.search = Search(config.patch, config.stride, max(round(window / 2), 1), holes is None)
        self.free = self.source_masks = self.target_masks = level.usable
        if holes is not None:
            sizes = (view.picture.shape[1::-1] for view in level.views)
            self.free = level.stack(
                [shrink_marks(h, *s) for h, s in zip(holes, sizes, strict=True)]
            )
            self.source_masks = level.usable & ~self.free & (level.depth > 0)
            reach = (1, 2 * config.patch - 1, 2 * config.patch - 1)
            self.target_masks = ndimage.maximum_filter(self.free, reach) & level.usable
        self.active = np.flatnonzero(self.free.any(axis=(1, 2))).tolist()

        grid = patch_corners(level.shape, config.patch, config.stride).shape
        self.targets: Stack = level.sources.copy()
        self.offsets: Offsets = np.zeros((len(level.views), 2, *grid), np.int32)
        if coarser is not None:
            pairs = zip(coarser.level.unstack(coarser.targets), level.views, strict=True)
            enlarged = level.stack([_resized(target, view) for target, view in pairs])
            np.copyto(self.targets, enlarged, where=self.free[..., None])
            rows, columns = (
                np.arange(grid[a]) * coarser.offsets.shape[2 + a] // grid[a] for a in (0, 1)
            )
            self.offsets[:] = np.round(
                coarser.offsets[:, :, rows[:, None], columns] * (side / coarser.side)
            )
            if config.get("vote_on_entry", False):
                for i in self.active:
                    voted = gather_patches(level.sources[i], self.offsets[i, 0], self.search)
                    np.copyto(self.targets[i], voted, where=self.free[i, ..., None])
        # At the very start, the paper's textures are the sources.
        self.textures_are_sources = coarser is None and config.get("start_from_sources", False)

    def keep_fitting(self) -> None:
        """Gives the targets their sources back wherever moving them gained little."""
        level, (patch, stride, *_) = self.level, self.search
        blends = level.blend(level.sources, self.config.power, self.active)[0]
        middles = tuple(np.moveaxis(patch_corners(level.shape, patch, stride) + patch // 2, -1, 0))

        def restore(i: int) -> None:
            self.targets[i], moved = kept_moves(level.sources[i], self.targets[i], blends[i])
            self.offsets[i, 0] *= moved[middles][..., None]

        in_threads(restore, self.active)

    def shifts(self, index: int, view: View) -> Float[np.ndarray, "h w 2"]:
        """`View.shifts` of the target `index`, from the matches of its patches."""
        offsets = ndimage.median_filter(self.offsets[index, 0], (3, 3, 1))
        zoom, (patch, stride, *_) = self.side / max(view.picture.shape), self.search
        rows, columns = (
            ((np.arange(n) * zoom - patch // 2) / stride).round().astype(int).clip(0, most - 1)
            for n, most in zip(view.picture.shape[:2], offsets.shape, strict=False)
        )
        return (offsets[rows[:, None], columns, ::-1] / zoom).astype(np.float16)

    def iterate(self, rng: np.random.Generator, last: bool) -> Energy:
        """Reconstructs the textures (Eq. 10), then searches and votes (Eq. 9)."""
        level, config = self.level, self.config
        blend = functools.partial(
            level.blend, indices=self.active, lanczos=config.get("lanczos", False)
        )
        textures, standing, consistency = blend(self.targets, config.power)
        if self.textures_are_sources:
            textures, self.textures_are_sources = level.sources, False
        if config.average_textures:
            textures = blend(textures, 0)[0]
        strength = np.float32(0 if last and config.pure_last_vote else config.consistency)

        def arguments(i: int) -> tuple:
            if config.follow_best:
                pull = np.minimum((255 - standing[i]) / np.float32(255 * _FOLLOWING), 1)
            else:
                pull = level.weight(i)
            return (
                rng.integers(2**31, dtype=np.int32),
                *(level.sources[i], self.source_masks[i], self.targets[i], self.target_masks[i]),
                textures[i],
                Terms(config.coherence, strength * pull),
                self.offsets[i],
            )

        similarity = 0.0
        if config.similarity:
            results = map_views(_search_and_vote, arguments, self.active, self.search)
            for i, (target, offsets, energy) in results:
                self.offsets[i] = offsets
                np.copyto(self.targets[i], target, where=self.free[i, ..., None])
                similarity += float(energy)
        else:
            np.copyto(self.targets, textures, where=self.free[..., None])
        unit = max(int(self.free.sum()), 1) * 255**2
        total = similarity + config.consistency * consistency
        return Energy(self.side, similarity / unit, consistency / unit, total / unit)


def _resized(picture: Picture, view: View) -> Picture:
    return resize(picture, view.camera.width, view.camera.height)
