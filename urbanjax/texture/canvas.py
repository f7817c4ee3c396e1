"""The atlas while it is being painted: texture propagation, and the partial texture."""

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8
from scipy import ndimage
from scipy.spatial import KDTree

from urbanjax.geometry.atlas import Atlas
from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.lighting import Surface
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.raster import ranges
from urbanjax.geometry.rays import Hits, RayCaster
from urbanjax.geometry.render import albedo
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.texture.blending import BLENDERS, Index
from urbanjax.texture.settings import Settings
from urbanjax.views.grey import GreyView, is_settled
from urbanjax.views.hints import Hints

_GRAZING = 0.25  # The cosine below which a view smears.
_LEVEL = 0.98  # The cosine of the steepest slope that may count as level.
_DETAIL = 80.0  # Levels of brightness for a unit of tone.
_CHUNK = 1 << 15  # Texels at a time, so that the work stays in the cache.
_SIDE = 1.0  # Of a cube, in metres.
_RADIUS = _SIDE * 3**0.5 / 2


class Canvas:
    """A viewpoint touches only the texels within its reach, however large the city is."""

    def __init__(
        self,
        atlas: Atlas,
        settings: Settings,
        hints: Hints | None = None,
        scene: Mesh | RayCaster | None = None,
        level_ground: bool = False,
    ) -> None:
        """`hints` are those that the grey renders show, if any.

        `scene` has the faces of the atlas, and after them others that are not painted. For
        `project` alone, its faces may be in any order. With `level_ground`, gentle slopes count as
        level, since a far view's cost would otherwise jump at every fold of the ground.
        """
        self.atlas, self.settings = atlas, settings
        self.caster = scene if isinstance(scene, RayCaster) else RayCaster(scene or atlas.mesh)
        level = level_ground & (np.abs(atlas.mesh.normals[:, 2:]) > _LEVEL)
        self._normals = np.where(level, np.array([0, 0, 1], np.float32), atlas.mesh.normals)
        position = atlas.texels.position
        self.blender = BLENDERS[settings.blend](len(position), settings.spacing)
        # The best view so far: its cost, and how far ahead of it the texel lay.
        self.cost = np.full(len(position), np.inf, np.float32)
        self._ahead = np.zeros(len(position), np.float16)
        self._cubes = Cubes(position)
        self._tones = np.ones(len(position), np.float16)
        if hints and settings.restore_detail:
            for start in range(0, len(position), _CHUNK):
                part = slice(start, start + _CHUNK)
                self._tones[part] = hints.tone(atlas.texels.face[part], position[part])

    def partial(
        self, surface: Surface
    ) -> tuple[Float[np.ndarray, "h w 3"], Bool[np.ndarray, "h w"]]:
        """The colours so far as a viewpoint sees them, and the paper's mask M."""
        hits = surface.hits
        kept = hits.face >= len(self.atlas.mesh.faces)
        mask = hits.found & ~kept
        kept &= self.caster.mesh.is_textured[hits.face]  # Bare surroundings count as unpainted.
        own = Hits(*(values[mask] for values in hits))
        index = self.atlas.locate(own.face, own.interpolate(self.atlas.corners))
        spacing = self.settings.spacing
        settled = is_settled(self._ahead[index], self.cost[index], hits.distance[mask], spacing)
        settled = settled if self.settings.settled_mask else np.isfinite(self.cost[index])
        mask[mask] = settled
        colours = np.zeros((*mask.shape, 3), np.float32)
        colours[mask] = self.blender.colours(index[settled])
        if kept.any():
            colours[kept] = albedo(self.caster.mesh, Hits(*(values[kept] for values in hits)))
        return colours, mask | kept

    def paint(self, camera: Camera, view: GreyView, panorama: UInt8[np.ndarray, "h w 3"]) -> None:
        """Adds the translation of `view` to every texel that it sees.

        Texels are finer than pixels. Each gets back the detail of the hints that its pixel
        averaged away, so a window keeps its edges when it is painted from afar.
        """
        tones = view.tones if self.settings.restore_detail else None
        self.project(camera, panorama, view.surface.hits.distance, tones)

    def project(
        self,
        camera: Camera,
        panorama: UInt8[np.ndarray, "h w 3"],
        distances: Float[np.ndarray, "h w"],
        tones: Float[np.ndarray, "h w"] | None = None,
    ) -> None:
        """As `paint`, for the top rows of a panorama, whose `distances` are infinite in the sky."""
        found = np.isfinite(distances)
        depth = np.zeros((camera.height, camera.width), np.float32)  # Rows not given show nothing.
        depth[: len(found)] = np.where(found, distances, np.float32(1e6))
        if not len(index := self._cubes.in_view(camera, depth, self.settings.reach)):
            return
        solid = found[..., None]
        coarse = panorama - np.float32(_DETAIL) * (1 if tones is None else tones[..., None])
        # Weighting by coverage keeps the sky off the roof lines.
        picture = np.concatenate([coarse * solid, solid], axis=-1, dtype=np.float32)
        nearest = ndimage.minimum_filter(depth, 3, mode="wrap")
        farthest = ndimage.maximum_filter(depth, 3, mode="wrap")
        for start in range(0, len(index), _CHUNK):
            self._paint_texels(index[start : start + _CHUNK], camera, picture, nearest, farthest)

    def _paint_texels(
        self,
        index: Index,
        camera: Camera,
        picture: Float[np.ndarray, "h w 4"],
        nearest: Float[np.ndarray, "h w"],
        farthest: Float[np.ndarray, "h w"],
    ) -> None:
        texels, eye = self.atlas.texels, camera.centre.astype(np.float32)
        reach = self.settings.reach
        position = texels.position.take(index, axis=0)
        pixels, distance = camera.project(position)
        column, row = pixels.astype(np.int32).T
        pixel = np.minimum(row, camera.height - 1) * camera.width + column % camera.width
        # The depth map rules most texels out, so that few need a ray.
        limit = np.minimum(1.05 * farthest.take(pixel) + 0.2, self.blender.worst_useful(index))
        keep = np.flatnonzero(distance < np.minimum(limit, reach))
        index, position, pixels, distance, pixel = (
            values.take(keep, axis=0) for values in (index, position, pixels, distance, pixel)
        )

        normal = self._normals.take(texels.face.take(index), axis=0)
        facing = np.abs(np.einsum("ni,ni->n", normal, position - eye)) / np.maximum(distance, 1e-6)
        dip = (pixels[:, 1] / camera.height - 0.5) * 180 / self.settings.lowest_angle
        cost = distance * np.sqrt(np.maximum(_GRAZING / np.maximum(facing, 1e-4), 1))
        cost /= np.clip(3 * (1 - dip), 1e-4, 1)  # Rises without bound towards the lowest angle.
        cost[nearest.take(pixel) < 0.75 * distance] *= 1.5  # Something in front may bleed.
        cost = cost if self.settings.view_penalties else distance

        seen = np.flatnonzero(cost < np.minimum(self.blender.worst_useful(index), reach))
        tolerance = 0.02 + 0.002 * distance[seen]
        seen = seen[self.caster.visible(eye, position.take(seen, axis=0), tolerance)]
        samples = sample_bilinear(picture, pixels.take(seen, axis=0), wrap=True)
        solid = samples[:, 3] > 0.2
        seen, samples = seen[solid], samples.compress(solid, axis=0)
        index, cost = index[seen], cost[seen]
        fine = _DETAIL * self._tones.take(index).astype(np.float32)[:, None]
        self.blender.add(index, (samples[:, :3] / samples[:, 3:] + fine).clip(0, 255), cost)
        best = cost < self.cost.take(index)
        self.cost[index[best]] = cost[best]
        self._ahead[index[best]] = np.einsum(
            "ni,i", position.take(seen[best], axis=0) - eye, camera.forward
        )


