"""The super-resolutions' pairs: tiling textures, given a scale by their courses."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from PIL import Image

from urbanjax.data.chains.pairs import Pair, noise_for, tinted
from urbanjax.data.facades import split_pairs
from urbanjax.data.records import Example, Records
from urbanjax.data.splits import Splits, by_split
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.progress import log
from urbanjax.views.conditioning import COURSES, Picture, Sketch

_PLAIN_SIDE = 2.5  # Metres taken for a texture that has no courses.


class UrbanjaxMaterials(Records):
    """Textures at `pixel` metres, with a count of the courses along each side.

    Without `validation`, every tenth of `paths` is held out.
    """

    def __init__(
        self, paths: list[Path], pixel: float, course: float, validation: Sequence[Path] = ()
    ) -> None:
        self._splits = splits = Splits(Path(), paths, list(validation), [])
        self._pixel, self._course = pixel, course
        digests = [hashlib.sha1(read_bytes(path)).hexdigest() for path in (*paths, *validation)]
        super().__init__([digests, pixel, course, *splits.identity()])

    def features(self) -> dict[str, Any]:
        line = ((None,), np.float32)
        return {"image": ((None, None, 3), np.uint8), "rows": line, "columns": line}

    def examples(self, split: str) -> Iterator[Example]:
        paths = self._splits.part(split, split_pairs) if self._splits.train else []
        for image in map(load_image, paths) if paths else map(drawn_bricks, range(8)):
            tone = image.mean(axis=-1)
            (rows, regular), (columns, _) = (count_courses(tone.mean(axis=i)) for i in (1, 0))
            metres = np.ptp(rows) * self._course if regular else _PLAIN_SIDE
            zoom = metres / self._pixel / len(tone)
            height, width = (max(round(side * zoom), 8) for side in tone.shape)
            yield {
                "image": resize(image, width, height),
                "rows": _stretched(rows, height),
                "columns": _stretched(columns, width),
            }


def count_courses(profile: Float[np.ndarray, " n"]) -> tuple[Float[np.ndarray, " n"], bool]:
    """The phase, in turns, of a periodic profile's fundamental, and whether that stands out."""
    spectrum = np.fft.fft(profile - profile.mean())
    power, least = np.abs(spectrum[: len(profile) // 5]) ** 2, 5
    if len(power) <= least:
        return np.linspace(0, 1, len(profile)), False
    peak = least + power[least:].argmax()
    # Thin joints have harmonics as strong as the fundamental.
    lower = [peak // k for k in (4, 3, 2) if peak % k == 0 and peak // k >= least]
    peak = next((k for k in lower if power[k] > 0.25 * power[peak]), peak)
    band = np.exp(-np.square((np.arange(len(profile)) - peak) / (0.2 * peak)))
    turns = np.unwrap(np.angle(np.fft.ifft(spectrum * band))) / (2 * np.pi)
    return turns, bool(power[peak] > 0.12 * power[least:].sum() and peak > 6)


def _stretched(values: np.ndarray, length: int) -> np.ndarray:
    at = (np.arange(length) + 0.5) * len(values) / length - 0.5
    return np.interp(at, np.arange(len(values)), values).astype(np.float32)


def drawn_bricks(seed: int) -> Picture:
    """Bricks in running bond."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((128, 128))
    x = (x + 16 * (y // 8 % 2)) % 128
    shades = rng.normal(1, 0.1, (16, 4, 1))[y // 8, x // 32] * rng.uniform(0.7, 1.2) * (150, 90, 70)
    return np.where(((y % 8 < 2) | (x % 32 < 2))[..., None], 180, shades).astype(np.uint8)


def open_materials(task: str, options: Any, split: str) -> list[Example]:
    """Of a folder that has `roof/`, that is for roofs, and the rest for walls."""
    source, scale = options["materials"], (options["pixel_size"], COURSES[task][0])

    def make() -> Records:
        folder = local_folder(source)
        splits = by_split(folder, list_images(folder))

        def wanted(paths: list[Path]) -> list[Path]:
            roofs = {p for p in paths if "roof" in p.relative_to(folder).parts[:-1]}
            return [p for p in paths if (p in roofs) == (task == "roof_super")] or paths

        return UrbanjaxMaterials(wanted(splits.training), *scale, wanted(splits.validation))

    if source == "synthetic":
        log.info("Materials for %s: synthetic, drawn procedurally", split)
        textures = list(UrbanjaxMaterials([], *scale).open(split))
    else:
        textures = list(UrbanjaxMaterials.open_named(split, [source], [task, scale], make))
    return [texture | {"other": textures[i - 1]["image"]} for i, texture in enumerate(textures)]


def draw(task: str, options: Any, texture: Example, rng: np.random.Generator) -> Pair:
    size, pixel = options["size"], options["pixel_size"]
    y, x = ((np.arange(size) + rng.integers(n)) % n for n in texture["image"].shape[:2])
    picture = style = tinted(texture["image"][y][:, x], rng, options["tint"])
    if rng.random() < options["paste"]:  # Real walls change their material.
        height, width = rng.integers(size // 4, size // 2 + 1, 2)
        top, left = rng.integers(size - height + 1), rng.integers(size - width + 1)
        patch = (
            texture["other"].take(range(height), 0, mode="wrap").take(range(width), 1, mode="wrap")
        )
        picture = picture.copy()
        picture[top : top + height, left : left + width] = patch
    side = max(size // options["shrink"], 1)
    small = resize(picture, side, side) + rng.normal(0, rng.uniform(3, 5), (side, side, 1))
    coarse = Image.fromarray(small.clip(0, 255).astype(np.uint8)).resize((size, size))
    sketch = Sketch(
        np.ones((size, size), bool),
        np.asarray(coarse),
        (pixel, pixel),
        noise_for(rng, picture.shape),
        rows=texture["rows"][y],
        columns=texture["columns"][x] if COURSES[task][1] else None,
    )
    return Pair(sketch, picture, style)
