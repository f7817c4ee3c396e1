"""From coarse depth and normal maps of any size to a fine depth map (section 3.3)."""

import functools
import itertools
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
from urbanjax.solvers import nd2d
from urbanjax.views.normal_maps import PIXEL_SIZE, Maps

TILE, _OVERLAP = 256, 32  # Pixels.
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
    change, total = np.zeros((2, *found.shape), np.float32)
    height, width = (min(size, TILE) for size in found.shape)
    weight = np.outer(_ramp(height), _ramp(width))
    corners = itertools.product(*map(_starts, found.shape))
    windows = [np.s_[top : top + height, left : left + width] for top, left in corners]
    windows, gaps = [window for window in windows if found[window].any()], []
    coarse = (maps.normals[window] for window in windows)
    fine = (
        model.each(coarse) if isinstance(model, FineModel) else (model(x[None])[0] for x in coarse)
    )

    def problem(window: Any, normals: np.ndarray) -> tuple[np.ndarray, ...]:
        here = found[window]
        # Relative to the tile, float32 keeps its precision however long the city is.
        depth = maps.depth[window] - maps.depth[window][here].min()
        depth = np.where(here, depth, np.float32(1e4))
        edges = depth_edges(depth, settings.edge_threshold) | ~ndimage.minimum_filter(here, 3)
        return depth, normals, edges

    solutions = spread(_solve, (settings.norm,), (), map(problem, windows, fine))
    for window, (moved, gap) in zip(track(windows, "Fine depth"), solutions, strict=True):
        change[window] += weight * moved
        total[window] += weight
        gaps.append(float(gap))
    return maps.depth + change / np.maximum(total, 1e-9), gaps


@functools.partial(jax.jit, static_argnums=0)
def _solve(norm: Any, _: Any, depth: Array, normals: Array, edges: Array) -> tuple[Array, Array]:
    """ND2D's change of depth, and its gap."""
    solution = nd2d(depth, normals, edges, PIXEL_SIZE, norm=norm, tolerance=0.02)
    return solution.depth - depth, solution.gap


def _starts(size: int) -> list[int]:
    count = max(1, -(-(size - _OVERLAP) // (TILE - _OVERLAP)))
    return np.linspace(0, max(0, size - TILE), count).round().astype(int).tolist()


def _ramp(size: int) -> Float[np.ndarray, " size"]:
    steps = np.arange(size, dtype=np.float32) + 0.5
    return np.minimum(np.minimum(steps, steps[::-1]) / _OVERLAP, 1)