class Cubes:
    """Texels sorted into cubes, so that a viewpoint can pass over those that it cannot see."""

    def __init__(self, positions: Float[np.ndarray, "n 3"]) -> None:
        keys = np.zeros(len(positions), np.int64)
        for values in positions.T:
            cells = np.floor(values / _SIDE).astype(np.int64)
            keys = keys * (np.ptp(cells) + 1) + (cells - cells.min())
        self._texels = np.argsort(keys, kind="stable").astype(np.int32)
        self._starts = np.flatnonzero(np.diff(keys[self._texels], prepend=-1, append=-1))
        self._centres = (np.floor(positions[self._texels[self._starts[:-1]]] / _SIDE) + 0.5) * _SIDE
        self._tree = KDTree(self._centres, balanced_tree=False)

    def in_view(
        self, camera: Camera, depth: Float[np.ndarray, "h w"], reach: float
    ) -> Int[np.ndarray, " n"]:
        """Texels of the cubes within `reach` that are not wholly behind a panorama's `depth`."""
        near = self._tree.query_ball_point(camera.centre, reach + _RADIUS, return_sorted=True)
        if not len(cubes := np.array(near, np.int64)):
            return cubes
        centres = self._centres[cubes]
        pixels, distance = camera.project(centres)
        column, row = np.minimum(pixels.astype(np.int64), (camera.width - 1, camera.height - 1)).T
        # A cube spans more columns than rows, by its distance from the camera's upright axis.
        level = np.linalg.norm(centres[:, :2] - camera.centre[:2], axis=1)
        span = 1 + _RADIUS / np.maximum(level - _RADIUS, 1e-6) * camera.width / (2 * np.pi)
        hidden = np.zeros(len(cubes), bool)
        blocks = depth  # The farthest of each 4 x 4 pixels, which is far quicker to search.
        for axis in (0, 1):
            blocks = np.maximum.reduceat(blocks, np.arange(0, depth.shape[axis], 4), axis)
        for radius in (1, 2, 4):
            farthest = ndimage.maximum_filter(blocks, 2 * radius + 1, mode=("nearest", "wrap"))
            hidden |= (span <= 4 * radius) & (distance - _RADIUS > farthest[row // 4, column // 4])
        first = self._starts[cubes[~hidden]]
        return self._texels[ranges(first, self._starts[cubes[~hidden] + 1] - first)]
