"""Scan conversion of many 2D triangles at once. Pixel centres lie at half-integers."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

Triangles = Float[np.ndarray, "f 3 2"]


def ranges(starts: Int[np.ndarray, " n"], counts: Int[np.ndarray, " n"]) -> Int[np.ndarray, " m"]:
    """All of `arange(start, start + count)`, one after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def signed_areas(triangles: Triangles) -> Float[np.ndarray, " f"]:
    a, b = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def rasterise(
    triangles: Triangles, height: int, width: int, margins: Sequence[float] = (0.0,)
) -> Int[np.ndarray, "h w"]:
    """The last triangle over each pixel centre, or -1.

    All triangles are drawn once for each of `margins`, grown by about that many pixels.
    """
    owner = np.full(height * width, -1, np.int32)
    for margin in margins:
        face, row, first, count = _spans(triangles.astype(np.float64), height, width, margin + 1e-6)
        owner[ranges(row * width + first, count)] = np.repeat(face, count)
    return owner.reshape(height, width)


def _spans(triangles: Triangles, height: int, width: int, grow: float) -> tuple[np.ndarray, ...]:
    """Triangle, row, first column and length of every covered run of pixels."""
    low, high = triangles.min(axis=1) - grow, triangles.max(axis=1) + grow

    def centres(start: np.ndarray, stop: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        first = np.ceil(start - 0.5).clip(0, size).astype(np.int64)
        last = np.floor(stop - 0.5).clip(-1, size - 1).astype(np.int64)
        return first, np.maximum(last - first + 1, 0)

    top, rows = centres(low[:, 1], high[:, 1], height)
    face, row = np.repeat(np.arange(len(triangles)), rows), ranges(top, rows)
    left, right = low[face, 0], high[face, 0]
    side = np.where(signed_areas(triangles) < 0, -1.0, 1.0)[:, None]
    for corner in range(3):
        start = triangles[:, corner]
        dx, dy = ((triangles[:, (corner + 1) % 3] - start) * side)[face].T
        # Inside is where dx (y - y0) - dy (x - x0) >= -grow * length.
        slack = dx * (row + 0.5 - start[face, 1]) + grow * np.hypot(dx, dy)
        bound = start[face, 0] + slack / np.where(dy == 0, 1, dy)
        right = np.where(dy > 0, np.minimum(right, bound), right)
        left = np.where(dy < 0, np.maximum(left, bound), left)
    return face, row, *centres(left, right, width)


def barycentric(
    triangles: Float[np.ndarray, "n 3 2"], points: Float[np.ndarray, "n 2"]
) -> Float[np.ndarray, "n 3"]:
    """Corner weights of each point in its triangle; for a point outside, of the nearest inside."""
    b, c, p = (x - triangles[:, 0] for x in (triangles[:, 1], triangles[:, 2], points))
    area = b[:, 0] * c[:, 1] - b[:, 1] * c[:, 0]
    flat = np.abs(area) < 1e-9
    area[flat] = 1
    u = (p[:, 0] * c[:, 1] - p[:, 1] * c[:, 0]) / area
    v = (b[:, 0] * p[:, 1] - b[:, 1] * p[:, 0]) / area
    weights = np.stack([1 - u - v, u, v], axis=1)
    outside = np.flatnonzero(flat | (u < 0) | (v < 0) | (u + v > 1))

    edges = np.roll(triangles[outside], -1, axis=1) - triangles[outside]
    offsets = points[outside, None] - triangles[outside]
    along = ((offsets * edges).sum(-1) / np.maximum((edges**2).sum(-1), 1e-12)).clip(0, 1)
    nearest = ((offsets - along[..., None] * edges) ** 2).sum(-1).argmin(axis=1)
    along = along[np.arange(len(outside)), nearest]
    weights[outside] = 0
    weights[outside, nearest], weights[outside, (nearest + 1) % 3] = 1 - along, along
    return weights
