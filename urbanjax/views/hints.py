"""Shades of grey that give a translation network something to hold on to. Not in the paper.

PUT paints windows where the geometry has them, and a mass model has none. So blank walls get a
procedural sketch of house fronts, and materials with telling names get a shade. Both are fixed to
the surface, so that all viewpoints agree. A tone is an albedo between 0 and 1.
"""

import zlib

import numpy as np
from jaxtyping import Float, Int

from urbanjax.geometry.mesh import Mesh
from urbanjax.urban.sheets import read_sheet
from urbanjax.urban.terrain import Terrain
from urbanjax.views.blank_walls import blank_walls
from urbanjax.views.finishes import (
    DOOR,
    GLASS,
    LEAVES,
    PAINT,
    TRIM,
    WALLS,
    draw,
    finish,
    texture,
)
from urbanjax.views.house_fronts import OnWall, divide

_TONE_BY_WORD = {
    "glass": GLASS,
    "window": GLASS,
    "door": DOOR,
    "trim": TRIM,
    "car_": PAINT,
    "metal": 0.2,
    "bark": 0.25,
    "foliage": LEAVES,
    "vegetation": LEAVES,
    "grass": LEAVES,
    "plant": LEAVES,
    "water": 0.32,
    "road": 0.46,
    "ground": 0.5,
    "landuse": 0.54,
    "pavement": 0.56,
    "roof": 0.4,
}


class Hints:
    """The tone of every point of a mesh. `seed` varies the houses' shades and sketches.

    With a `terrain`, level faces on it are ground, whatever their material is called.
    With `curved`, walls that bend or are made of narrow facets get a sketch too.
    `face_word` says which of `words` a face is taken for; the first stands for none.
    """

    words = ("", *_TONE_BY_WORD)

    def __init__(
        self,
        mesh: Mesh,
        seed: int = 0,
        sketch: bool = True,
        terrain: Terrain | None = None,
        curved: bool = False,
    ) -> None:
        names = [material.name.lower() for material in mesh.materials]
        named = [next((i for i, w in enumerate(self.words) if w and w in n), 0) for n in names]
        word = np.array(named)[mesh.face_material]
        if sheet := None if word.any() else read_sheet(mesh):
            kinds = [self.words.index(word) for word in ("road", "foliage", "roof")]
            word = np.select([sheet.ground, sheet.tree, sheet.roof], kinds, 0)
        elif terrain:
            middles = mesh.triangles.mean(axis=1)
            low = np.abs(middles[:, 2] - terrain.height_at(middles[:, :2])) < 0.5
            level = np.abs(mesh.normals[:, 2]) > 0.9
            word[(word == 0) & low & level] = self.words.index("ground")
        self.face_word, tones = word, np.array([np.nan, *_TONE_BY_WORD.values()])[word]
        shade = WALLS[0] + np.ptp(WALLS) * object_draws(mesh, seed, 0)
        self._face_tone = np.where(np.isnan(tones), shade, tones).astype(np.float32)
        self.is_building = np.isnan(tones) | (tones == _TONE_BY_WORD["roof"])
        if sheet:
            self.face_wall, self._walls = np.where(sketch, sheet.face_wall, -1), sheet.walls
        else:
            self.face_wall, self._walls = blank_walls(mesh, np.isnan(tones) & sketch, curved)
        self._seed = seed
        self._has_finish = np.isnan(tones) | (tones >= PAINT)
        self.face_house = (object_draws(mesh, seed, 2) * 2**24).astype(np.int64)
        foot = np.full(len(mesh.object_ids), np.inf, np.float32)
        np.minimum.at(foot, mesh.face_object, mesh.triangles[..., 2].min(axis=1))
        self._foot = foot[mesh.face_object]

    def tone(
        self, face: Int[np.ndarray, " n"], position: Float[np.ndarray, "n 3"], grain: bool = True
    ) -> Float[np.ndarray, " n"]:
        """Without `grain` it is the material's plain tone, with no house's finish either."""
        tone, (blank, wall) = self._face_tone[face], self.on_walls(face, position)
        tone[blank], house = _sketch(*wall)
        if not grain:
            return tone
        owner, up = self.face_house[face], position[:, 2] - self._foot[face]
        owner[blank], up[blank] = house, wall.z
        factor = np.where(self._has_finish[face], finish(tone, owner, up), 1)
        return np.minimum(tone * factor * texture(tone, position), 1)

    def on_walls(
        self, face: Int[np.ndarray, " n"], position: Float[np.ndarray, "n 3"]
    ) -> tuple[Int[np.ndarray, " k"], OnWall]:
        """Which of the points lie on blank walls, and where on them."""
        wall = self.face_wall[face]
        blank = np.flatnonzero(wall >= 0)
        ax, ay, left, base, width, height = self._walls.take(wall[blank], axis=1)
        x, y, z = position[blank].T
        key = wall[blank] * 1009 + self._seed % 65_521 * 7_368_787
        return blank, OnWall(x * ax + y * ay - left, z - base, width, height, key)


def object_draws(mesh: Mesh, seed: int, stream: int) -> Float[np.ndarray, " f"]:
    """For each face a number in [0, 1) that depends on the seed and on its object's id."""
    keys = np.array([zlib.crc32(f"{seed} {name}".encode()) for name in mesh.object_ids])
    return draw(keys, stream)[mesh.face_object]


def _sketch(
    x: np.ndarray, z: np.ndarray, width: np.ndarray, height: np.ndarray, key: np.ndarray
) -> tuple[Float[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    """A row of house fronts, at `x` metres along and `z` up a wall; and each point's house."""
    house, x, width = divide(x, width, 6 + 3 * draw(key, 0))
    key = key + house.astype(np.int64)
    bay, x, bay_width = divide(x - 0.2, width - 0.4, 1.8 + 0.7 * draw(key, 1))
    floor, up, floor_height = divide(z, height - 0.3, 2.9 + 0.6 * draw(key, 2))
    is_door = (floor == 0) & (bay == np.floor(3 * draw(key, 3)))

    half = np.minimum(bay_width * (0.27 + 0.08 * draw(key, 4)), 0.85)
    sill = np.where(is_door, 0.15, 0.28 * floor_height)
    head = np.minimum(floor_height - 0.3, sill + 2.5)
    across = np.abs(x - bay_width / 2)
    inside = np.minimum(half - across, np.minimum(up - sill, head - up))
    transom = up - (0.3 * sill + 0.7 * head)
    bars = (np.abs(transom) < 0.04) | ((across < 0.035) & (transom < 0) & ~is_door)

    tone = WALLS[0] + (WALLS[1] - WALLS[0]) * draw(key, 5)
    band = (floor > 0) & (up < 0.16) & (draw(key, 6) < 0.3)
    tone = np.where((inside > 0) | band | (np.abs(z - height + 0.13) < 0.14), TRIM, tone)
    pane = (inside > 0.09 + 0.06 * draw(key, 7)) & ~bars
    return np.where(pane, np.where(is_door & (transom < 0), DOOR, GLASS), tone), key
