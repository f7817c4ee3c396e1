"""Label maps of facades: their classes, and where each pixel lies within its element.

A label map holds class ids. An index map holds positions in a `Palette`, and -1 where unknown.
"""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8
from scipy import ndimage

from urbanjax.errors import InputError

Labels = Int[np.ndarray, "h w"]
GUIDE_CHANNELS = 12
_BINS = 16  # Along each side of a class's template.
_EDGE_REACH = 24.0  # Pixels from an element's edge, beyond which all places are alike.


@dataclasses.dataclass(frozen=True)
class Palette:
    """The classes of a label map: an id, a name and an RGB colour each."""

    ids: tuple[int, ...]
    names: tuple[str, ...]
    colours: tuple[tuple[int, ...], ...]

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def wall(self) -> int | None:
        """The id of the class named `wall` or `facade`."""
        named = zip(self.ids, self.names, strict=True)
        return next((id_ for id_, name in named if name.lower() in ("wall", "facade")), None)

    def indices(self, labels: Labels) -> Labels:
        """Positions in this palette, and -1 for ids that it lacks."""
        order = np.argsort(self.ids)
        found = order[np.searchsorted(self.ids, labels, sorter=order).clip(max=len(self) - 1)]
        return np.where(np.array(self.ids)[found] == labels, found, -1).astype(np.int32)

    def check(self, labels: Int[np.ndarray, "*shape"], name: object) -> None:
        unknown = np.setdiff1d(labels, self.ids)
        if len(unknown):
            raise InputError(
                f"{name}: has the unknown label value {unknown[0]}; the classes are "
                f"{', '.join(map(str, self.ids))}; relabel it, or mask those pixels"
            )

    def paint(self, labels: Labels) -> UInt8[np.ndarray, "h w 3"]:
        """Unknown ids are black."""
        return np.array([*self.colours, (0, 0, 0)], np.uint8)[self.indices(labels)]


_CMP = {
    "background": (0, 0, 170),
    "facade": (0, 0, 255),
    "window": (0, 85, 255),
    "door": (0, 170, 255),
    "cornice": (0, 255, 255),
    "sill": (85, 255, 170),
    "balcony": (170, 255, 85),
    "blind": (255, 255, 0),
    "deco": (255, 170, 0),
    "molding": (255, 85, 0),
    "pillar": (255, 0, 0),
    "shop": (170, 0, 0),
}
# The classes of the CMP Facade Database (Tylecek and Sara 2013).
CMP = Palette(tuple(range(1, 13)), tuple(_CMP), tuple(_CMP.values()))


def _palette(**colours: tuple[int, int, int]) -> Palette:
    return Palette(tuple(range(len(colours))), tuple(colours), tuple(colours.values()))


LAYOUT = _palette(wall=(0, 0, 255), window=(0, 255, 0), door=(255, 0, 0))
PANES = _palette(frame=(255, 0, 0), glass=(0, 0, 255))
ROOF = _palette(
    flat=(255, 0, 0),
    pitched=(0, 255, 255),
    edge=(255, 0, 255),
    chimney=(255, 200, 0),
    skylight=(0, 0, 255),
)
# What a street photo shows. A thing is a vehicle or a person, and the rig is what bears the camera.
SCENE = _palette(
    sky=(110, 170, 240),
    building=(200, 90, 70),
    ground=(120, 120, 120),
    plant=(60, 170, 60),
    thing=(250, 210, 0),
    rig=(150, 0, 200),
)


def check_size(name: object, shape: tuple[int, ...], photo: tuple[int, ...]) -> None:
    if shape[:2] != photo[:2]:
        raise InputError(
            f"{name}: is {shape[1]}x{shape[0]} pixels, but its photo is {photo[1]}x{photo[0]}; "
            "save both at one size (labels and masks with nearest-neighbour scaling)"
        )


