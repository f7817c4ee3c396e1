"""Captures that benchmarks/align.py makes for itself."""

import itertools

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.io import save_mesh
from urbanjax.io.cameras.nerfstudio import transforms_document
from urbanjax.io.files import write_json

# A dark clump, a bush, something as grey as a wall, and a red van.
OCCLUDERS = (25, 35, 22), (70, 100, 50), (130, 125, 120), (150, 40, 40)
SIDE, HEIGHT = 24.0, 16.0  # Metres, of the large block.
_PAINT = 240  # Pixels a metre.


def smooth_noise(rng, shape, reach):
    noise = ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), reach)
    return noise / noise.std()


def occluded(picture, colour, rng):
    """With a ragged, mottled blob near the middle, over a tenth of the picture."""
    height, width = picture.shape[:2]
    y, x = np.mgrid[:height, :width] / width
    across, down = (x - rng.uniform(0.35, 0.65)) / 0.14, (y - rng.uniform(0.33, 0.53)) / 0.17
    blob = np.hypot(across, down) + 0.12 * smooth_noise(rng, x.shape, width / 64) < 1
    paint = np.multiply(colour, 1 + 0.3 * smooth_noise(rng, x.shape, width / 260)[..., None])
    return np.where(blob[..., None], paint.clip(0, 255), picture).astype(np.uint8)


def shaken(camera, rng, degrees, metres):
    error = np.eye(4)
    error[:3, :3] = Rotation.from_rotvec(rng.normal(0, degrees, 3), degrees=True).as_matrix()
    error[:3, 3] = rng.normal(0, metres, 3)
    return camera.replace(pose=error @ camera.pose)


class Block:
    """Four flat walls with blotches of every size, down to a centimetre."""

    def __init__(self):
        rng, size = np.random.default_rng(0), (round(SIDE * _PAINT), round(HEIGHT * _PAINT))
        corners = SIDE / 2 * np.array([(1, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)])
        # Each wall's top left corner, and the vectors along it and down it.
        self.walls = [
            np.array([(*a, HEIGHT), (*(b - a), 0), (0, 0, -HEIGHT)])
            for a, b in itertools.pairwise(corners)
        ]
        self.paints = []
        for _ in self.walls:
            grey = 0
            for cell in (3, 12, 48, 192):
                noise = rng.standard_normal((size[1] // cell, size[0] // cell), np.float32)
                grey = grey + np.asarray(
                    Image.fromarray(noise).resize(size, Image.Resampling.BICUBIC)
                )
            levels = Image.fromarray((120 + 20 * grey).clip(20, 230).astype(np.uint8))
            self.paints.append(
                Image.merge("RGB", [levels.point(lambda v, d=d: v + d) for d in (15, 0, -15)])
            )

    def mesh(self, faces):
        n = round(np.sqrt(faces / 8)) + 1
        v, u = np.mgrid[:n, :n].reshape(2, -1, 1) / (n - 1)
        at = np.arange(4 * n * n).reshape(4, n, n)
        a, b, c, d = at[:, :-1, :-1], at[:, 1:, :-1], at[:, 1:, 1:], at[:, :-1, 1:]
        vertices = np.concatenate(
            [start + u * along + v * down for start, along, down in self.walls]
        )
        return Mesh.from_world(vertices, np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))

    def photograph(self, camera):
        """Each wall by its homography, since casting 12 million rays a photo would take long."""
        size = camera.width, camera.height
        photo = Image.new("RGB", size, (150, 190, 240))
        lens = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
        for (start, along, down), paint in zip(self.walls, self.paints, strict=True):
            if np.cross(down, along) @ (camera.centre - start) > 0:
                columns = along / paint.width, down / paint.height, start - camera.centre
                back = np.linalg.inv(lens @ camera.pose[:3, :3] @ np.stack(columns, axis=1))
                terms = (back / back[2, 2]).ravel()[:8]
                wall = paint.transform(
                    size, Image.Transform.PERSPECTIVE, terms, Image.Resampling.BILINEAR
                )
                photo.paste(wall, mask=wall.getchannel("R").point(lambda v: 255 * (v > 0)))
        return photo

    def save(self, folder, count, faces, size):
        """The mesh, and photos from all round it with poses as good as a reconstruction's."""
        folder.mkdir(parents=True, exist_ok=True)
        save_mesh(folder / "mesh.ply", self.mesh(faces))
        rng, cameras = np.random.default_rng(0), {}
        for i, angle in enumerate(np.linspace(0, 2 * np.pi, count, endpoint=False)):
            eye = 32 * np.cos(angle), 32 * np.sin(angle), rng.uniform(2, 8)
            camera = Pinhole.from_fov(look_at(eye, (0, 0, 7)), *size, 60)
            self.photograph(camera).save(folder / f"{i:03}.jpg", quality=92)
            cameras[f"{i:03}.jpg"] = shaken(camera, rng, 0.05, 0.01)
        write_json(folder / "transforms.json", transforms_document(cameras, np.zeros(3)))
