"""Pinhole, orthographic and equirectangular cameras.

A `pose` maps the mesh's local coordinates (metres about its origin) to the camera's: x right,
y down, z forward. Pixel coordinates are (x, y), and the first pixel's centre is (0.5, 0.5).
"""

import abc
import dataclasses
from typing import Any, Self

import numpy as np
from jaxtyping import Float

Pose = Float[np.ndarray, "4 4"]
Points = Float[np.ndarray, "*n 3"]
Pixels = Float[np.ndarray, "*n 2"]


def look_at(eye: Any, target: Any) -> Pose:
    """The upright pose at `eye` that faces `target`; north is up when it looks straight down."""
    eye = np.asarray(eye, np.float64)
    forward = np.asarray(target, np.float64) - eye
    forward /= np.linalg.norm(forward)
    right = np.cross(forward, (0, 0, 1) if abs(forward[2]) < 0.9999 else (0, 1, 0))
    right /= np.linalg.norm(right)
    pose = np.eye(4)
    pose[:3, :3] = right, np.cross(forward, right), forward
    pose[:3, 3] = -pose[:3, :3] @ eye
    return pose


@dataclasses.dataclass(frozen=True, eq=False)
class Camera(abc.ABC):
    """What all projections share."""

    pose: Pose
    width: int
    height: int

    @property
    def centre(self) -> Float[np.ndarray, "3"]:
        return -self.pose[:3, :3].T @ self.pose[:3, 3]

    @property
    def forward(self) -> Float[np.ndarray, "3"]:
        return self.pose[2, :3]

    def replace(self, **fields: Any) -> Self:
        return dataclasses.replace(self, **fields)

    def resized(self, width: int, height: int) -> Self:
        """The same view with another number of pixels."""
        return self.replace(width=width, height=height)

    def rays(self, pixels: Pixels | None = None) -> tuple[Points, Points]:
        """Origins and unit directions through `pixels` (default: every centre, as [h, w, 3])."""
        if pixels is None:
            x, y = (np.arange(n, dtype=np.float32) + 0.5 for n in (self.width, self.height))
            origins, directions = self._unproject(x[None, :], y[:, None])
        else:
            origins, directions = self._unproject(pixels[..., 0], pixels[..., 1])
        rotation = self.pose[:3, :3].astype(np.float32)
        origins = (origins @ rotation + self.centre).astype(np.float32)
        directions = (directions @ rotation).astype(np.float32)
        shape = np.broadcast_shapes(origins.shape, directions.shape)
        return np.broadcast_to(origins, shape), np.broadcast_to(directions, shape)

    def project(self, points: Points) -> tuple[Pixels, Float[np.ndarray, " *n"]]:
        """Pixels and depths. Depth is z (negative behind), or the distance in a panorama."""
        pose = self.pose.astype(np.result_type(points, np.float32))
        # Spelt out, because BLAS wakes its threads even for three columns.
        px, py, pz = np.moveaxis(points, -1, 0).copy()
        x, y, z = (a * px + b * py + c * pz + d for a, b, c, d in pose[:3])
        column, row, depth = self._project(x, y, z)
        return np.stack([column, row], axis=-1), depth

    @abc.abstractmethod
    def _unproject(self, x: np.ndarray, y: np.ndarray) -> tuple[Points, Points]:
        """Ray origins and unit directions in the camera's frame."""

    @abc.abstractmethod
    def _project(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        """Column, row and depth of points in the camera's frame."""


def _vectors(x: Any, y: Any, z: Any) -> Points:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1, dtype=np.float32)


@dataclasses.dataclass(frozen=True, eq=False)
class Pinhole(Camera):
    """Focal lengths and principal point are in pixels."""

    fx: float
    fy: float
    cx: float
    cy: float

    @classmethod
    def from_fov(cls, pose: Pose, width: int, height: int, degrees: float) -> "Pinhole":
        """A centred camera with the given horizontal field of view."""
        focal = float(width / 2 / np.tan(np.radians(degrees) / 2))
        return cls(pose, width, height, focal, focal, width / 2, height / 2)

    def resized(self, width: int, height: int) -> Self:
        sx, sy = width / self.width, height / self.height
        lens = {"fx": self.fx * sx, "fy": self.fy * sy, "cx": self.cx * sx, "cy": self.cy * sy}
        return self.replace(width=width, height=height, **lens)

    def _unproject(self, x: np.ndarray, y: np.ndarray) -> tuple[Points, Points]:
        x, y = (np.asarray(v, "f4") for v in ((x - self.cx) / self.fx, (y - self.cy) / self.fy))
        length = np.sqrt(x * x + y * y + 1)
        return np.zeros(3), _vectors(x / length, y / length, 1 / length)

    def _project(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        safe = np.where(np.abs(z) < 1e-9, 1e-9, z)
        return self.fx * x / safe + self.cx, self.fy * y / safe + self.cy, z


@dataclasses.dataclass(frozen=True, eq=False)
class Orthographic(Camera):
    """Parallel rays from the camera's plane, `pixel_size` metres apart."""

    pixel_size: float

    def resized(self, width: int, height: int) -> Self:
        size = self.pixel_size * self.width / width
        return self.replace(width=width, height=height, pixel_size=size)

    def _unproject(self, x: np.ndarray, y: np.ndarray) -> tuple[Points, Points]:
        origins = _vectors(x - self.width / 2, y - self.height / 2, 0) * self.pixel_size
        return origins, np.array([0.0, 0.0, 1.0])

    def _project(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        return x / self.pixel_size + self.width / 2, y / self.pixel_size + self.height / 2, z


@dataclasses.dataclass(frozen=True, eq=False)
class Equirectangular(Camera):
    """The whole sphere. Forward is the picture's middle, and the top row is the zenith."""

    def _unproject(self, x: np.ndarray, y: np.ndarray) -> tuple[Points, Points]:
        longitude, dip = (x / self.width - 0.5) * 2 * np.pi, (y / self.height - 0.5) * np.pi
        level = np.cos(dip)
        return np.zeros(3), _vectors(
            level * np.sin(longitude), np.sin(dip), level * np.cos(longitude)
        )

    def _project(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        level = np.sqrt(x * x + z * z)
        column = (np.arctan2(x, z) / (2 * np.pi) + 0.5) * self.width
        row = (np.arctan2(y, level) / np.pi + 0.5) * self.height
        return column, row, np.sqrt(level * level + y * y)
