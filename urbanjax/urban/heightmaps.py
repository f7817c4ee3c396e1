"""Height maps: filling their holes, finding their ground, and cutting windows from them.

Rows run from north to south. Local x and y are metres from the south-west corner, and a cell's
height is that of its centre.
"""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.geometry.cameras import Orthographic, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster

Heights = Float[np.ndarray, "h w"]
_SPECKLE = 1.5  # Metres. Holes up to twice as wide are dropouts; wider ones are mostly water.
_GROUND_CELL, _WIDEST_BUILDING = 4.0, 70.0


@dataclasses.dataclass(frozen=True, eq=False)
class HeightMap:
    """Metres on square cells, NaN where unknown. `origin` is the south-west corner in `crs`.

    `walls`, which generators give, says where walls stand between the cells' centres. Its first
    channel is continuous and positive within a footprint. Its second is the roofs' height,
    continued outside the footprints. With `distances`, the first is in metres from the wall.
    """

    heights: Heights
    pixel_size: float
    origin: tuple[float, float] = (0.0, 0.0)
    crs: str | None = None
    walls: Float[np.ndarray, "h w 2"] | None = None
    distances: bool = False

    @classmethod
    def of_walls(cls, walls: Float[np.ndarray, "h w 2"], pixel_size: float) -> "HeightMap":
        """The roofs within footprints that are given by `distances`, on a ground at 0."""
        return cls(_cut(walls), pixel_size, walls=walls, distances=True)

    @property
    def has_walls(self) -> bool:
        """Whether there are `walls`, and `heights` have not been edited away from them."""
        if self.walls is None or self.walls.shape[:2] != self.heights.shape:
            return False
        # A soft edge lies between the ground and the roof, on its own side of the middle.
        slack = np.abs(self.walls[..., 1]) / 2 + 1e-3
        return bool((np.abs(self.heights - _cut(self.walls)) <= slack).all())

    @property
    def extent(self) -> tuple[float, float]:
        """Metres along x and y."""
        rows, columns = self.heights.shape
        return columns * self.pixel_size, rows * self.pixel_size

    def replace(self, **fields: Any) -> "HeightMap":
        """A copy with other values. Other `heights` leave the `walls` behind."""
        if "heights" in fields:
            fields.setdefault("walls", None)
        return dataclasses.replace(self, **fields)

    def at(self, x: np.ndarray, y: np.ndarray) -> Float[np.ndarray, " *n"]:
        """Bilinear heights at local coordinates; the border's heights go on outside."""
        x, y = np.broadcast_arrays(x / self.pixel_size, y / self.pixel_size)
        places = [len(self.heights) - y - 0.5, x - 0.5]
        return ndimage.map_coordinates(self.heights, places, np.float32, order=1, mode="nearest")

    def window(self, centre: Any, size: int, pixel_size: float, turn: float = 0.0) -> Heights:
        """`size` squared samples about `centre`, on axes turned left by `turn` radians."""
        steps = (np.arange(size) - (size - 1) / 2) * pixel_size
        right, up = steps[None, :], -steps[:, None]
        cos, sin = np.cos(turn), np.sin(turn)
        return self.at(centre[0] + right * cos - up * sin, centre[1] + right * sin + up * cos)

    def without_needles(self, rise: float = 2.0) -> "HeightMap":
        """Levels each cell that is `rise` metres over, or under, all eight of its neighbours.

        A needle's sides meet at just under 90 degrees, so the mesh's own spike removal keeps it.
        """
        ring = np.arange(9).reshape(3, 3) != 4
        low = ndimage.minimum_filter(self.heights, footprint=ring, mode="mirror")
        high = ndimage.maximum_filter(self.heights, footprint=ring, mode="mirror")
        needle = (self.heights > high + rise) | (self.heights < low - rise)
        return self.replace(heights=np.where(needle, self.heights.clip(low, high), self.heights))

    def ground(self) -> "HeightMap":
        """The terrain under buildings and trees, by a morphological opening; it keeps slopes.

        Where the heights are over the ground already, it is 0 throughout.
        """
        (rows, columns), cell = self.heights.shape, max(1, round(_GROUND_CELL / self.pixel_size))
        padding = ((-rows % cell, 0), (0, -columns % cell))
        padded = np.pad(self.heights, padding, constant_values=np.nan)
        blocks = padded.reshape(len(padded) // cell, cell, -1, cell)
        lowest = _nearest(np.fmin.reduce(np.fmin.reduce(blocks, axis=1), axis=2))[0]
        # Zeros nearly everywhere within a building's width are streets, and not the sea by a hill.
        nearby = ndimage.minimum_filter(lowest, 1 + 2 * round(_WIDEST_BUILDING / _GROUND_CELL))
        if lowest.min() == 0 and (nearby == 0).mean() > 0.9:
            return self.replace(heights=np.zeros_like(lowest), pixel_size=cell * self.pixel_size)
        # The closing removes pits, which the opening would keep.
        lowest = ndimage.grey_closing(lowest, 2, mode="nearest")
        reach = max(1, round(_WIDEST_BUILDING / 2 / (cell * self.pixel_size)))
        opened = ndimage.grey_opening(np.pad(lowest, reach, "edge"), 2 * reach + 1, mode="nearest")
        smooth = ndimage.gaussian_filter(opened[reach:-reach, reach:-reach], 1.5, mode="nearest")
        return self.replace(heights=smooth, pixel_size=cell * self.pixel_size)

    def split(self) -> tuple["HeightMap", "HeightMap"]:
        """The ground, and heights over it without holes: wide holes become ground."""
        ground = self.ground()
        filled, distance = _nearest(self.heights)
        wide = distance * self.pixel_size > _SPECKLE
        if wide.any():
            rim = ndimage.distance_transform_edt(~wide) * self.pixel_size <= 1.5 * _SPECKLE
            wide = rim & (distance > 0)
        y, x = ((np.arange(n, dtype=np.float32) + 0.5) * self.pixel_size for n in filled.shape)
        above = np.where(wide, np.float32(0), filled - ground.at(x[None, :], y[::-1, None]))
        return ground, self.replace(heights=above)


def from_mesh(mesh: Mesh, pixel_size: float) -> HeightMap:
    """The mesh from above. Where nothing is hit, as between mass models, lies its lowest level."""
    low, high = mesh.bounds.astype(np.float64)
    columns, rows = np.maximum(np.ceil((high - low)[:2] / pixel_size), 1).astype(int)
    eye = np.array([low[0] + columns * pixel_size / 2, low[1] + rows * pixel_size / 2, high[2] + 1])
    camera = Orthographic(look_at(eye, eye - (0, 0, 1)), columns, rows, pixel_size)
    distance = RayCaster(mesh).cast(*camera.rays()).distance
    heights = np.maximum(eye[2] - distance, low[2]) + mesh.origin[2]
    x, y, _ = low + mesh.origin
    return HeightMap(heights.astype(np.float32), pixel_size, (x, y), mesh.crs)


def wall_direction(heights: Heights) -> tuple[float, float]:
    """The turn, in radians, that best squares the walls to the axes; and how well, from 0 to 1."""
    south, east = (ndimage.gaussian_filter(heights, 1.2, order=o) for o in ((1, 0), (0, 1)))
    slope = east - 1j * south
    weights = np.minimum(np.abs(slope), 2)
    mean = (weights * np.exp(4j * np.angle(slope))).sum() / max(weights.sum(), 1e-9)
    return float(np.angle(mean) / 4), float(np.abs(mean))


def pitched(heights: Heights, pixel_size: float) -> Bool[np.ndarray, "h w"]:
    """Cells that slope by 20 to 60 degrees, with a gradient that is steady over 3 x 3 cells."""
    south, east = np.gradient(np.ascontiguousarray(heights), pixel_size)
    steady = (_range_nearby(south) < 0.25) & (_range_nearby(east) < 0.25)
    angle = np.degrees(np.arctan(np.sqrt(south**2 + east**2)))
    return steady & (angle >= 20) & (angle <= 60)


def _range_nearby(values: Heights) -> Heights:
    """Over 3 x 3 cells. Slices are several times faster than SciPy's filters."""
    padded, ends = np.pad(values, 1, "edge"), []
    for best in (np.maximum, np.minimum):
        rows = best(best(padded[:-2], padded[1:-1]), padded[2:])
        ends.append(best(best(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:]))
    return ends[0] - ends[1]


def _cut(walls: Float[np.ndarray, "h w 2"]) -> Heights:
    return np.where(walls[..., 0] > 0, walls[..., 1].clip(0), np.float32(0))


def _nearest(heights: Heights) -> tuple[Heights, Float[np.ndarray, "h w"]]:
    """Each cell's nearest known height, and how many cells away that is."""
    unknown = np.isnan(heights)
    if not unknown.any():
        return heights, np.zeros_like(heights)
    distance, index = ndimage.distance_transform_edt(unknown, return_indices=True)
    return heights[tuple(index)], distance
