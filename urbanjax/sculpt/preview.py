"""One picture of a sculpted city: all of it from the air, and two spots from close by."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.clay import Clay
from urbanjax.geometry.lighting import sunshine, trace
from urbanjax.geometry.mesh import concatenate
from urbanjax.geometry.preview import Picture, contact_sheet
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import SKY, shrink
from urbanjax.sculpt.tiles import render_tiles
from urbanjax.views.normal_maps import oblique

_WIDTH, _CLOSE = 1284, (640, 440)
_LIGHT = np.array([-0.45, 0.75, 0.48], np.float32)  # Right, up, towards the camera.


def preview(tiles: Sequence[Clay]) -> Picture:
    boxes = np.array([(tile.vertices.min(axis=0), tile.vertices.max(axis=0)) for tile in tiles])
    low, high = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    close = [
        _close_up(tiles, boxes, low + (high - low) * (share, share, 0), bearing)
        for share, bearing in ((0.4, 205), (0.6, 60))
    ]
    return contact_sheet([*([strip] for strip in _overview(tiles, low, high)), close])


def _overview(tiles: Sequence[Clay], low: np.ndarray, high: np.ndarray) -> list[Picture]:
    """The long side runs across the picture; a long city is cut into rows."""
    short, long = sorted((high - low)[:2])
    depth = 0.87 * short + 0.5 * (high - low)[2]
    rows = int(np.clip(round(np.sqrt(long / depth / 2)), 1, 8))
    pixel = long / (2 * _WIDTH * rows)
    size = 2 * _WIDTH * rows, 2 * int(np.ceil(depth / pixel / 2))
    yaw = 0 if (high - low).argmax() == 0 else 270
    maps = render_tiles(tiles, oblique((low + high) / 2, yaw, size, 60, pixel, long + depth))
    # Along a row of level ground the depth grows evenly, so what is left of it is height.
    rise = -(maps.depth + np.arange(size[1])[:, None] * pixel / np.tan(np.radians(60))) * 0.87
    colours = _paint(rise, np.isfinite(rise), 0.4 + 0.65 * (maps.normals @ _LIGHT[:, None]).clip(0))
    return np.split(shrink(colours, 2).clip(0, 255).astype(np.uint8), rows, axis=1)


def _close_up(
    tiles: Sequence[Clay], boxes: Float[np.ndarray, "t 2 3"], spot: np.ndarray, bearing: float
) -> Picture:
    gaps = np.maximum(boxes[:, 0] - spot, spot - boxes[:, 1]).clip(0)[:, :2].max(axis=1)
    reach = max(50, 0.9 * np.ptp(boxes[..., 2]))
    within = min(reach, 80)  # Towers have so many faces that more would not fit in memory.
    near = concatenate([tile.mesh() for tile, far in zip(tiles, gaps, strict=True) if far < within])
    target = np.array([*spot[:2], np.median(near.vertices[::16, 2])])
    # Farther off in a tall town, to stay above its towers.
    eye = target + 1.1 * reach * np.array(
        [np.sin(np.radians(bearing)), np.cos(np.radians(bearing)), 0.87]
    )
    camera = Pinhole.from_fov(look_at(eye, target), *_CLOSE, 55)
    caster = RayCaster(near)
    surface = trace(caster, camera)
    light = 0.72 * sunshine(caster, surface)
    return _paint(surface.position[..., 2], surface.hits.found, light).clip(0, 255).astype(np.uint8)


def _paint(
    heights: Float[np.ndarray, "h w"],
    found: Bool[np.ndarray, "h w"],
    light: Float[np.ndarray, "h w c"],
) -> Float[np.ndarray, "h w 3"]:
    """Grey on the ground, and warmer with height."""
    floor, top = np.percentile(heights[found], (5, 99)) if found.any() else (0, 1)
    tone = ((heights - floor) / max(top - floor, 1)).clip(0, 1)[..., None] ** 0.6
    colours = ((1 - tone) * (135, 140, 135) + tone * (255, 225, 190)) * light
    return np.where(found[..., None], colours, SKY)
