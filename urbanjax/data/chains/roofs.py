"""The roof chain's pairs: drawn roofs, or aerial photos with their faces."""

import hashlib
import operator
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageStat
from scipy import ndimage

from urbanjax.data.chains.pairs import Pair, grid_for, noise_for, tinted
from urbanjax.data.facades import split_pairs
from urbanjax.data.label_files import load_labels
from urbanjax.data.records import Example, Records
from urbanjax.data.splits import by_split
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.files import read_bytes
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.io.text import read_text
from urbanjax.progress import log, track
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import ROOF, Labels, resize_nearest
from urbanjax.urban.procedural import roofs as drawn
from urbanjax.views.conditioning import Picture, Sketch

_TILES = np.array([(158, 84, 58), (132, 72, 54), (104, 70, 58), (72, 72, 78), (94, 92, 94)])
_ROOF_LENGTH = 18.0  # Metres taken for a photo's longer side, since it states no scale.
_FLAT_SHARE = 0.1  # Of the faces of photos without a label map, which are painted as flat roofs.


class UrbanjaxRoofGraphs(Records):
    """The layout of Ren et al. 2021: `dt_roof_image/NAME.jpg`, and `dt_roof_label/NAME.*`.

    The two folders may also lie in each of `train/`, `validation/` and `test/`. A label map
    `dt_roof_label/NAME.png` adds flat roofs, chimneys and skylights, which the graphs do not have.
    """

    def __init__(self, folder: Path) -> None:
        photos = list_images(folder)
        pairs = [(photo, faces) for photo in photos if (faces := _faces_of(photo, folder))]
        if not pairs:
            raise InputError(f"{folder}: has no photos in dt_roof_image/; see docs/data.md")
        paired = {photo for photo, _ in pairs}
        if others := [p for p in photos if p not in paired and "dt_roof_label" not in p.parts]:
            log.warning(
                "%s: lies outside dt_roof_image/, and is left out (%d such in all)",
                *(others[0], len(others)),
            )
        self._splits = splits = by_split(folder, pairs, operator.itemgetter(0))
        files = [f for p, faces in splits.used for f in (p, faces, faces.with_suffix(".verts"))]
        maps = [path for _, faces in splits.used if (path := faces.with_suffix(".png")).exists()]
        files, self._mapped = files + maps, bool(maps)
        if not maps:
            log.info("%s: has no label maps, so a rule adds chimneys and skylights", folder)
        digests = [hashlib.sha1(read_bytes(path)).hexdigest() for path in files]
        super().__init__([*digests, *splits.identity()])

    def features(self) -> dict[str, Any]:
        """`marks` is -1 throughout for a photo without a label map."""
        planes = ("pitch", "marks") if self._mapped else ("pitch",)
        image = {"image": ((None, None, 3), np.uint8)}
        return image | dict.fromkeys(planes, ((None, None), np.int32))

    def examples(self, split: str) -> Iterator[Example]:
        for photo, faces in track(self._splits.part(split, split_pairs), "Preparing roofs"):
            image = load_image(photo)
            canvas = Image.new("I", image.shape[1::-1], -1)
            try:
                corners = _numbers(faces.with_suffix(".verts"))
                for number, face in enumerate(_numbers(faces)):
                    ImageDraw.Draw(canvas).polygon([tuple(corners[int(i)]) for i in face], number)
            except (ValueError, IndexError, TypeError):
                raise InputError(f"{faces}: does not match its .verts; mend or remove it") from None
            pitch = np.asarray(canvas)
            if pitch.max() < 0:
                log.warning("%s: none of its faces lies on the photo, so it is left out", faces)
            planes = {"image": image, "pitch": pitch}
            if self._mapped:
                path, none = faces.with_suffix(".png"), np.full_like(pitch, -1)
                marks = load_labels(path, ROOF, pitch < 0) if path.exists() else none
                planes["marks"] = np.where(pitch < 0, none, marks)
            for box in ndimage.find_objects((pitch >= 0).astype(np.uint8)):
                yield {name: values[box] for name, values in planes.items()}


def _faces_of(photo: Path, folder: Path) -> Path | None:
    """Its file in `dt_roof_label/`: in the same subfolder if it is there, or else at the top."""
    for photos in (folder / parent for parent in photo.relative_to(folder).parents[:-1]):
        if photos.name == "dt_roof_image":
            labels, name = photos.with_name("dt_roof_label"), f"{photo.stem}.faces"
            alike = labels / photo.parent.relative_to(photos) / name
            return alike if alike.exists() else labels / name
    return None


def _numbers(path: Path) -> list[list[float]]:
    lines = (line.replace(",", " ").split() for line in read_text(path).splitlines())
    return [[float(word) for word in words] for words in lines if words]


