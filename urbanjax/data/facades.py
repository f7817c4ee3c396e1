"""SEAN's examples: photos of facades with their label maps."""

import functools
import hashlib
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import grain
import numpy as np
from PIL import Image
from scipy import ndimage

from urbanjax.data.label_files import load_labels, load_palette
from urbanjax.data.pipeline import Cached, unpaired
from urbanjax.data.records import Example, Records
from urbanjax.data.scenes_in_photos import occluders_in, odd_patches, scene_labeller
from urbanjax.data.shards import Shard, in_shards
from urbanjax.data.splits import Splits, by_split
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.pixels import to_signed
from urbanjax.progress import log, track
from urbanjax.urban import labels as layout
from urbanjax.urban.labels import CMP, Palette, resize_nearest
from urbanjax.urban.procedural.facades import draw_facade

T = TypeVar("T")
Pair = tuple[Path, Path]
_PHOTO_FOLDERS = ("images", "photos")
_HEADROOM = 1.3  # Records are this much larger than `size`, for the jitter of scale.


def palette_of(options: Any) -> Palette:
    return load_palette(Path(options["palette"]).expanduser()) if options["palette"] else CMP


def open_facades(options: Any, split: str) -> Sequence[Example]:
    """`image` and `labels` (class ids); `options` is the `data` part of `configs/sean.py`."""
    size, palette = round(options["size"] * _HEADROOM), palette_of(options)
    if options["facades"] == "synthetic":
        if palette != CMP:
            raise InputError("config.data.palette: needs your own label maps; set data.facades too")
        log.info("Facades for %s: synthetic, drawn procedurally", split)
        return UrbanjaxDrawnFacades(size).open(split)

    def make() -> Records:
        folder = local_folder(options["facades"])
        builder = UrbanjaxLabelledFolder if (folder / "labels").is_dir() else UrbanjaxCmp
        return (UrbanjaxMaskedFacades if masked else builder)(folder, size, palette)

    masked = bool(options.get("masked"))
    named = [size, palette.ids, palette.colours, *["masked"] * masked]
    return UrbanjaxCmp.open_named(split, [options["facades"]], named, make)


def split_pairs(pairs: Sequence[T], split: str) -> list[T]:
    """Every tenth by name is for validation. A single pair serves both splits."""
    chosen = [pair for i, pair in enumerate(pairs) if (i % 10 == 0) == (split == "validation")]
    return chosen or list(pairs)


def find_pairs(folder: Path) -> list[Pair]:
    """Photos and their label maps, in either layout."""
    builder = UrbanjaxLabelledFolder if (folder / "labels").is_dir() else UrbanjaxCmp
    return builder.pairs(folder)


def find_splits(folder: Path) -> Splits[Pair]:
    """`find_pairs`, sorted by any `train/`, `validation/` and `test/`."""
    return by_split(folder, find_pairs(folder), operator.itemgetter(0))


class _Facades(Records):
    def features(self) -> dict[str, Any]:
        return {"image": ((None, None, 3), np.uint8), "labels": ((None, None), np.uint16)}


class UrbanjaxCmp(_Facades):
    """The layout of the CMP Facade Database: `NAME.jpg` beside its labels, `NAME.png`.

    Any folder within it, such as `train/`, may also have the layout of `UrbanjaxLabelledFolder`.
    """

    def __init__(self, folder: Path, size: int, palette: Palette) -> None:
        self._splits = by_split(folder, self.pairs(folder), operator.itemgetter(0))
        self._size, self._palette = size, palette
        digests = [
            hashlib.sha1(read_bytes(photo) + read_bytes(labels)).hexdigest()
            for photo, labels in track(self._splits.used, "Reading")
        ]
        super().__init__([digests, size, palette.ids, palette.colours, *self._splits.identity()])

    @staticmethod
    def pairs(folder: Path) -> list[Pair]:
        paths, nested = _in_labelled_folders(folder)
        maps = {path.with_suffix(""): path for path in paths if path.suffix.lower() == ".png"}
        photos = [path for path in paths if path.suffix.lower() != ".png"]
        if not (photos or nested):
            raise InputError(
                f"{folder}: holds no photos with label maps; "
                "put NAME.jpg beside NAME.png, or use the folders images/ and labels/"
            )
        return _paired({photo: photo.with_suffix("") for photo in photos}, maps) + nested

    def shards(self, split: str) -> list[Shard]:
        load = functools.partial(self._load, size=self._size, palette=self._palette)
        return in_shards(load, self._splits.part(split, split_pairs))

    @staticmethod
    def _load(pair: Pair, size: int, palette: Palette) -> Iterator[Example]:
        image = load_image(pair[0])
        labels = load_labels(pair[1], palette, np.zeros(image.shape[:2], bool))
        yield {
            "image": resize(image, size, size),
            "labels": resize_nearest(labels, size, size).astype(np.uint16),
        }


class UrbanjaxLabelledFolder(UrbanjaxCmp):
    """`images/NAME.*` (or `photos/`) with `labels/NAME.*`, indexed or coloured."""

    @staticmethod
    def pairs(folder: Path) -> list[Pair]:
        others, pairs = _in_labelled_folders(folder)
        if not pairs:
            raise InputError(f"{folder}: has labels/ but no photos; put them in images/")
        if others:
            log.warning(
                "%s: lies outside images/ and labels/, and is left out (%d such in all)",
                *(others[0], len(others)),
            )
        return pairs


