"""Cameras that frame a mesh, and contact sheets."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import UInt8

from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.mesh import Mesh

Picture = UInt8[np.ndarray, "h w 3"]


def overview(
    mesh: Mesh, width: int, height: int, azimuth: float = 210.0, elevation: float = 35.0
) -> Pinhole:
    """A camera that just fits the mesh, standing `azimuth` degrees clockwise from north of it."""
    bearing, pitch = np.radians(azimuth), np.radians(elevation)
    away = np.array([np.sin(bearing), np.cos(bearing), 0]) * np.cos(pitch) + (0, 0, np.sin(pitch))
    middle = mesh.bounds.mean(axis=0)
    camera = Pinhole.from_fov(look_at(middle + away, middle), width, height, 40)
    x, y, z = ((mesh.triangles.reshape(-1, 3) - middle) @ camera.pose[:3, :3].T).T
    distance = (np.maximum(np.abs(x) / camera.cx, np.abs(y) / camera.cy) * camera.fx - z).max()
    return camera.replace(pose=look_at(middle + away * max(1.03 * distance, 1e-3), middle))


def contact_sheet(rows: Sequence[Sequence[Picture]], gap: int = 4) -> Picture:
    """Pictures of any sizes side by side, row under row, on white."""
    heights = [max(picture.shape[0] for picture in row) + gap for row in rows]
    width = max(sum(picture.shape[1] + gap for picture in row) for row in rows)
    sheet = np.full((sum(heights) - gap, width - gap, 3), 255, np.uint8)
    for row, top in zip(rows, np.cumsum([0, *heights[:-1]]), strict=True):
        left = 0
        for picture in row:
            sheet[top : top + picture.shape[0], left : left + picture.shape[1]] = picture
            left += picture.shape[1] + gap
    return sheet
