"""Surface points in compact chunks, so that a view visits only those that it may see."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from urbanjax.align.reproject import Planes
from urbanjax.geometry.cameras import Pinhole, Points

_BITS = 4  # Along each axis, of the cells by which points are sorted.


class Chunks:
    """Up to `size` points each, which lie together and face alike.

    Attributes:
        parts: The indices of each chunk's points.
        planes: Their positions and normals on the device, padded to `size`.
    """

    def __init__(self, points: Points, normals: Points, size: int) -> None:
        order = np.argsort(_keys(points, normals), kind="stable").astype(np.int32)
        self.parts = [order[start : start + size] for start in range(0, len(order), size)]
        self.planes: list[tuple[Planes, Planes]] = []
        boxes = np.zeros((len(self.parts), 2, 2, 3), np.float32)
        for part, box in zip(self.parts, boxes, strict=True):
            own = [
                np.ascontiguousarray(a.take(part, axis=0).T, np.float32) for a in (points, normals)
            ]
            box[:] = [(planes.min(axis=1), planes.max(axis=1)) for planes in own]
            position, normal = (np.pad(a, ((0, 0), (0, size - len(part)))) for a in own)
            self.planes.append((jnp.asarray(position), jnp.asarray(normal)))
        picks = np.array(list(itertools.product((0, 1), repeat=3)))
        self._corners, self._normals = np.moveaxis(boxes[:, :, picks, np.arange(3)], 1, 0)

    def seen_by(self, camera: Pinhole, limit: Float[np.ndarray, "h w"]) -> Int[np.ndarray, " m"]:
        """The chunks whose boxes reach into the view, not all behind `limit`, and may face it."""
        x, y, z = np.moveaxis(self._corners @ camera.pose[:3, :3].T + camera.pose[:3, 3], -1, 0)
        u, v = camera.fx * x + camera.cx * z, camera.fy * y + camera.cy * z
        beyond = np.array([z < 0, u < 0, v < 0, u > camera.width * z, v > camera.height * z])
        # The product is linear in either factor, so it is greatest at two corners.
        facing = np.einsum("cai,cbi->cab", camera.centre - self._corners, self._normals)
        inside = ~beyond.all(axis=-1).any(axis=0) & (z.min(axis=-1) <= np.max(limit))
        return np.flatnonzero(inside & (facing.max(axis=(1, 2)) >= 0))


def _keys(points: Points, normals: Points) -> Int[np.ndarray, " n"]:
    """The normal's nearest axis, and then the cell's place on a Z-order curve."""
    if not len(points):
        return np.zeros(0, np.uint16)
    axis = np.abs(normals).argmax(axis=1)
    keys = (2 * axis + (normals[np.arange(len(axis)), axis] > 0)).astype(np.uint16) << 3 * _BITS
    spread = [sum((n >> bit & 1) << 3 * bit for bit in range(_BITS)) for n in range(2**_BITS)]
    lows = [column.min() for column in points.T]
    side = max(max(column.max() - low for column, low in zip(points.T, lows, strict=True)), 1e-9)
    for shift, (column, low) in enumerate(zip(points.T, lows, strict=True)):
        cells = ((column - low) * (0.999 * 2**_BITS / side)).astype(np.uint8)
        keys |= np.array(spread, np.uint16)[cells] << shift
    return keys
