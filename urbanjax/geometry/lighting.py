"""Daylight on a surface: sky occlusion and a sun that casts shadows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.rays import Hits, RayCaster

SUN = (0.42, -0.5, 0.757)
LOW_SUN = (0.6, -0.48, 0.64)  # 40 degrees up, in the south-east.
_SHADE, _SUNBEAM = np.array([0.62, 0.68, 0.8]), np.array([1.6, 1.42, 1.15])  # In linear light.
_PATTERN = 4  # Each pixel of a 4 x 4 block looks at another part of the sky.
_SKY_REACH = 12.0  # Metres. What is farther counts as sky, which stands in for bounced light.


class Surface(NamedTuple):
    """What a camera sees at each pixel. Normals are turned towards the camera."""

    hits: Hits
    position: Float[np.ndarray, "h w 3"]
    normal: Float[np.ndarray, "h w 3"]


def trace(caster: RayCaster, camera: Camera) -> Surface:
    origins, directions = camera.rays()
    hits = caster.cast(origins, directions)
    position = origins + directions * np.where(hits.found, hits.distance, 0)[..., None]
    normal = caster.mesh.normals.take(hits.face, axis=0)
    normal[np.einsum("...i,...i", normal, directions) > 0] *= -1
    return Surface(hits, position, normal)


def daylight(
    caster: RayCaster, surface: Surface, sun: tuple[float, ...] = SUN, rays: int = 2
) -> Float[np.ndarray, "h w"]:
    """Brightness from 0 to 1 of a white surface, with `rays` to the sky from each pixel."""
    sky, direct = _sky_and_sun(caster, surface, sun, rays)
    light = np.zeros(surface.hits.found.shape, np.float32)
    light[surface.hits.found] = 0.35 + 0.53 * sky + 0.12 * direct
    return light


def sunshine(
    caster: RayCaster, surface: Surface, sun: tuple[float, ...] = LOW_SUN, rays: int = 2
) -> Float[np.ndarray, "h w 3"]:
    """Factors on sRGB colours, for pictures that people look at: a warm sun, and bluish shade.

    The networks see `daylight`, whose faint sun keeps shadows out of the textures.
    """
    sky, direct = (x[:, None] for x in _sky_and_sun(caster, surface, sun, rays))
    light = np.zeros((*surface.hits.found.shape, 3), np.float32)
    light[surface.hits.found] = ((0.2 + 0.8 * sky) * _SHADE + direct * _SUNBEAM) ** (1 / 2.2)
    return light


def _sky_and_sun(
    caster: RayCaster, surface: Surface, sun: tuple[float, ...], rays: int
) -> tuple[Float[np.ndarray, " n"], Float[np.ndarray, " n"]]:
    """At each pixel that shows a surface, the open share of the sky and the sun's cosine."""
    found = surface.hits.found
    normal = surface.normal[found]
    start = surface.position[found] + 0.02 * normal
    row, column = np.nonzero(found)
    slot = row % _PATTERN * _PATTERN + column % _PATTERN

    sky = np.zeros(found.shape, np.float32)
    for offsets in _sphere(_PATTERN**2 * rays).reshape(-1, rays, 3).transpose(1, 0, 2):
        # A normal plus an even point on the sphere is cosine-distributed.
        direction = normal + 0.999 * offsets[slot]
        direction /= np.sqrt(np.einsum("ni,ni->n", direction, direction))[:, None]
        sky[found] += ~caster.blocked(start, direction, _SKY_REACH)
    sky = _gather_pattern(sky / rays, surface)

    towards = np.array(sun, np.float32) / np.linalg.norm(sun).astype(np.float32)
    direct = np.maximum(normal @ towards, 0)
    facing = np.flatnonzero(direct)
    direct[facing[caster.blocked(start[facing], towards)]] = 0
    return sky[found], direct


def _sphere(count: int) -> Float[np.ndarray, "count 3"]:
    """A Fibonacci lattice."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle, radius = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - z * z)
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], 1, dtype=np.float32)


def _gather_pattern(values: Float[np.ndarray, "h w"], surface: Surface) -> Float[np.ndarray, "h w"]:
    """Averages over one period of the pattern, without crossing creases or silhouettes."""
    depth = np.where(surface.hits.found, surface.hits.distance, np.float32(-1))
    facing = surface.normal @ np.array([1.0, 2.3, 4.9], np.float32)  # One number a direction.

    def alike(shift: int, axis: int) -> Bool[np.ndarray, "h w"]:
        near = np.abs(np.roll(depth, shift, axis) - depth) <= 0.15 * depth
        return near & (np.abs(np.roll(facing, shift, axis) - facing) < 0.9)

    for axis in (0, 1):
        total, count = values.copy(), np.ones_like(values)
        for shift in (-2, -1, 1):
            same = alike(shift, axis)
            total += np.roll(values, shift, axis) * same
            count += same
        values = total / count
    return values