def resize_nearest(values: np.ndarray, height: int, width: int) -> np.ndarray:
    """Takes the pixel under each new pixel's centre, for any dtype."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(values.shape, (height, width), strict=False)
    )
    return values[rows][:, columns]


def edge_distances(labels: Labels) -> Float[np.ndarray, "4 h w"]:
    """Pixels from each centre to where its class ends: leftwards, rightwards, up and down."""

    def leftwards(x: Labels) -> np.ndarray:
        columns = np.arange(x.shape[1], dtype=np.int32)
        starts = np.zeros(x.shape, np.int32)
        starts[:, 1:] = (x[:, 1:] != x[:, :-1]) * columns[1:]
        return columns - np.maximum.accumulate(starts, axis=1)

    sides = [
        leftwards(labels),
        leftwards(labels[:, ::-1])[:, ::-1],
        leftwards(labels.T).T,
        leftwards(labels.T[:, ::-1])[:, ::-1].T,
    ]
    return np.array(sides, np.float32) + 0.5


def class_templates(
    image: Float[np.ndarray, "h w 3"], indices: Labels, distances: np.ndarray, classes: int
) -> Float[np.ndarray, "classes bins bins 4"]:
    """The mean element of each class, such as the mean window, on a small square.

    The fourth channel says how many pixels stand behind the colour, from 0 (none) to 1. A class
    that is absent has the picture's mean colour.
    """
    cells = _cells(indices + 1, _places(distances)).ravel()
    size = (classes + 1) * _BINS**2
    sums = [np.bincount(cells, image[..., c].ravel(), size) for c in range(3)]
    table = np.stack([*sums, np.bincount(cells, minlength=size)], axis=-1)
    table = table.reshape(-1, _BINS, _BINS, 4)[1:].astype(np.float32)
    by_class = table.sum(axis=(1, 2), keepdims=True)
    mean = by_class.sum(axis=0)[..., :3] / max(by_class[..., 3].sum(), 1)
    # Each estimate falls back on a smoother one where it has few pixels.
    broad, sharp = (ndimage.gaussian_filter(table, (0, s, s, 0)) for s in (2.0, 0.5))
    for level, doubt in ((by_class, 1e-3), (broad, 0.1), (sharp, 1.0)):
        mean = (level[..., :3] + doubt * mean) / (level[..., 3:] + doubt)
    return np.concatenate([mean, broad[..., 3:] / (broad[..., 3:] + 1)], axis=-1)


def guide(
    indices: Labels, distances: np.ndarray, templates: Float[np.ndarray, "classes bins bins 4"]
) -> Float[np.ndarray, "h w 12"]:
    """The templates stretched over the elements of `indices`, then eight channels of geometry."""
    places = _places(distances)
    sizes = np.log(distances[::2] + distances[1::2]) / 2 - 1.5
    geometry = np.concatenate([2 * places - 1, sizes, 2 * np.exp(-distances / 3)])
    # Enlarging the templates once is cheaper than interpolating at every pixel.
    enlarge = ndimage.zoom(
        np.eye(_BINS, dtype="f4"), (4, 1), order=1, mode="nearest", grid_mode=True
    )
    fine = enlarge @ (enlarge @ templates).swapaxes(1, 2)
    painted = fine.swapaxes(1, 2).reshape(-1, 4)[_cells(indices, places, len(enlarge))]
    # Far from every edge, a place within the element means nothing, and would show as streaks.
    weights = templates[..., 3:] + 1e-6
    means = (templates * weights).sum(axis=(1, 2)) / weights.sum(axis=(1, 2))
    far = 1 - np.exp(-np.square(distances.min(axis=0) / 10))[..., None]
    painted += far * (means[indices] - painted)
    return np.concatenate([painted, np.moveaxis(geometry, 0, -1)], axis=-1, dtype=np.float32)


def along_rows(
    guide: Float[np.ndarray, "h w 12"],
    image: Float[np.ndarray, "h w 3"],
    indices: Labels,
    known: Bool[np.ndarray, "h w"],
    distances: np.ndarray,
) -> Float[np.ndarray, "h w 12"]:
    """The `guide` of a rectified photo, corrected by the `known` pixels of each row.

    A storey's windows are more alike than a facade's, and a cornice runs level. So a pixel gains
    the mean error of those in its row that have its class, and its place across the element.
    The fourth channel rises by up to 1 with the number of such pixels.
    """
    classes, across = indices.max() + 2, (_places(distances)[0] * _BINS).astype(np.int32)
    lines = np.arange(len(indices))[:, None] * classes + indices + 1
    cells = (lines * _BINS + across)[known]
    errors, size = (image - guide[..., :3])[known], len(indices) * classes * _BINS
    sums = [np.bincount(cells, values, size) for values in (*errors.T, None)]
    table = np.stack(sums, axis=-1, dtype=np.float32).reshape(-1, _BINS, 4)
    whole = table.sum(axis=1, keepdims=True)
    near = ndimage.convolve1d(table, [0.25, 1, 0.25], axis=1, mode="constant")
    mean = (near[..., :3] + whole[..., :3] / (whole[..., 3:] + 2)) / (near[..., 3:] + 1)
    changes = np.concatenate([mean, near[..., 3:] / (near[..., 3:] + 1)], axis=-1)
    corrected = guide.copy()
    corrected[..., :4] += changes[lines, across]
    corrected[..., :3] = corrected[..., :3].clip(-1, 1)
    return corrected


def _places(distances: np.ndarray) -> Float[np.ndarray, "2 h w"]:
    """Across and down within the element, from 0 to 1; large ones stretch in their middle."""
    near = 1 - np.exp(distances / np.float32(-_EDGE_REACH))
    return near[::2] / (near[::2] + near[1::2])


def _cells(indices: Labels, places: np.ndarray, bins: int = _BINS) -> Labels:
    across, down = (places * bins).astype(np.int32)
    return (indices * bins + down) * bins + across
