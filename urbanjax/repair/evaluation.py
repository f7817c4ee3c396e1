"""Scores of a facade model: whole photos, painted from their labels and their own style."""

from collections.abc import Sequence
from typing import Any

import grain
import jax
import numpy as np
from scipy import ndimage

from urbanjax.data.facades import Pair, find_splits, open_facades, split_pairs
from urbanjax.data.label_files import load_labels
from urbanjax.io.buckets import local_folder
from urbanjax.io.images import load_image, resize
from urbanjax.pixels import to_signed
from urbanjax.pretrained import SeanModel
from urbanjax.pretrained.perceptual import lpips
from urbanjax.pretrained.sean_model import Picture
from urbanjax.progress import track
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.repair.synthesis import synthesize
from urbanjax.training import scores
from urbanjax.training.evaluation import (
    PictureSets,
    is_at_hand,
    picture_count,
    training_data,
    training_source,
)
from urbanjax.training.fid import Fid
from urbanjax.urban.labels import Labels, Palette, resize_nearest
from urbanjax.urban.procedural.facades import draw_facade

SIDE = 256
_MOST = 2000
Case = tuple[Picture, Labels]
_lpips = jax.jit(lpips, static_argnums=2)


def of_model(model: SeanModel, options: EvaluationOptions) -> Scores:
    """`evaluate` on `options.facades`, or on those that the model's training left out."""

    def prepared(_: str) -> Any:
        records = grain.MapDataset.source(open_facades(training_data(model), "validation"))
        return records.map(lambda record: _resized(record["image"], record["labels"]))

    source = options.facades or training_source(model, "facades", prepared)
    count = picture_count(model, options, _MOST)
    if options.facades or is_at_hand(source):
        cases = open_cases(source, model.palette, not options.facades, count)
    else:
        cases = prepared(source)[:count]
    part = "all" if options.facades else "validation"
    return evaluate(model, cases, options.fid) | {"reference": source, "part": part}


def load_cases(
    source: str, palette: Palette, validation: bool, count: int | None = None
) -> list[Case]:
    """Labelled facades at 256 x 256.

    Args:
        source: A folder, or `synthetic`.
        palette: The classes of the label maps.
        validation: Takes those that training leaves out. Otherwise it takes all, or of a folder
            that is divided into splits, `test/`.
        count: At most so many, spread evenly over the folder.
    """
    cases = open_cases(source, palette, validation, count)
    return [cases[index] for index in range(len(cases))]


def open_cases(source: str, palette: Palette, validation: bool, count: int | None = None) -> Any:
    """As `load_cases`, but each facade is read when it is indexed, and is not kept."""
    if source == "synthetic":
        return grain.MapDataset.range(8)[:count].map(lambda seed: draw_facade(seed, SIDE, SIDE))

    def load(pair: Pair) -> Case:
        image = load_image(pair[0])
        return _resized(image, load_labels(pair[1], palette, np.zeros(image.shape[:2], bool)))

    splits = find_splits(local_folder(source))
    pairs = splits.part("validation", split_pairs) if validation else splits.held_out
    chosen = np.linspace(0, len(pairs) - 1, min(count or len(pairs), len(pairs))).astype(int)
    return grain.MapDataset.source([pairs[i] for i in chosen]).map(load)


def _resized(image: Picture, labels: Labels) -> Case:
    return resize(image, SIDE, SIDE), resize_nearest(labels, SIDE, SIDE).astype(np.int32)


def evaluate(model: SeanModel, cases: Sequence[Case], fid: Fid | None = None) -> dict[str, Any]:
    """`kd_dino`, and mean LPIPS, PSNR and SSIM beside those of one mean colour for each class."""
    sets, rows = PictureSets(fid=fid), []
    for index in track(range(len(cases)), "Scoring"):
        photo, labels = cases[index]
        # Quilting would paste in the very photo that the result is compared with.
        made = synthesize(labels, photo, labels, model=model, quilt_threshold=1)
        flat = compare([mean_colours(photo, labels)], [photo])
        rows.append(compare([made], [photo]) | {f"{k}_mean_colours": v for k, v in flat.items()})
        sets.add(made=[made], real=[photo])
    found = sets.compare("made", "real") if len(cases) > 1 else {}
    found |= {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}
    return found | {"facades": len(cases)}


def compare(made: Sequence[Picture], photos: Sequence[Picture]) -> dict[str, float]:
    """Means over the pairs. LPIPS is left out if its weights are absent."""
    pairs = list(zip(made, photos, strict=True))
    measures: dict[str, Any] = {"lpips": distance, "psnr": psnr, "ssim": ssim}
    if not scores.available("alexnet", "lpips_alexnet"):
        del measures["lpips"]
    return {name: float(np.mean([f(*pair) for pair in pairs])) for name, f in measures.items()}


def distance(a: Picture, b: Picture, net: str = "alexnet") -> float:
    """LPIPS."""
    return float(_lpips(*(to_signed(x[None]) for x in (a, b)), net)[0])


def mean_colours(image: Picture, labels: Labels) -> Picture:
    flat = np.empty_like(image)
    for id_ in np.unique(labels):
        flat[labels == id_] = image[labels == id_].mean(axis=0).round()
    return flat


def psnr(a: Picture, b: Picture) -> float:
    """In decibels."""
    return float(10 * np.log10(255**2 / max(np.square(a - b.astype(float)).mean(), 1e-6)))


def ssim(a: Picture, b: Picture) -> float:
    """Wang et al. 2004, in windows of 7 x 7 pixels, as the mean over the colours."""
    x, y = a / 255, b / 255
    mx, my, xx, yy, xy = (
        ndimage.uniform_filter(v, (7, 7, 1))[3:-3, 3:-3] for v in (x, y, x * x, y * y, x * y)
    )
    variance, covariance = (49 / 48 * v for v in (xx - mx**2 + yy - my**2, xy - mx * my))
    light = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
    return float(np.mean(light * (2 * covariance + 0.03**2) / (variance + 0.03**2)))