class UrbanjaxMaskedFacades(UrbanjaxCmp):
    """In either layout, with what is `hidden` by trees, cars, people and signs: model-labelled."""

    pairs = staticmethod(find_pairs)

    def features(self) -> dict[str, Any]:
        return super().features() | {"hidden": ((None, None), np.uint8)}

    @staticmethod
    def _load(pair: Pair, size: int, palette: Palette) -> Iterator[Example]:
        for example in UrbanjaxCmp._load(pair, size, palette):
            image, wall = example["image"], example["labels"] == palette.wall
            hidden = ndimage.maximum_filter(occluders_in(image, scene_labeller()), 5)
            hidden |= odd_patches(image, wall & ~hidden)
            yield example | {"hidden": hidden.astype(np.uint8)}


class UrbanjaxDrawnFacades(_Facades):
    """Procedural stand-ins, so that every config just runs."""

    def __init__(self, size: int) -> None:
        self._size = size
        super().__init__([size])

    def examples(self, split: str) -> Iterator[Example]:
        for seed in track(range(20, 200) if split == "train" else range(20), "Drawing facades"):
            image, labels = draw_facade(seed, self._size, self._size)
            yield {"image": image, "labels": labels.astype(np.uint16)}


def _in_labelled_folders(folder: Path) -> tuple[list[Path], list[Pair]]:
    """The other pictures below `folder`, and the pairs of each `images/` beside a `labels/`."""
    others: list[Path] = []
    photos: dict[Path, Path] = {}
    maps: dict[Path, Path] = {}
    is_labelled = functools.cache(
        lambda root: (root / "labels").is_dir() and any((root / n).is_dir() for n in _PHOTO_FOLDERS)
    )
    for path in list_images(folder):
        parts = path.relative_to(folder).with_suffix("").parts
        for depth, part in enumerate(parts[:-1]):
            root = folder.joinpath(*parts[:depth])
            if part in (*_PHOTO_FOLDERS, "labels") and is_labelled(root):
                name = root.joinpath(*parts[depth + 1 :])
                if part != "labels":
                    photos[path] = name
                elif maps.setdefault(name, path) != path:
                    raise InputError(f"{path}: labels the photo of {maps[name].name}; remove one")
                break
        else:
            others.append(path)
    return others, _paired(photos, maps)


def _paired(names: dict[Path, Path], maps: dict[Path, Path]) -> list[Pair]:
    """`names` has each photo's name, and `maps` the label map of each name."""
    for photo, name in names.items():
        if name not in maps:
            raise InputError(f"{photo}: has no label map; add {photo.stem}.png or remove the photo")
    if unused := sorted(maps.keys() - names.values()):
        log.warning(
            "%s: is taken for a label map but has no photo, and is left out (%d such in all); "
            "photos in PNG need the folders images/ and labels/",
            *(maps[unused[0]], len(unused)),
        )
    return [(photo, maps[name]) for photo, name in names.items()]


def dataset(options: Any, split: str, seed: int, guided: bool = True) -> grain.MapDataset:
    """Endless crops (`image`, `labels`; if `guided`, `guide`), with whole facades as styles."""
    facades = grain.MapDataset.source(Cached(open_facades(options, split), 1000))
    augment = functools.partial(
        _augment, options=options, palette=palette_of(options), guided=guided
    )
    return unpaired(seed, (facades, augment))


def _augment(
    facade: Example, rng: np.random.Generator, options: Any, palette: Palette, guided: bool
) -> Example:
    stretch = np.exp(rng.uniform(-options.jitter / 2, options.jitter, 2))
    height, width = np.maximum(options.size * stretch, options.crop).round().astype(int).tolist()
    photo = Image.fromarray(facade["image"]).resize((width, height), Image.Resampling.LANCZOS)
    indices = palette.indices(resize_nearest(facade["labels"], height, width))
    valid = resize_nearest(facade.get("hidden", np.zeros((1, 1))), height, width) == 0
    if rng.random() < 0.5:
        photo = photo.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
        indices, valid = indices[:, ::-1], valid[:, ::-1]
    gains = np.exp(options.tint * (rng.normal() + rng.normal(0, 0.25, 3)))
    if options.tint:
        photo = photo.point((gains[:, None] * np.arange(256)).clip(0, 255).round().ravel().tolist())
    image = to_signed(np.asarray(photo))
    top, left = rng.integers(np.array([height, width]) - options.crop + 1)
    crop = np.s_[top : top + options.crop, left : left + options.crop]
    shown = indices.copy()
    shown[~valid] = -1
    chance = rng.random()
    if chance < options.hidden:  # As in use, the style then comes from elsewhere.
        shown[crop] = -1
    side = options.style_size
    example = {
        "image": image[crop],
        "labels": indices[crop],
        "style_image": to_signed(resize(np.asarray(photo), side, side)),
        "style_labels": resize_nearest(shown, side, side),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }
    if "hidden" in facade:
        example["valid"] = valid[crop][..., None]
    if not guided:
        return example
    distances = layout.edge_distances(indices)
    templates = layout.class_templates(image, shown, distances, len(palette))
    if chance >= options.hidden * options.get("rows", 0):
        return example | {"guide": layout.guide(indices[crop], distances[:, *crop], templates)}
    rows, columns = crop
    indices, distances = indices[rows], distances[:, rows]
    guide = layout.guide(indices, distances, templates)
    guide = layout.along_rows(guide, image[rows], indices, shown[rows] >= 0, distances)
    return example | {"guide": guide[:, columns]}
