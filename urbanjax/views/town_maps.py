"""A town as the flow network sees it: two continuous fields, and a few figures of its district.

A height map jumps at every wall, so it is hard to learn and to resample. Its `Fields` do not.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.urban.heightmaps import Heights, pitched

# Metres into the nearest footprint, negative outside; and the roofs' height, continued outwards.
Fields = Float[np.ndarray, "h w 2"]
CHANNELS = 2
_REACH = 4.0  # Metres from a wall at which both fields level off.
_LOWEST = 1.5  # Metres. What is lower is ground.


class District(NamedTuple):
    """What the network is told of a tile.

    Attributes:
        density: The built share of the ground.
        height: The median of the roofs, in metres.
        depth: Twice the built area over the length of its walls: about a building's depth.
        pitched: The share of the roofs that slope evenly.
        rows: From -1, where all walls run down the tile, to 1, where they run across it.
    """

    density: float
    height: float
    depth: float
    pitched: float
    rows: float

    @classmethod
    def of(cls, fields: Fields, pixel_size: float) -> "District":
        built = fields[..., 0] > 0
        if not built.any():
            return cls(0.0, 3.0, 3.0, 0.0, 0.0)
        across, down = (float(np.diff(built, axis=axis).sum()) for axis in (0, 1))
        walls = max(across + down, 1.0)
        return cls(
            float(built.mean()),
            max(float(np.median(fields[built, 1])), 3.0),
            float(2 * built.sum() * pixel_size / walls),
            float(pitched(fields[..., 1], pixel_size)[built].mean()),
            (across - down) / walls,
        )

    def code(self) -> Float[np.ndarray, "5"]:
        """The figures, each brought to a spread of about 1."""
        height, depth = np.log(self.height / 8), np.log(self.depth / 7)
        values = 8 * self.density - 2, 2 * height, 2 * depth, 6 * self.pitched - 1, 4 * self.rows
        return np.array(values, np.float32)


def fields_of(above: Heights, pixel_size: float) -> Fields:
    """From heights over the ground, in metres."""
    built = above > _LOWEST
    if not built.any():
        return np.stack([np.full_like(above, -_REACH), np.zeros_like(above)], axis=-1)
    outside, nearest = ndimage.distance_transform_edt(~built, pixel_size, return_indices=True)
    inside = ndimage.distance_transform_edt(built, pixel_size)
    distance = np.where(built, inside - pixel_size / 2, pixel_size / 2 - outside)
    # Far from any wall the nearest roof means nothing, and would only be more to learn.
    fade = (1.6 * (1 + distance / _REACH)).clip(0, 1)
    planes = distance.clip(-_REACH, _REACH), above[tuple(nearest)] * fade
    return np.stack(planes, axis=-1, dtype=np.float32)


def encode(fields: Fields, district: District) -> Fields:
    """Fields with a spread of about 1. Heights are relative to the district's, and have no cap."""
    heights = 4 * np.arcsinh(fields[..., 1] / (2 * district.height)) - 0.9
    return np.stack([fields[..., 0] / 2.5 + 0.6, heights], axis=-1, dtype=np.float32)


def decode(encoded: Float[Any, "h w 2"], district: District) -> Float[Any, "h w 2"]:
    """The inverse of `encode`, for NumPy or JAX."""
    xp = encoded.__array_namespace__()
    heights = 2 * district.height * xp.sinh((encoded[..., 1] + 0.9) / 4)
    return xp.stack([(encoded[..., 0] - 0.6) * 2.5, heights], axis=-1, dtype=np.float32)


def halved(fields: Float[Any, "h w 2"]) -> Float[Any, "H W 2"]:
    """On pixels of twice the size, for NumPy or JAX."""
    return (fields[::2, ::2] + fields[1::2, ::2] + fields[::2, 1::2] + fields[1::2, 1::2]) / 4


def is_built(encoded: Float[Any, "*n 2"]) -> Bool[Any, " *n"]:
    return encoded[..., 0] > 0.6
