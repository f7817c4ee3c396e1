"""House fronts seen square on, as an atlas holds them: cut from panoramas, and sketched."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.urban.labels import Labels
from urbanjax.views import street_drawings
from urbanjax.views.conditioning import Picture
from urbanjax.views.finishes import draw
from urbanjax.views.house_fronts import OnWall, sketch
from urbanjax.views.street_drawings import Flat, elevations
from urbanjax.views.surfaces import ID, KINDS, OWNERS, Spots

_BUILT = [KINDS.index("wall"), KINDS.index("window")]
_SECTORS, _BINS = 12, 90  # Of the full circle, and of the half circle of a wall's bearings.
_AGREED = 0.2  # The least share of a sector's edges that must point to one wall.
_ASKEW = np.radians(55)  # A wall that is seen at more of a slant has too few pixels.


def wall_bearings(photo: Picture, built: Bool[np.ndarray, "h w"]) -> Iterator[tuple[float, float]]:
    """The middle of each sector that shows a wall, and the way square onto that wall, in radians.

    A level line on a wall at bearing a follows tan(elevation) = c cos(bearing - a). So each edge
    votes for an a by its slope. `photo` holds the upper rows of a level panorama.
    """
    height, width = built.shape
    grey = np.log(photo.mean(axis=-1, dtype=np.float32) + 20)
    right, down = (
        ndimage.gaussian_filter(grey, 1.0, order, mode=("nearest", "wrap"))
        for order in ((0, 1), (1, 0))
    )
    up = elevations(np.arange(height), width // 2)
    bearing = np.broadcast_to(2 * np.pi * (np.arange(width) + 0.5) / width, built.shape)
    askew = (np.arctan2(right, -down * np.sin(2 * up) / 2) + np.pi / 2) % np.pi - np.pi / 2
    votes = np.hypot(right, down) * (built & (up > 0.12) & (up < 1) & (np.abs(askew) < 1.2))
    bins = ((bearing - askew) / np.pi * _BINS).astype(int) % _BINS
    for sector, columns in enumerate(np.array_split(np.arange(width), _SECTORS)):
        counts = np.bincount(bins[:, columns].ravel(), votes[:, columns].ravel(), _BINS)
        near = 5 * ndimage.uniform_filter1d(counts, 5, mode="wrap")
        best = ndimage.gaussian_filter1d(counts, 1.2, mode="wrap").argmax()
        middle = 2 * np.pi * (sector + 0.5) / _SECTORS
        turn = (middle - (best + 0.5) * np.pi / _BINS + np.pi / 2) % np.pi - np.pi / 2
        shown = built[: width // 4, columns].mean() > 0.2
        if shown and near[best] > _AGREED * counts.sum() and abs(turn) < _ASKEW:
            yield middle, middle - turn


def rectified(photo: Picture, kinds: Labels) -> Iterator[tuple[Picture, Labels]]:
    """The walls of a panorama, each on a plane of its own direction, and their `kinds`."""
    width = photo.shape[1]
    for middle, square in wall_bearings(photo, np.isin(kinds, _BUILT)):
        slant = np.cos(middle - square)
        # In wall distances: about a panorama's pixel at the middle, since more would be blur.
        step = 1.15 * 2 * np.pi / width / slant**1.5
        x = np.tan(middle - square) + step * np.arange(-width // 12, width // 12)
        z = step * np.arange(width * 5 // 32, -width // 20, -1)[:, None]
        rows = (0.5 - np.arctan(z / np.hypot(x, 1)) / np.pi) * width / 2 - 0.5
        columns = (square + np.arctan(x)) / (2 * np.pi) * width - 0.5
        at = np.broadcast_arrays(rows.clip(0, len(photo) - 1), columns)
        planes = [
            ndimage.map_coordinates(plane, at, np.float32, mode="grid-wrap")
            for plane in np.moveaxis(photo, -1, 0)
        ]
        yield (
            np.dstack(planes).round().clip(0, 255).astype(np.uint8),
            ndimage.map_coordinates(kinds, at, order=0, mode="grid-wrap"),
        )


def sketched(side: int, rng: np.random.Generator) -> Flat:
    """A square of a blank wall with its sketched windows, between the ground and the sky."""
    pixel, width, height = rng.uniform(0.05, 0.09), rng.uniform(4, 30), rng.uniform(5, 18)
    left, foot = rng.uniform(0, width), rng.uniform(-1.5, max(height + 1 - side * pixel, -1))
    z, x = np.mgrid[side:0:-1, :side].reshape(2, -1) * pixel + [[foot], [left]]
    sizes = np.full_like(x, width), np.full_like(x, height)
    key = 1009 * (rng.integers(2**30) + (x // width).astype(np.int64))
    found, owner = sketch(OnWall(x % width, z, *sizes, key))
    found = {"pavement": z < 0, "sky": z > height} | found
    surface = np.select([*found.values()], [ID[name] for name in found], ID["wall"])
    spots = (v.reshape(side, side).astype(np.uint8) for v in (surface, draw(owner, 12) * OWNERS))
    position: Float[np.ndarray, "h w 3"] = np.stack([x, 0 * x + rng.uniform(0, 999), z], axis=-1)
    light = np.ones((side, side), np.float32)
    return street_drawings.flat_of(Spots(*spots), position.reshape(side, side, 3), light)
