"""Reading a `Grid` off a facade's label map, and the few figures that make its style."""

import itertools

import numpy as np
from jaxtyping import Bool, Float

from urbanjax.urban.elements import CMP_ID, FLOOR, Boxes, find_boxes, groups, rhythm
from urbanjax.urban.facade_grids import BANDS, OPENINGS, ORNAMENTS, Box, Grid, Record, record
from urbanjax.urban.labels import Labels, resize_nearest

SHARED = ("door", "shop", "sill", "balcony", "cornice", "deco", "blind", "pillar", "molding")
STYLE_LENGTH = 3 + len(SHARED)
_PIXEL = 0.05  # Metres.
_SILL = 0.9  # Metres from a floor line up to its row of windows.


def read_grid(labels: Labels) -> tuple[Grid, Float[np.ndarray, " style"]] | None:
    """The grid and style of a map of CMP ids, or None if it has no rows of windows.

    The style has the usual width and height of a window, the usual bay, and the root of the share
    of the facade that each of `SHARED` takes.
    """
    if not (found := rhythm(find_boxes(labels == CMP_ID["window"], 9))):
        return None
    shape = (np.array(labels.shape) * FLOOR / found.floor / _PIXEL).round().astype(int)
    wall = _Wall(resize_nearest(labels, *shape.clip(1, 3000))[::-1])
    windows = wall.boxes("window", 0.15)
    if not len(windows):
        return None
    size = np.median(windows[:, 2:] - windows[:, :2], axis=0)
    windows = windows[windows[:, 3] - windows[:, 1] > 0.55 * size[1]]
    floors, (piers, margin) = _floor_lines(windows, wall.height), _piers(windows, wall.width)
    doors = wall.boxes("door", 0.8)
    cells = [
        [_cell(wall, (x0, y0, x1, y1), windows, doors) for x0, x1 in itertools.pairwise(piers)]
        for y0, y1 in itertools.pairwise(floors)
    ]
    grid = Grid(np.diff(floors), np.diff(piers), margin, _lines(wall, floors), np.array(cells))
    counts = np.bincount(labels.ravel(), minlength=13)
    shares = counts[[CMP_ID[name] for name in SHARED]] / counts[2:].sum()
    return grid, np.array([*size, np.median(grid.bays), *np.sqrt(shares)], np.float32)


class _Wall:
    """A label map whose first row is the lowest, measured in metres."""

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self.height, self.width = np.multiply(labels.shape, _PIXEL)

    def boxes(self, name: str, least: float) -> Boxes:
        return find_boxes(self._labels == CMP_ID[name], least / _PIXEL**2) * _PIXEL

    def part(self, name: str, box: Box) -> Bool[np.ndarray, "h w"]:
        left, low, right, high = (max(round(edge / _PIXEL), 0) for edge in box)
        return self._labels[low:high, left:right] == CMP_ID[name]


def _floor_lines(windows: Boxes, height: float) -> list[float]:
    rows = groups((windows[:, 1] + windows[:, 3]) / 2, 0.5)
    lines = [0.0]
    for sill in (np.median(windows[row, 1]) for row in rows):
        if sill - _SILL > lines[-1] + 2 and sill - _SILL < height - 2:
            lines.append(sill - _SILL)
    tops = windows[:, 3].max()
    return [*lines, min(height, max(tops, lines[-1] + 2) + 2.0)]  # What lies higher is a roof.


def _piers(windows: Boxes, width: float) -> tuple[list[float], float]:
    """Between the columns that most storeys share; and the margin beyond the outer bays."""
    middles, widths = (windows[:, 0] + windows[:, 2]) / 2, windows[:, 2] - windows[:, 0]
    axes: list[float] = []
    for column in sorted(groups(middles, 0.3), key=len, reverse=True):
        x = float(np.median(middles[column]))
        if all(abs(x - other) > max(np.median(widths) + 0.15, 1.15) for other in axes):
            axes.append(x)
    axes.sort()
    inner = [(a + b) / 2 for a, b in itertools.pairwise(axes)] or [axes[0] + 1.2]
    reach = abs(inner[0] - axes[0]), abs(inner[-1] - axes[-1])
    piers = [axes[0] - reach[0], *inner[: len(axes) - 1], axes[-1] + reach[1]]
    return piers, float(np.clip((piers[0] + width - piers[-1]) / 2, 0, 1))


