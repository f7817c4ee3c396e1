"""The mender's examples: facades with holes, each filled once by patches and then stored."""

import functools
import hashlib
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import grain
import jax
import numpy as np
from scipy import ndimage

from urbanjax.data.facades import find_splits, split_pairs
from urbanjax.data.label_files import load_labels
from urbanjax.data.pipeline import Cached, unpaired
from urbanjax.data.records import Example, Records
from urbanjax.data.shards import Shard, in_shards
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import load_image, resize
from urbanjax.solvers.filling import pieces
from urbanjax.solvers.filling.completion import complete_labels
from urbanjax.solvers.filling.holes import Mask, bounding_box
from urbanjax.solvers.filling.patches import search_patches
from urbanjax.urban.labels import CMP, resize_nearest
from urbanjax.urban.procedural.facades import draw_facade

_UNLABELLED = 0.15  # The share of holes that are filled without labels.


class UrbanjaxHoledFacades(Records):
    """`holes` versions of each facade, at about `size` pixels a side."""

    def __init__(self, source: str, size: int, holes: int) -> None:
        self._size, self._holes, digests = size, holes, []
        self._splits = None if source == "synthetic" else find_splits(local_folder(source))
        if self._splits:
            files = (read_bytes(a) + read_bytes(b) for a, b in self._splits.used)
            digests = [*(hashlib.sha1(x).hexdigest() for x in files), *self._splits.identity()]
        super().__init__([digests, size, holes])

    def features(self) -> dict[str, Any]:
        picture, plane = ((None, None, 3), np.uint8), ((None, None), np.uint8)
        offers = (None, 6), np.float32
        return {
            "photo": picture,
            "filled": picture,
            "hole": plane,
            "labels": plane,
            "offers": offers,
        }

    def shards(self, split: str) -> list[Shard]:
        items: Sequence[Any] = split_pairs(range(20), split)
        if self._splits:
            items = self._splits.part(split, split_pairs)
        holes = self._holes if split == "train" else 1
        return in_shards(functools.partial(_holed, size=self._size, holes=holes), items)


def _holed(item: Any, size: int, holes: int) -> Iterator[Example]:
    """`item` is a pair of files, or the seed of a drawn facade."""
    if isinstance(item, int):
        whole, classes = draw_facade(item, size, size)
    else:
        whole = load_image(item[0])
        classes = load_labels(item[1], CMP, np.zeros(whole.shape[:2], bool))
    rng = np.random.default_rng(zlib.crc32(whole.tobytes()))
    for _ in range(holes):
        # Between a square and the photo's own proportions.
        shape = np.array(classes.shape) / np.sqrt(classes.size)
        shape = size * shape ** rng.random() * np.exp(rng.uniform(-0.15, 0.2))
        height, width = shape.round().astype(int).tolist()
        photo, hole = resize(whole, width, height), draw_hole(rng, (height, width))
        labels = None
        if rng.random() >= _UNLABELLED:
            key = jax.random.key(rng.integers(2**31))
            labels = complete_labels(resize_nearest(classes, height, width), hole, key)
        found = search_patches(photo, hole, labels, scale=1)
        yield {
            "photo": photo,
            "filled": found.image,
            "hole": hole.astype(np.uint8),
            "labels": (np.zeros_like(hole) if labels is None else labels).astype(np.uint8),
            "offers": found.offers,
        }


def draw_hole(rng: np.random.Generator, shape: tuple[int, int]) -> Mask:
    """A rectangle or a blob, of an eighth to a half of the picture's side."""
    sides = np.sqrt(np.prod(shape)) * np.exp(rng.normal(-1.35, 0.22) + rng.normal(0, 0.15, 2))
    sides = np.clip(sides, 2, np.array(shape) // 2).astype(int)
    top, left = rng.integers(np.array(shape) - sides + 1)
    hole, part = np.zeros(shape, bool), np.ones(sides, bool)
    if rng.random() < 0.3:
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in sides), indexing="ij")
        waves = ndimage.gaussian_filter(rng.normal(size=sides), 3)
        edge = np.hypot(y, x) + 0.2 * waves / (waves.std() + 1e-9)
        part = edge <= max(0.95, edge.min())
    hole[top : top + sides[0], left : left + sides[1]] = part
    return hole


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """Endless windows on holes: what `pieces.gather` gives, and the `photo`, all in bytes."""
    source, size, holes = options["facades"], options["size"], options["holes"]
    records = UrbanjaxHoledFacades.open_named(
        split, [source], [size, holes], lambda: UrbanjaxHoledFacades(source, size, holes)
    )
    draw = functools.partial(_example, options=options)
    return unpaired(seed, (grain.MapDataset.source(Cached(records, 4000)), draw))


def _example(record: Example, rng: np.random.Generator, options: Any) -> Example:
    side, hole, count = options["crop"], record["hole"] > 0, options["pieces"]
    first, last = np.array([(span.start, span.stop - 1) for span in bounding_box(hole)]).T
    slack = np.maximum((last - first - 2 * side // 3) / 2, 0) + side / 10
    middle = (first + last) / 2 + slack * rng.uniform(-1, 1, 2)
    box = pieces.window([round(at - side / 2) for at in middle], side)
    # Some favourites are passed over, or a few thousand holes would soon be known by heart.
    moves = pieces.favourites(record["offers"], box, count + count // 3)
    moves = [moves[0], *(moves[1 + i] for i in rng.permutation(len(moves) - 1)[: count - 1])]
    example = pieces.gather(record["filled"], ~hole, record["labels"], record["offers"], moves, box)
    example["photo"], inside = pieces.STAY.fetch(record["photo"], box)
    example["inside"] = inside[..., None]
    gains = np.exp(options["tint"] * (rng.normal() + rng.normal(0, 0.3, 3))).astype(np.float32)
    if rng.random() < 0.5:
        example = {name: planes[..., ::-1, :] for name, planes in example.items()}
    return example | {"gains": gains}
