"""Square-on photos of brickwork. They need no scale, since their courses are counted."""

import functools
from typing import Any

import grain
import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.data.chains.materials import count_courses, drawn_bricks
from urbanjax.data.pictures import last_tenth
from urbanjax.data.pipeline import unpaired
from urbanjax.data.records import Example
from urbanjax.data.splits import by_split
from urbanjax.errors import InputError
from urbanjax.io.buckets import local_folder
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.progress import log, track
from urbanjax.views.brick_codes import COURSE, code_of, style_of
from urbanjax.views.conditioning import Picture

_FLAT = (2 * COURSE, 4 * COURSE, 0)  # Pixels. What is wider is the street painter's to paint.
_FINE = 2  # Photos are held at so many times the network's resolution.


@functools.lru_cache(2)
def _open(source: str, split: str) -> list[Picture]:
    if source == "synthetic":
        log.info("Brickwork for %s: synthetic, drawn procedurally", split)
        photos = {str(i): drawn_bricks(i + 10 * (split == "train")) for i in range(3)}
    else:
        folder = local_folder(source)
        paths = by_split(folder, list_images(folder)).part(split, last_tenth)
        photos = {str(path): load_image(path) for path in track(paths, "Brickwork")}
    walls = []
    for name, photo in photos.items():
        turns, regular = count_courses(photo.mean(axis=(1, 2)))
        if regular:
            walls.append(_levelled(photo, turns))
        else:
            log.warning("%s: shows no seven regular courses, so it is left out", name)
    if not walls:
        raise InputError(f"{source}: has no photo of regular courses for {split}; add some")
    return walls


def _levelled(photo: Picture, turns: Float[np.ndarray, " h"]) -> Picture:
    """With equal courses, each brightest in its first row. So the network's grid is their beat."""
    count, rows = round(turns[-1] - turns[0]), np.arange(len(photo))
    wanted = (np.arange(count * COURSE * _FINE) - (_FINE - 1) / 2) / (COURSE * _FINE)
    narrow = resize(photo, round(len(wanted) * photo.shape[1] / len(photo)), len(photo))
    soft = ndimage.uniform_filter1d(narrow, max(len(photo) // len(wanted), 1), 0, mode="wrap")
    at = np.interp(turns[0] + (wanted - turns[0]) % count, turns, rows)
    return soft[at.round().astype(int)]


def dataset(options: Any, split: str, seed: int) -> grain.MapDataset:
    """`detail` is the logarithm of a crop over its flat colour, scaled to a spread of 1."""
    walls = grain.MapDataset.source(_open(options["photos"], split))
    return unpaired(seed, (walls, functools.partial(_example, options=options)))


def _example(wall: Picture, rng: np.random.Generator, options: Any) -> Example:
    height, margin = options["courses"] * COURSE, _FLAT[1]
    width = 2 * height + margin
    rows = _FINE * COURSE * rng.integers(len(wall)) + np.arange(_FINE * height)
    length = round(_FINE * width * np.exp(options["jitter"] * rng.normal()))
    columns = rng.integers(wall.shape[1]) + rng.choice([-1, 1]) * np.arange(length)
    crop = wall.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")
    levels = resize(crop, width, height) + np.float32(8)
    grey = levels.mean(axis=-1, keepdims=True)
    levels = grey + rng.uniform(0.3, 1.0) * (levels - grey)
    detail = np.log(levels / ndimage.gaussian_filter(levels, _FLAT, mode="wrap"))
    detail = detail[:, margin // 2 : -margin // 2] / (detail.mean(axis=-1).std() + 1e-3)
    return {
        "detail": detail.astype(np.float32),
        "code": code_of(style_of(detail), levels.mean(axis=(0, 1))),
        "seed": rng.integers(2**32, size=(), dtype=np.uint32),
    }