def _runs(covered: Bool[np.ndarray, " n"]) -> Float[np.ndarray, "runs 2"]:
    return np.flatnonzero(np.diff(covered, prepend=False, append=False)).reshape(-1, 2) * _PIXEL


def _lines(wall: _Wall, floors: list[float]) -> Float[np.ndarray, "s fields"]:
    runs = _runs(wall.part("molding", (0, 0, wall.width, floors[-1])).mean(axis=1) > 0.3)
    nearest = np.abs(runs.mean(axis=1, keepdims=True) - floors).argmin(axis=1)
    lines = []
    for index, level in enumerate(floors[1:], 1):
        own = sorted(runs[nearest == index].tolist(), key=lambda run: run[0] - run[1])
        values = {f"band {band}": float(band < len(own)) for band in range(BANDS)}
        for band, (low, high) in enumerate(own[:BANDS]):
            values |= {
                f"band {band} level": (low + high) / 2 - level,
                f"band {band} size": high - low,
            }
        lines.append(record(values))
    return np.array(lines)


def _cell(wall: _Wall, room: Box, windows: Boxes, doors: Boxes) -> Record:
    def within(boxes: Boxes) -> Boxes:
        x, y = (boxes[:, :2] + boxes[:, 2:]).T / 2
        return boxes[(room[0] <= x) & (x < room[2]) & (room[1] <= y) & (y < room[3])]

    shop, kind, boxes = wall.part("shop", room), "window", within(windows)
    if room[1] == 0 and len(within(doors)):
        kind, boxes = "door", within(doors)[:1]
    elif room[1] == 0 and shop.size and shop.mean() > 0.2:
        corner = np.tile([max(room[0], 0), 0], 2)
        kind, boxes = "shop", find_boxes(shop, 9) * _PIXEL + corner
    if not len(boxes):
        return record({"opening": 0})
    tallest = boxes[np.argmax(boxes[:, 3] - boxes[:, 1])]
    boxes = boxes[(boxes[:, 1] < tallest[3]) & (boxes[:, 3] > tallest[1])]
    left, low, right, high = np.append(boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)).tolist()
    values = {
        "opening": OPENINGS.index(kind),
        "width": right - left,
        "height": high - low,
        "low": low - room[1],
        "shift": (left + right - room[0] - room[2]) / 2,
        "paired": kind == "window" and len(boxes) > 1,
    }
    for name, side in ORNAMENTS:
        sizes = _ornament(wall, name, side, (left, low, right, high), room)
        values[f"{name} {side}"] = sizes is not None
        for field, size in zip(("size", "gap", "overhang"), sizes or (), strict=False):
            values[f"{name} {side} {field}"] = size
    return record(values)


def _ornament(
    wall: _Wall, name: str, side: str, box: Box, room: Box
) -> tuple[float, float, float] | None:
    """The size, gap and overhang of the nearest patch of a class on one side of an opening."""
    left, low, right, high = box
    if name == "window" and room[1] > 0:
        return None
    # Each region is turned so that its rows lead away from the opening.
    if side == "beside":
        on_left = room[0] >= 0 and left > room[0]
        span = (room[0], left) if on_left else (right, room[2])
        region = wall.part(name, (span[0], room[1], span[1], room[3])).T[:: -1 if on_left else 1]
        start, length = low - room[1], high - low
    else:
        span = (high, high + 1.5) if side == "above" else (low - 1.6, low)
        region = wall.part(name, (room[0], span[0], room[2], span[1]))
        region = region[:: 1 if side == "above" else -1]
        start, length = left - max(room[0], 0), right - left
    middle = region[:, max(round((start + length / 4) / _PIXEL), 0) :][
        :, : round(length / 2 / _PIXEL)
    ]
    runs = _runs(middle.mean(axis=1) > 0.5) if middle.size else np.zeros((0, 2))
    if not len(runs) or runs[0][0] > {"sill": 0.4, "balcony": 0.5, "blind": 0.3}.get(name, 0.8):
        return None
    near, far = runs[0]
    across = region[round(near / _PIXEL) : round(far / _PIXEL)].mean(axis=0) > 0.5
    return far - near, near, (across.sum() * _PIXEL - length) / 2