def open_roofs(task: str, options: Any, split: str) -> Sequence[Any]:
    if options["roofs"] == "synthetic":
        log.info("Roofs for %s: synthetic, drawn procedurally", split)
        return [{}] * 1000
    source = options["roofs"]
    return UrbanjaxRoofGraphs.open_named(
        split, [source], None, lambda: UrbanjaxRoofGraphs(local_folder(source))
    )


class Outline(NamedTuple):
    """A roof as its mass model shows it. `marked` has a label map's chimneys and skylights too."""

    mask: Mask
    coarse: Labels
    pixel: float
    marked: Labels | None = None


def outline(options: Any, photo: Example, rng: np.random.Generator) -> Outline:
    """Of the photo's roof, or of a drawn one."""
    if not photo:
        shape, pixel = grid_for(options, rng.uniform(6, 16, 2))
        return Outline(*drawn.draw_roof(rng, shape, pixel), pixel)
    sides = np.array(photo["pitch"].shape)
    shape, pixel = grid_for(options, sides / sides.max() * _ROOF_LENGTH)
    pitch = resize_nearest(photo["pitch"], *shape)
    if "marks" not in photo or photo["marks"].max() < 0:
        flat = (rng.random(pitch.max() + 2) < _FLAT_SHARE)[pitch]
        return Outline(pitch >= 0, drawn.roof_labels(pitch, flat), pixel)
    marks = resize_nearest(photo["marks"], *shape)
    features, marked = np.isin(marks, (drawn.CHIMNEY, drawn.SKYLIGHT)), marks.astype(np.uint8)
    # A face is flat by its majority, or holes in it would tell where its chimneys stand.
    flat = np.bincount(1 + pitch.ravel(), (marks == drawn.FLAT).ravel() - 0.5) > 0
    coarse = drawn.roof_labels(pitch, flat[1 + pitch])
    return Outline(pitch >= 0, coarse, pixel, np.where(features, marked, coarse))


def with_features(roof: Outline, rng: np.random.Generator, noise: Any = None) -> Labels:
    """The marked labels, or chimneys and skylights at the extremes of `noise` or at random."""
    if roof.marked is not None:
        return roof.marked
    noise = noise_for(rng, roof.mask.shape) if noise is None else noise
    return drawn.add_features(rng, roof.coarse, roof.mask, noise, roof.pixel)


def painted(
    photo: Example, roof: Outline, noise: np.ndarray, rng: np.random.Generator
) -> tuple[Labels, Picture]:
    """A roof's labels and picture. What a photo has no labels for is painted into it."""
    labels = with_features(roof, rng)
    if not photo:
        return labels, _paint(labels, noise, roof.pixel, rng)
    picture = resize(photo["image"], *labels.shape[::-1])
    added = np.isin(labels, (drawn.FLAT, drawn.CHIMNEY, drawn.SKYLIGHT)) & roof.mask
    if roof.marked is None and added.any():
        picture[added] = _paint(labels, noise, roof.pixel, rng)[added]
    return labels, picture


def draw(task: str, options: Any, photo: Example, rng: np.random.Generator) -> Pair:
    roof = outline(options, photo, rng)
    mask, colours = roof.mask, np.array(ROOF.colours, np.uint8)
    noise = noise_for(rng, mask.shape)
    sketch = Sketch(mask, colours.take(roof.coarse, axis=0), (roof.pixel, roof.pixel), noise)
    if task == "roof_labels":
        return Pair(sketch, with_features(roof, rng, noise if options.get("peaks", True) else None))
    labels, picture = painted(photo, roof, noise, rng)
    picture = tinted(picture, rng, options["tint"])
    labels = np.full_like(labels, drawn.PITCHED) if task == "roof_direct" else labels
    # An exemplar is a picture of roofing, with no black around it.
    style, shown = Image.fromarray(picture), Image.fromarray(mask)
    plain = Image.new("RGB", style.size, tuple(map(int, ImageStat.Stat(style, shown).mean)))
    sketch = sketch._replace(source=colours.take(labels, axis=0))
    return Pair(sketch, picture, np.asarray(Image.composite(style, plain, shown)))


def _paint(labels: Labels, noise: np.ndarray, pixel: float, rng: np.random.Generator) -> Picture:
    """Tiles and bitumen, weathered by `noise`."""
    tiles = _TILES[rng.integers(len(_TILES))] * np.exp(rng.normal(0, 0.04, 3))
    bitumen = np.full(3, 0.5 * tiles.mean() + 45)
    picture = np.array([bitumen, tiles, 1.15 * tiles, 0.6 * tiles, (60, 72, 86)]).take(labels, 0)
    stains = ndimage.gaussian_filter(noise, 0.4 / pixel) * 1.4 / pixel
    grain = np.where(labels == drawn.PITCHED, 0.06, 0.02) * noise
    return (picture * (1 + 0.05 * stains + grain)[..., None]).clip(0, 255).astype(np.uint8)
