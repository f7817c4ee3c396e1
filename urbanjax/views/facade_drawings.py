"""What the facade painter is given: a label map in flat colours, and a style.

A style is a list of measurements of a photo, so it needs no encoder. It has the mean colour of
each of `GROUPS` in [-1, 1], each one's contrast, the wall's and the windows' grain across and
down, and the mean window's brightness on a grid of 4 x 3.
"""

import numpy as np
from jaxtyping import Array, Bool, Float

from urbanjax.pixels import to_levels, to_signed
from urbanjax.urban.elements import CMP_ID, Mask
from urbanjax.urban.labels import CMP, Labels, edge_distances
from urbanjax.views.conditioning import Picture

Style = Float[np.ndarray, " d"]
GROUPS = ("facade", "window", "door", "trim", "balcony", "blind", "shop")
COLOURS = 3 * len(GROUPS)  # How many numbers of a style are colours.
REACH = 40  # Pixels from an element's edge, beyond which all places are alike.
CLASS_CHANNELS = slice(3, 3 + len(CMP))
_NEAR_CHANNELS = slice(19, 23)
_CLEAR = 6  # Pixels from an element, within which its shadow and its surround may lie.
# By CMP's id. Cornices, sills, ornament, mouldings and pillars are all trim.
_GROUP = np.array([0, 0, *(GROUPS.index(n if n in GROUPS else "trim") for n in CMP.names[1:])])
# For a group that a photo lacks: its share of the wall's colour, what is added, and its contrast.
_USUAL = np.array(
    [
        (1, 0, 0, 0, 0.22),
        (0.25, 50, 52, 54, 0.5),
        (0.15, 48, 42, 38, 0.5),
        (1.02, 0, 0, 0, 0.25),
        (0.6, 20, 20, 20, 0.35),
        (0.55, 25, 28, 28, 0.3),
        (0.2, 52, 50, 48, 0.55),
    ]
)
_CELLS = (4, 3)
WALL_ROUGHNESS = [COLOURS, COLOURS + 7, COLOURS + 8]  # Where its contrast and its grain stand.
SHARPNESS = COLOURS + np.array([7, 8, 9, 10, 1])  # The wall's grain, the windows', their contrast.
# Which numbers of a style are the windows': their colour, contrast, grain and mean picture.
WINDOW_PARTS = np.isin(np.arange(COLOURS + 23), [3, 4, 5, COLOURS + 1, *range(COLOURS + 9, 99)])


def measure(photo: Picture, labels: Labels, known: Mask | None = None) -> Style:
    """The style of a photo at the painter's scale, with CMP ids, read only where `known`."""
    known = (labels != CMP_ID["background"]) & (True if known is None else known)
    group, tone = np.where(known, _GROUP[labels], -1), photo.mean(axis=-1, dtype=np.float32) + 8
    masks = [group == index for index in range(len(GROUPS))]
    wall = masks[0] if masks[0].any() else np.ones_like(known)
    colours = _USUAL[:, :1] * photo[wall].mean(axis=0) + _USUAL[:, 1:4]
    contrasts = _USUAL[:, 4].copy()
    for index, mask in enumerate(masks):
        if mask.sum() >= 100:
            colours[index] = photo[mask].mean(axis=0)
            contrasts[index] = tone[mask].std() / tone[mask].mean()
    windows = masks[1] if masks[1].any() else wall
    grain = [
        np.abs(np.gradient(np.pad(tone, 1, "edge"), axis=axis))[1:-1, 1:-1][mask].mean()
        / tone[mask].mean()
        for mask in (wall, windows)
        for axis in (1, 0)
    ]
    roughness = np.log(np.array([*contrasts, *grain]) + 0.01) - np.log([0.35] * 7 + [0.06] * 4)
    parts = to_signed(colours.clip(0, 255)).ravel(), roughness, _mean_window(tone, masks[1])
    return np.concatenate(parts, dtype=np.float32)


def graded(style: Style, gains: Float[np.ndarray, "3"]) -> Style:
    """The style of the same photo with its red, green and blue multiplied by `gains`."""
    colours = (to_levels(style[:COLOURS]).reshape(-1, 3) * gains).clip(0, 255)
    return np.concatenate([to_signed(colours).ravel(), style[COLOURS:]])


def draw(
    labels: Labels, style: Style, up: Float[np.ndarray, "h 1"], down: Float[np.ndarray, "h 1"]
) -> Float[np.ndarray, "h w 25"]:
    """Flat colours, the classes, each pixel's place in its element, and its place on the wall.

    Args:
        labels: CMP ids.
        style: From `measure`.
        up: Each row's metres over the wall's foot.
        down: Each row's metres under the wall's top.
    """
    table = np.zeros((len(CMP) + 1, 25), np.float32)
    table[:, :3] = style[:COLOURS].reshape(-1, 3)[_GROUP]
    table[1:, CLASS_CHANNELS] = np.eye(len(CMP))
    planes = table.take(labels, axis=0)
    distances = np.minimum(edge_distances(labels), REACH)
    spans = distances[::2] + distances[1::2]
    places, sizes = (distances[::2] - distances[1::2]) / spans, np.log(spans) - 3
    geometry = np.concatenate([places, sizes / 2, _nearness(distances)])
    planes[..., 15:23] = np.moveaxis(geometry, 0, -1)
    planes[..., 23], planes[..., 24] = 2 * np.exp(-up.clip(0) / 2.5), np.exp(-down.clip(0) / 1.5)
    return planes


def open_wall(drawing: Float[Array, "... 25"]) -> Bool[Array, "... 1"]:
    """Where a drawing shows wall that is clear of all elements."""
    wall = drawing[..., CLASS_CHANNELS][..., CMP.names.index("facade"), None] > 0
    return wall & (drawing[..., _NEAR_CHANNELS] < _nearness(_CLEAR)).all(axis=-1, keepdims=True)


def _nearness(pixels: Float[np.ndarray, "..."] | int) -> Float[np.ndarray, "..."]:
    return 2 / (1 + np.square(pixels / 2))


def _mean_window(tone: Float[np.ndarray, "h w"], windows: Mask) -> Float[np.ndarray, " cells"]:
    if not windows.any():
        return np.zeros(np.prod(_CELLS))
    left, right, above, below = edge_distances(windows)[:, windows]
    row, column = above / (above + below) * _CELLS[0], left / (left + right) * _CELLS[1]
    cell, count = row.astype(int) * _CELLS[1] + column.astype(int), int(np.prod(_CELLS))
    excess = np.bincount(cell, tone[windows] / tone[windows].mean() - 1, count)
    return 3 * excess / (np.bincount(cell, None, count) + 1)
