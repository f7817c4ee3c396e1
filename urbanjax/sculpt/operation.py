"""The sculpting operation (section 3.1): vertices move along a view to a new depth map."""

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse

from urbanjax.geometry.cameras import Orthographic
from urbanjax.geometry.clay import Clay

Depth = Float[np.ndarray, "h w"]
_HIDDEN = 0.3  # Metres behind the rendered surface from which a vertex counts as hidden.


def sculpt_vertices(
    vertices: Float[np.ndarray, "v 3"],
    movable: Bool[np.ndarray, " v"],
    camera: Orthographic,
    before: Depth,
    after: Depth,
    max_move: float = 2.0,
    edge_threshold: float = 1.0,
) -> Float[np.ndarray, "v 3"]:
    """Moves the `movable` vertices that `before` shows to the depth of `after`.

    Of the four pixels around a vertex, only those on its own side of a jump in depth count.
    """
    chosen = np.flatnonzero(movable)
    pixels, depth = camera.project(vertices.take(chosen, axis=0))
    corner = np.floor(pixels - 0.5)
    (fx, fy), (left, top) = (pixels - 0.5 - corner).T, corner.astype(np.int64).T
    total, old, new = np.zeros((3, len(chosen)), np.float32)
    for down, right in np.ndindex(2, 2):
        row, column = top + down, left + right
        inside = (row >= 0) & (row < camera.height) & (column >= 0) & (column < camera.width)
        index = (row * camera.width + column) * inside
        was, wanted = before.take(index), after.take(index)
        alike = inside & (np.abs(was - depth) < edge_threshold)
        weight = alike * (fy if down else 1 - fy) * (fx if right else 1 - fx)
        total += weight
        old += weight * np.where(alike, was - depth, 0)
        new += weight * np.where(alike, wanted - depth, 0)
    seen = (total > 0.05) & (old > -_HIDDEN * total)
    move = (new[seen] / total[seen]).clip(-max_move, max_move)
    moved = vertices.copy()
    moved[chosen[seen]] += move[:, None] * camera.forward.astype(np.float32)
    return moved


def spread_moves(
    before: Clay, after: Float[np.ndarray, "v 3"], pinned: Bool[np.ndarray, " v"], rounds: int = 3
) -> Clay:
    """Averages each vertex's move with its neighbours'. Not in the paper.

    At a grazing angle only some vertices of a wall are seen, and moving those alone roughens it.
    """
    starts, ends, count = before.faces.ravel(), before.faces[:, [1, 2, 0]].ravel(), len(after)
    weights = 1 / np.bincount(starts, minlength=count).take(starts).astype(np.float32)
    mean = sparse.csr_array((weights, (starts, ends)), shape=(count, count))
    moves, held = after - before.vertices, pinned[:, None]
    for _ in range(rounds):
        moves = np.where(held, moves, mean @ moves)
    return Clay(np.where(held, after, before.vertices + moves), before.faces)
