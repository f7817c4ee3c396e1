"""What the street painter is given: a panorama in flat colours, from a photo or from a mesh.

Its channels are the colours, six kinds, marks on what is much darker or brighter than its
surroundings, where the colours are finished already, the ground's elevation, and two of noise.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from PIL import Image
from scipy import ndimage

from urbanjax.geometry.cameras import Camera
from urbanjax.geometry.lighting import Surface, daylight
from urbanjax.geometry.rays import Hits, RayCaster
from urbanjax.views.finishes import smooth_noise
from urbanjax.views.surfaces import ID, KIND_OF, KINDS, Spots, Surfaces

Plane = Float[np.ndarray, "h w"]
Colours = Float[np.ndarray, "h w 3"]
CHANNELS, KIND_CHANNELS, KNOWN = 15, slice(3, 9), 11
BUILT_CHANNELS = slice(4, 7)  # Wall, window and ground.
GROUND_CHANNEL, MARK_CHANNELS = 6, slice(9, 11)
SHOWN = 0.75  # The share of a panorama's rows that is drawn: down to 45 degrees under the horizon.
_MARK = np.zeros(len(ID), np.float32)
_MARK[[ID["trim"], ID["dark trim"], ID["metal"]]] = 1, -0.7, -0.7
_NOISE_METRES = (0.5, 2.0)
_ALOFT = 0.3  # Radians: the elevation that all but the ground is given.
_SKY, _WALL, _WINDOW, _GROUND, _, _THING, _ROOF = range(len(KINDS))


class Flat(NamedTuple):
    """A view of a mesh before it has colours. `marks` go from -1 for dark to 1 for bright."""

    surface: Int[np.ndarray, "h w"]
    owner: Int[np.ndarray, "h w"]
    marks: Plane
    light: Plane
    noise: Float[np.ndarray, "h w 2"]


def draw(
    kinds: Int[np.ndarray, "h w"],
    colours: Colours,
    marks: Plane,
    elevation: Float[np.ndarray, "h 1"] | float,
    noise: Float[np.ndarray, "h w 2"],
) -> Float[np.ndarray, "h w 15"]:
    """`kinds` index `KINDS`, `colours` are in [-1, 1], and `elevation` is in radians."""
    planes = np.eye(len(KINDS), CHANNELS, 3, np.float32).take(kinds, axis=0)
    # A wall that knew the horizon's row would get the photos' bicycles and signs along it.
    elevation = np.where(kinds == _GROUND, elevation, _ALOFT)
    planes[..., :3], planes[..., 12], planes[..., 13:] = colours, elevation, noise
    planes[..., 9], planes[..., 10] = (-marks).clip(0), marks.clip(0)
    return planes


def reveal(
    drawing: Float[np.ndarray, "h w 15"], colours: Colours, known: Bool[np.ndarray, "h w"]
) -> None:
    """Shows finished `colours` where they are `known`, as PUT's partial texture does."""
    np.copyto(drawing[..., :3], colours, where=known[..., None])
    drawing[..., KNOWN] = known


def elevations(rows: Float[np.ndarray, " h"], height: int) -> Float[np.ndarray, "h 1"]:
    """Radians over the horizon, for rows of a panorama that is `height` pixels high."""
    return (np.pi * (0.5 - (rows[:, None] + 0.5) / height)).astype(np.float32)


def draw_flat(
    flat: Flat,
    table: Float[np.ndarray, "surfaces owners 3"],
    elevation: Float[np.ndarray, "h 1"] | float,
) -> Float[np.ndarray, "h w 15"]:
    """With the colours of `surfaces.colour_table`."""
    kinds, surface = KIND_OF[flat.surface], flat.surface
    glass, near_car = kinds == _WINDOW, ndimage.maximum_filter(surface == ID["paint"], 13)
    # In a photo's labels, a window takes in its frame and its bars, and a car its panes.
    window = ndimage.minimum_filter(ndimage.maximum_filter(glass & ~near_car, 7), 7)
    window = ndimage.maximum_filter(window, 3) & (_MARK[surface] != 0) | window & glass
    panes = glass & near_car
    kinds = np.select([window, panes, kinds == _ROOF], [_WINDOW, _THING, _WALL], kinds)
    colours = table[np.where(window & ~glass, ID["glass"], surface), flat.owner]
    # A narrow street is not as dark as its sky alone would make it, since its walls reflect.
    colours = ((colours + 1) * np.sqrt(flat.light[..., None], dtype=np.float32) - 1) * (
        kinds != _SKY
    )[..., None]
    kerbs = ndimage.maximum_filter(surface == ID["road"], 3) & (surface == ID["pavement"])
    marks = np.select([panes, kerbs], [np.float32(-1), np.float32(0.6)], flat.marks)
    return draw(kinds, colours, marks, elevation, flat.noise)


def flat_of(spots: Spots, position: Float[np.ndarray, "h w 3"], light: Plane) -> Flat:
    """The noise is fixed to the surface, so that all viewpoints get the same."""
    points = position[::2, ::2]
    noise = [smooth_noise(points.reshape(-1, 3) / np.float32(size)) for size in _NOISE_METRES]
    coarse = np.stack(noise, axis=-1).reshape(*points.shape[:2], 2)
    fine = (5 * (coarse - 0.5)).repeat(2, axis=0).repeat(2, axis=1)[: len(light), : light.shape[1]]
    return Flat(*spots, _MARK[spots.surface], light, fine * (spots.surface > 0)[..., None])


def render_flat(caster: RayCaster, camera: Camera, surfaces: Surfaces) -> tuple[Flat, Surface]:
    """The upper `SHOWN` of a panorama. Two rays a pixel keep thin frames from flickering."""
    shape = round(SHOWN * camera.height), camera.width
    centres = np.moveaxis(np.indices(shape, np.float32)[::-1], 0, -1) + np.float32(0.5)
    views = []
    for offset in (0.25, -0.25):
        origins, directions = camera.rays(centres + np.float32(offset))
        hits = caster.cast(origins, directions)
        position = origins + directions * np.where(hits.found, hits.distance, 0)[..., None]
        spots = np.zeros((2, *shape), np.uint8)
        spots[:, hits.found] = surfaces.at(hits.face[hits.found], position[hits.found])
        # Beyond the model's edge the ground goes on: no photo has sky under the horizon.
        spots[0, ~hits.found & (directions[..., 2] < 0)] = ID["pavement"]
        views.append(Spots(*spots))
    normal = caster.mesh.normals.take(hits.face, axis=0)
    normal[np.einsum("...i,...i", normal, directions) > 0] *= -1
    surface = Surface(hits, position, normal)
    flat = flat_of(views[1], position, _light(caster, surface))
    return flat._replace(marks=(flat.marks + _MARK[views[0].surface]) / 2), surface


def _light(caster: RayCaster, surface: Surface) -> Plane:
    """Near 1, and less in corners and under cars. It is soft, so half the size will do."""
    half = np.s_[::2, ::2]
    hits = Hits(*(values[half] for values in surface.hits))
    light = daylight(caster, Surface(hits, surface.position[half], surface.normal[half]))
    light = np.where(hits.found, 1.3 * light, np.float32(1.05))
    soft = Image.fromarray(ndimage.gaussian_filter(light, 0.8, mode=("nearest", "wrap")))
    return np.asarray(soft.resize(surface.position.shape[1::-1], Image.Resampling.BILINEAR))
