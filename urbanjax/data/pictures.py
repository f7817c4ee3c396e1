"""Pictures from a folder, from any TFDS data set, or from the procedural city."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import grain
import numpy as np
import tensorflow_datasets as tfds
from jaxtyping import UInt8
from PIL import Image

from urbanjax.data.records import Example, Records
from urbanjax.data.scenes import procedural_scene, scene_seed
from urbanjax.data.scenes_in_photos import (
    ID,
    given_sky,
    panorama_scene,
    sky_file,
    without_sky_files,
)
from urbanjax.data.shards import Shard, in_shards
from urbanjax.data.sky import resize_without_sky, without_sky
from urbanjax.data.splits import by_split
from urbanjax.errors import InputError
from urbanjax.geometry.render import SKY, render
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import as_rgb, list_images, load_image, resize, to_eight_bits, to_rgb
from urbanjax.progress import log, track
from urbanjax.urban.labels import resize_nearest

Picture = UInt8[np.ndarray, "h w 3"]


def open_pictures(
    source: str, split: str, size: int, *, panoramas: bool, shrunk: int = 0, labelled: bool = False
) -> grain.MapDataset:
    """RGB pictures whose shorter side is `size` pixels.

    `source` is a folder on the disc or in a bucket, `tfds:NAME`, or `synthetic` (`synthetic-plain`
    for unpainted streets).
    With `panoramas`, every picture must be twice as wide as high, and loses its sky. It is then
    reduced to `shrunk` rows if that is over 0, which for a folder is done once and stored.
    If `labelled`, a folder's skies are found by the scene labeller, and not by their colour.
    `NAME.sky.png` beside a panorama says itself what is sky.
    """
    if source.startswith("tfds:"):
        return _open_tfds(source, split, size, panoramas).map(lambda x: _shrink(x, shrunk))
    if source in ("synthetic", "synthetic-plain"):
        log.info("Pictures for %s: synthetic, rendered from a procedural city", split)
        records = UrbanjaxSynthetic(size, source == "synthetic", panoramas).open(split)
        if shrunk:  # They are few.
            records = [{"image": _shrink(record["image"], shrunk)} for record in records]
    else:
        records = UrbanjaxFolder.open_named(
            split,
            [source],
            [size, panoramas, shrunk, *["labelled"] * labelled],
            lambda: UrbanjaxFolder(local_folder(source), size, panoramas, shrunk, labelled),
        )
    return grain.MapDataset.source(records).map(lambda example: example["image"])


def fit(picture: Picture, size: int, panorama: bool, name: Any) -> Picture:
    """Scales the shorter side to `size`, and makes a `panorama`'s sky black."""
    height, width = picture.shape[:2]
    if not panorama:
        scale = size / min(height, width)
        return resize(picture, round(width * scale), round(height * scale))
    check_panorama(picture, name)
    return without_sky(resize(picture, 2 * size, size))


def check_panorama(picture: Picture, name: Any) -> None:
    height, width = picture.shape[:2]
    if abs(width / height - 2) > 0.04:
        raise InputError(
            f"{name}: {width}x{height} pixels is no equirectangular panorama, which is twice as "
            "wide as high; remove it or replace it with one"
        )


class UrbanjaxFolder(Records):
    """The pictures in a folder. Without `validation/`, the last tenth by name is for validation.

    Frames of one drive have neighbouring names, so they mostly stay on one side. A single
    picture serves both splits.
    """

    def __init__(
        self, folder: Path, size: int, panoramas: bool, shrunk: int = 0, labelled: bool = False
    ) -> None:
        self._splits = splits = by_split(folder, without_sky_files(list_images(folder)))
        options: Any = {"size": size, "panorama": panoramas, "shrunk": shrunk, "labelled": labelled}
        self._load = functools.partial(_load, **options)
        files = [file for path in splits.used for file in (path, sky_file(path)) if file]
        digests = [hashlib.sha1(read_bytes(file)).hexdigest() for file in track(files, "Reading")]
        sizes = [size, shrunk] if shrunk else size
        super().__init__([digests, sizes, panoramas, *splits.identity(), *["labelled"] * labelled])

    def features(self) -> dict[str, Any]:
        return {"image": ((None, None, 3), np.uint8)}

    def shards(self, split: str) -> list[Shard]:
        return in_shards(self._load, self._splits.part(split, last_tenth))


def _load(path: Path, size: int, panorama: bool, shrunk: int, labelled: bool) -> Iterator[Example]:
    picture, mask = load_image(path), sky_file(path)
    if panorama and (labelled or mask):
        check_panorama(picture, path)
        sky = given_sky(mask, size) if mask else panorama_scene(picture) == ID["sky"]
        solid = ~resize_nearest(sky, size, 2 * size)
        picture = np.maximum(resize(picture, 2 * size, size), 1) * solid[..., None]
    else:
        picture = fit(picture, size, panorama, path)
    yield {"image": _shrink(picture, shrunk)}


def _shrink(panorama: Picture, height: int) -> Picture:
    return resize_without_sky(panorama, 2 * height, height) if height else panorama


def last_tenth(items: Any, split: str) -> Any:
    held_out = max(1, len(items) // 10)
    if len(items) == 1:
        return items
    return items[:-held_out] if split == "train" else items[-held_out:]


class UrbanjaxSynthetic(Records):
    """Panoramas of procedural streets: stand-ins for photos, so that every config just runs."""

    def __init__(self, size: int, painted: bool, black_sky: bool) -> None:
        self._size, self._painted, self._sky = size, painted, (0, 0, 0) if black_sky else SKY
        super().__init__([size, painted, black_sky])

    def features(self) -> dict[str, Any]:
        return {"image": ((self._size, 2 * self._size, 3), np.uint8)}

    def examples(self, split: str) -> Iterator[Example]:
        scene = procedural_scene(scene_seed(split, 500 + self._painted), 2, 2 * self._size)
        for camera in track(scene.cameras[:: 1 if split == "train" else 5], "Rendering pictures"):
            image = render(scene.caster, camera, lit=True, background=self._sky)
            if not self._painted:
                image = to_rgb(Image.fromarray(image).convert("L"))
            yield {"image": image}


def _open_tfds(source: str, split: str, size: int, panoramas: bool) -> grain.MapDataset:
    """`tfds:NAME`, or `tfds:NAME[SPLIT]` to take another split than `train`."""
    name, _, chosen = source.removeprefix("tfds:").removesuffix("]").partition("[")
    try:
        records: Sequence[dict[str, Any]] = tfds.data_source(name, split=chosen or "train")
        first = records[0]
    except Exception as error:  # Each builder fails in its own way.
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise InputError(f"{source}: cannot be opened ({cause}); check its name") from None
    keys = [key for key, value in first.items() if np.ndim(value) == 3]
    if not keys:
        raise InputError(f"{source}: holds no pictures, only {', '.join(first)}; name another")
    key = "image" if "image" in keys else keys[0]

    def convert(example: dict[str, Any]) -> Picture:
        return fit(as_rgb(to_eight_bits(np.asarray(example[key]))), size, panoramas, source)

    return last_tenth(grain.MapDataset.source(records).map(convert), split)
