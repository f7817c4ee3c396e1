"""From coarse depth and normal maps of any size to a fine depth map (section 3.3)."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy import ndimage

from urbanjax.nets.spread import spread
from urbanjax.pretrained import CutModel, PlanesModel
from urbanjax.progress import track
from urbanjax.sculpt.operation import Depth
from urbanjax.sculpt.settings import Settings
from urbanjax.sculpt.windows import TILE as TILE
from urbanjax.sculpt.windows import Blend, Window, tile_windows
from urbanjax.solvers import nd2d
from urbanjax.views.normal_maps import PIXEL_SIZE, Maps

FineModel = CutModel | PlanesModel
FINE_MODELS = CutModel, PlanesModel


def depth_edges(depth: Depth, threshold: float) -> Bool[np.ndarray, "h w"]:
    """The pixels on either side of a jump of over `threshold` metres."""
    edges = np.zeros(depth.shape, bool)
    for marks, values in ((edges, depth), (edges.T, depth.T)):
        jumps = np.abs(np.diff(values, axis=0)) > threshold
        marks[1:] |= jumps
        marks[:-1] |= jumps
    return edges


def fine_depth(maps: Maps, model: FineModel, settings: Settings) -> tuple[Depth, list[float]]:
    """Translates and solves overlapping tiles and blends them linearly; also gives their gaps."""
    found = np.isfinite(maps.depth)
    windows, change, gaps = tile_windows(found), Blend(found.shape), []

    def problem(window: Window, normals: np.ndarray) -> tuple[np.ndarray, ...]:
        here = found[window]
        # Relative to the tile, float32 keeps its precision however long the city is.
        depth = maps.depth[window] - maps.depth[window][here].min()
        depth = np.where(here, depth, np.float32(1e4))
        edges = depth_edges(depth, settings.edge_threshold) | ~ndimage.minimum_filter(here, 3)
        return depth, normals, edges

    problems = map(problem, windows, _translated(maps, windows, model))
    solutions = spread(_solve, (settings.norm,), (), problems)
    for window, (moved, gap) in zip(track(windows, "Fine depth"), solutions, strict=True):
        change.add(window, moved)
        gaps.append(float(gap))
    return maps.depth + change.mean(), gaps


def fine_normals(maps: Maps, model: FineModel) -> tuple[Float[np.ndarray, "h w 3"], int]:
    """The model's unit normals, blended from overlapping tiles; and the number of those."""
    windows, blend = tile_windows(np.isfinite(maps.depth)), Blend(maps.normals.shape)
    for window, normals in zip(
        track(windows, "Fine normals"), _translated(maps, windows, model), strict=True
    ):
        blend.add(window, normals)
    normals = blend.mean()
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-9
    return normals, len(windows)


def _translated(maps: Maps, windows: list[Window], model: FineModel) -> Iterator[Any]:
    coarse = (maps.normals[window] for window in windows)
    if isinstance(model, FineModel):
        return model.each(coarse)
    return (model(x[None])[0] for x in coarse)


@functools.partial(jax.jit, static_argnums=0)
def _solve(norm: Any, _: Any, depth: Array, normals: Array, edges: Array) -> tuple[Array, Array]:
    """ND2D's change of depth, and its gap."""
    solution = nd2d(depth, normals, edges, PIXEL_SIZE, norm=norm, tolerance=0.02)
    return solution.depth - depth, solution.gap
