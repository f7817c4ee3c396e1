"""Ray casting with Embree, in the mesh's local coordinates. Faces are hit from both sides."""

from typing import Any, NamedTuple

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene
from jaxtyping import Bool, Float, Int

from urbanjax.geometry.cameras import Points
from urbanjax.geometry.mesh import Mesh


class Hits(NamedTuple):
    """First hits. A miss has face -1 and infinite distance."""

    face: Int[np.ndarray, " *n"]
    distance: Float[np.ndarray, " *n"]
    u: Float[np.ndarray, " *n"]
    v: Float[np.ndarray, " *n"]

    @property
    def found(self) -> Bool[np.ndarray, " *n"]:
        return self.face >= 0

    def interpolate(self, corners: Float[np.ndarray, "f 3 c"]) -> Float[np.ndarray, "*n c"]:
        """Values given at face corners (positions, UVs), at the hits. Arbitrary at misses."""
        a, b, c = np.moveaxis(corners.take(self.face, axis=0), -2, 0)
        return a + self.u[..., None] * (b - a) + self.v[..., None] * (c - a)


class RayCaster:
    """An acceleration structure over one mesh."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._scene = EmbreeScene(robust=True)  # Or rays slip through shared edges.
        vertices = np.ascontiguousarray(mesh.vertices, np.float32)
        TriangleMesh(self._scene, vertices, np.ascontiguousarray(mesh.faces, np.int32))

    def cast(self, origins: Points, directions: Points) -> Hits:
        """The first hit along each unit direction."""
        shape, origins, directions = _flatten(origins, directions)
        out = self._scene.run(origins, directions, output=1)
        face = out["primID"].reshape(shape)
        found = face >= 0
        distance = np.where(found, out["tfar"].reshape(shape), np.float32(np.inf))
        u, v = (np.where(found, out[name].reshape(shape), np.float32(0)) for name in "uv")
        return Hits(face, distance, u, v)

    def blocked(
        self, origins: Points, directions: Points, reach: Any = 1e9
    ) -> Bool[np.ndarray, " *n"]:
        """Whether anything lies within `reach` metres along each unit direction."""
        shape, origins, directions = _flatten(origins, directions)
        reach = np.array(np.broadcast_to(reach, shape), np.float32).ravel()
        return self._scene.run(origins, directions, reach, query="OCCLUDED").reshape(shape) >= 0

    def visible(
        self, eye: Points, points: Points, tolerance: Any = 0.02
    ) -> Bool[np.ndarray, " *n"]:
        """Whether `eye` sees each surface point, ignoring the last `tolerance` metres."""
        offsets = (points - eye).astype(np.float32)
        distance = np.maximum(np.sqrt(np.einsum("...i,...i", offsets, offsets)), 1e-9)
        reach = np.maximum(distance - tolerance, 0)
        return ~self.blocked(eye, offsets / distance[..., None], reach)


def _flatten(origins: Points, directions: Points) -> tuple[tuple[int, ...], Points, Points]:
    origins, directions = np.broadcast_arrays(origins, directions)
    flat = (np.array(a, np.float32, order="C").reshape(-1, 3) for a in (origins, directions))
    return origins.shape[:-1], next(flat), next(flat)
