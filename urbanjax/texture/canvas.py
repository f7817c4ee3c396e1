"""The atlas while it is being painted: texture propagation, and the partial texture."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, UInt8
from scipy import ndimage

from urbanjax.geometry.atlas import Atlas
from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.grey import is_settled
from urbanjax.geometry.lighting import Surface
from urbanjax.geometry.raster import ranges
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.texture.blending import BLENDERS, Index
from urbanjax.texture.settings import Settings

_CELL = 4.0  # Metres; the side of the squares by which texels are found.
_GRAZING = 0.25  # The cosine below which a view smears.
_CHUNK = 1 << 16  # Texels at a time, so that the work stays in the cache.


class Canvas:
    """A viewpoint touches only the texels within its reach, however large the city is."""

    def __init__(self, atlas: Atlas, settings: Settings) -> None:
        self.atlas, self.settings = atlas, settings
        self.caster = RayCaster(atlas.mesh)
        position = atlas.texels.position
        self.blender = BLENDERS[settings.blend](len(position), settings.spacing)
        # The best view so far: its cost, and how far ahead of it the texel lay.
        self.cost = np.full(len(position), np.inf, np.float32)
        self._ahead = np.zeros(len(position), np.float16)

        self._corner = atlas.mesh.bounds[0, :2] - _CELL
        self._rows = int((atlas.mesh.bounds[1, 1] - self._corner[1]) / _CELL) + 2
        cells = ((position[:, :2] - self._corner) / _CELL).astype(np.int64) @ (self._rows, 1)
        self._by_cell = np.argsort(cells, kind="stable").astype(np.int32)
        cells = cells[self._by_cell]
        self._starts = np.flatnonzero(np.diff(cells, prepend=-1, append=-1))
        self._cells = cells[self._starts[:-1]]

    def partial(
        self, surface: Surface
    ) -> tuple[Float[np.ndarray, "h w 3"], Bool[np.ndarray, "h w"]]:
        """The colours so far as a viewpoint sees them, and the paper's mask M."""
        hits = surface.hits
        mask = hits.found.copy()
        index = self.atlas.locate(hits.face[mask], hits.interpolate(self.atlas.corners)[mask])
        spacing = self.settings.spacing
        settled = is_settled(self._ahead[index], self.cost[index], hits.distance[mask], spacing)
        mask[mask] = settled
        colours = np.zeros((*mask.shape, 3), np.float32)
        colours[mask] = self.blender.colours(index[settled])
        return colours, mask

    def paint(self, camera: Camera, surface: Surface, panorama: UInt8[np.ndarray, "h w 3"]) -> None:
        """Adds a view to every texel that it sees."""
        solid = surface.hits.found[..., None]
        # Weighting by coverage keeps the sky off the roof lines.
        picture = np.concatenate([panorama * solid, solid], axis=-1, dtype=np.float32)
        depth = np.where(surface.hits.found, surface.hits.distance, np.float32(1e6))
        nearest = ndimage.minimum_filter(depth, 3, mode="wrap")
        farthest = ndimage.maximum_filter(depth, 3, mode="wrap")
        for index in self._around(camera):
            self._paint_texels(index, camera, picture, nearest, farthest)

    def _around(self, camera: Camera) -> Iterator[Index]:
        """The texels of all squares within reach."""
        steps = np.arange(-(count := int(self.settings.reach / _CELL) + 1), count + 1)
        offsets = np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
        squares = ((camera.centre[:2] - self._corner) / _CELL).astype(np.int64) + offsets
        gap = np.linalg.norm(self._corner + (squares + 0.5) * _CELL - camera.centre[:2], axis=1)
        near = (gap < self.settings.reach + _CELL) & (squares[:, 1] % self._rows == squares[:, 1])
        wanted = squares[near] @ (self._rows, 1)
        slots = np.searchsorted(self._cells, wanted).clip(max=len(self._cells) - 1)
        slots = slots[self._cells[slots] == wanted]
        first = self._starts[slots]
        index = self._by_cell[ranges(first, self._starts[slots + 1] - first)]
        return (index[start : start + _CHUNK] for start in range(0, len(index), _CHUNK))

    def _paint_texels(
        self,
        index: Index,
        camera: Camera,
        picture: Float[np.ndarray, "h w 4"],
        nearest: Float[np.ndarray, "h w"],
        farthest: Float[np.ndarray, "h w"],
    ) -> None:
        texels, eye = self.atlas.texels, camera.centre.astype(np.float32)
        position = texels.position.take(index, axis=0)
        pixels, distance = camera.project(position)
        column, row = pixels.astype(np.int32).T
        pixel = np.minimum(row, camera.height - 1) * camera.width + column % camera.width
        # The depth map rules most texels out, so that few need a ray.
        limit = np.minimum(1.05 * farthest.take(pixel) + 0.2, self.blender.worst_useful(index))
        keep = np.flatnonzero(distance < np.minimum(limit, self.settings.reach))
        index, position, pixels, distance, pixel = (
            values.take(keep, axis=0) for values in (index, position, pixels, distance, pixel)
        )

        normal = self.atlas.mesh.normals.take(texels.face.take(index), axis=0)
        facing = np.abs(np.einsum("ni,ni->n", normal, position - eye)) / np.maximum(distance, 1e-6)
        dip = (pixels[:, 1] / camera.height - 0.5) * 180 / self.settings.lowest_angle
        cost = distance * np.sqrt(np.maximum(_GRAZING / np.maximum(facing, 1e-4), 1))
        cost /= np.clip(3 * (1 - dip), 1e-4, 1)  # Rises without bound towards the lowest angle.
        cost[nearest.take(pixel) < 0.75 * distance] *= 1.5  # Something in front may bleed.

        samples = sample_bilinear(picture, pixels, wrap=True)
        seen = (cost < self.settings.reach) & (samples[:, 3] > 0.2)
        seen[seen] = self.caster.visible(eye, position[seen], 0.02 + 0.002 * distance[seen])
        index, cost, samples = index[seen], cost[seen], samples[seen]
        self.blender.add(index, samples[:, :3] / samples[:, 3:], cost)
        best = cost < self.cost.take(index)
        self.cost[index[best]] = cost[best]
        self._ahead[index[best]] = (position[seen][best] - eye) @ camera.forward
