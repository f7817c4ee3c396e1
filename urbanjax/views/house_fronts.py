"""The windows, doors and shops that a street painter is shown on a blank wall. Rules draw them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.views.finishes import draw

Metres = Float[np.ndarray, " n"]
Keys = Int[np.ndarray, " n"]


class OnWall(NamedTuple):
    """Points `x` along and `z` up their walls, each wall's size to its eaves, and its key."""

    x: Metres
    z: Metres
    width: Metres
    height: Metres
    key: Keys


def divide(at: Metres, length: Metres, about: Metres) -> tuple[Metres, Metres, Metres]:
    """Cuts a length into equal parts: the part at `at`, the place in it, and its size."""
    count = np.maximum(np.round(length / about), 1)
    size = length / count
    index = np.floor(at / size).clip(0, count - 1)
    return index, at - index * size, size


def sketch(wall: OnWall) -> tuple[dict[str, Bool[np.ndarray, " n"]], Keys]:
    """Where each surface lies, the frontmost first; and a key for each point's house or window."""
    z, height = wall.z, wall.height
    house, x, width = divide(wall.x, wall.width, 5.5 + 4 * draw(wall.key, 0))
    key = wall.key + house.astype(np.int64)
    # One hash gives several of a house's traits, since hashing is most of the work here.
    a, b, c = (draw(key, stream) for stream in (1, 2, 3))
    spacing, tall, wide, ground, pattern = a, b, c, a * 61 % 1, b * 61 % 1
    frame, lintel, band, cornice = c * 61 % 1, a * 977 % 1, b * 977 % 1, c * 977 % 1
    floor, up, storey = divide(z, height - 0.45, 2.9 + 0.6 * tall)
    first = floor == 0
    shop = first & (ground < 0.3) & (height > 5)
    bay, along, step = divide(x - 0.25, width - 0.5, 1.65 + 0.9 * spacing)
    door = first & (bay == np.floor(2 * pattern) * np.round((width - 0.5) / step - 1))

    half = np.where(shop & ~door, step / 2 - 0.03, np.minimum(step * (0.24 + 0.13 * wide), 0.9))
    half = np.where(door, np.minimum(half, 0.58), half)
    sill = np.select([door, shop], [0.1, 0.5], storey * (0.24 + 0.025 * np.minimum(floor, 3)))
    head = np.minimum(storey - np.where(shop, 0.65, 0.35), sill + np.where(door, 2.6, 2.3))
    across, attic = np.abs(along - step / 2), z > height
    across = np.where(attic, np.abs(wall.x - wall.width / 2), across)
    up, sill, head = np.where(attic, (z - height, 0 * z + 0.3, 0 * z + 1.5), (up, sill, head))
    half = np.where(attic, 0.45, half)
    inside = np.minimum(half - across, np.minimum(up - sill, head - up))

    level = (up - sill) / (head - sill)
    over_transom = (level - np.where((pattern < 0.25) & ~door, 0.5, 0.73)) * (head - sill)
    mullion = (pattern > 0.55) & (across < 0.035) & (over_transom < 0)
    muntins = (pattern < 0.15) & (
        np.minimum(np.abs(across - half / 3), np.abs(level % 0.5 - 0.25) * 1.8) < 0.016
    )
    bars = (np.abs(over_transom) < 0.035) | ((mullion | muntins) & ~door & ~shop)
    pane = (inside > 0.055 + 0.06 * frame) & ~bars
    near = (across < half + 0.06) & ~shop
    ledges = near & (
        (np.abs(up - sill + 0.04) < 0.05) | ((lintel < 0.3) & (np.abs(up - head - 0.14) < 0.1))
    )
    bands = (
        (band < 0.25)
        & ~first
        & ~attic
        & (np.minimum(np.abs(up - sill + 0.05), np.abs(up - head)) < 0.05)
    )
    eaves = (cornice < 0.75) & ~attic & (z > height - 0.12 - 0.5 * cornice)
    dark = (frame < 0.12) | (shop & (frame < 0.6))
    surfaces = {
        "door": pane & door & (over_transom < 0),
        "glass": pane,
        "dark trim": ((inside > 0) & dark) | ((x < 0.09) & (lintel > 0.4) & ~attic),
        "trim": (inside > 0) | ledges | bands | eaves,
        "sign": shop & (up > head + 0.08) & (np.minimum(x, width - x) > 0.3),
        "plinth": z < np.where((ground < 0.5) & (height > 5), storey, 0.3 + 0.6 * tall),
    }
    # Curtains and reflections make some windows unlike their neighbours.
    window = key * 8191 + (floor * 64 + bay).astype(np.int64)
    return surfaces, np.where(pane & (draw(window, 4) < 0.5), window, key)
