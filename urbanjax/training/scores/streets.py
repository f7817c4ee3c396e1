"""The streets of a textured mesh, scored as a pedestrian's views against real panoramas."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from urbanjax.errors import InputError
from urbanjax.geometry.cameras import Equirectangular, Pinhole, look_at
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.render import render, shrink
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.io.files import PathLike
from urbanjax.io.images import list_images, load_image, resize
from urbanjax.progress import track
from urbanjax.training.scores.dino import SIDE, dino_scores
from urbanjax.training.scores.features import Picture, shares
from urbanjax.urban.terrain import with_ground

_FIELD, _PITCH, _EYE = 58.0, np.radians(10), 2.5  # Degrees across, and metres up.
_SKY = (170, 200, 235)
_FILLED, _DISTANT, _NEAR = 0.65, 0.8, 7.0
_WIDEST, _TRIES = 2560, 3000  # A wider panorama would alias, at four samples a pixel.


def score_streets(
    mesh: Mesh, panoramas: PathLike, seed: int = 0, counts: tuple[int, int] = (64, 96)
) -> dict[str, Any]:
    """`dino_scores` of `street_views` against `panorama_views`.

    Args:
        mesh: Any city, in metres.
        panoramas: A folder of equirectangular photos.
        seed: Chooses the views of the mesh. Those of the photos are always the same.
        counts: How many views are taken of each.
    """
    real = panorama_views(panoramas, counts[1])
    scores = dino_scores(street_views(mesh, counts[0], seed), real)
    return scores | {"pictures": counts[0], "real_pictures": counts[1]}


def panorama_views(
    panoramas: PathLike | Sequence[Picture], count: int, seed: int = 0
) -> Iterator[Picture]:
    """Views 58° across and pitched up 10°, at random bearings, shared evenly among panoramas."""
    sources = list_images(panoramas) if isinstance(panoramas, str | os.PathLike) else panoramas
    return _panorama_views(sources, count, np.random.default_rng(seed))


def street_views(mesh: Mesh, count: int, seed: int = 0, lit: bool = False) -> Iterator[Picture]:
    """Such views, unlit under a plain blue sky, from 2.5 m over random places on open ground.

    In each, the mesh fills at least 65% of the frame, and 80% of that is 7 m or more away.
    `lit` is for a mesh without colours, which would be a mere outline.
    """
    terrain, rng = with_ground(mesh), np.random.default_rng(seed)
    caster, (low, high) = terrain.caster, terrain.caster.mesh.bounds
    for _ in track(range(count), "Street views"):
        for _ in range(_TRIES):
            xy = rng.uniform(low[:2], high[:2])
            top = (
                high[2] + 1 - caster.cast(np.append(xy, high[2] + 1), np.array([0, 0, -1])).distance
            )
            if not abs(top - terrain.height_at(xy)) < 1:  # A roof, a tree, or off the mesh.
                continue
            camera = _camera(np.append(xy, top + _EYE), rng.uniform(0, 2 * np.pi))
            hits = caster.cast(*camera.resized(32, 32).rays())
            distances = hits.distance[hits.found]
            if hits.found.mean() >= _FILLED and (distances >= _NEAR).mean() >= _DISTANT:
                yield render(caster, camera, lit=lit, background=_SKY, samples=2)
                break
        else:
            raise InputError(
                "the mesh: has no street from which buildings fill the view; "
                "give a city in metres with Z up, or score its facades"
            )


def _panorama_views(
    sources: Sequence[Picture | Path], count: int, rng: np.random.Generator
) -> Iterator[Picture]:
    for index, views in track(shares(len(sources), count, rng), "Views of panoramas"):
        source = sources[index]
        photo = load_image(source) if isinstance(source, Path) else source
        height, width = photo.shape[:2]
        if abs(width / height - 2) > 0.04:
            raise InputError(
                f"{source if isinstance(source, Path) else 'a panorama'}: {width}x{height} pixels "
                "is not equirectangular, which is twice as wide as high; remove or replace it"
            )
        photo = resize(photo, _WIDEST, _WIDEST // 2) if width > _WIDEST else photo
        sphere = Equirectangular(look_at((0, 0, 0), (0, 1, 0)), *photo.shape[1::-1])
        for bearing in rng.uniform(0, 2 * np.pi, views):
            _, directions = _camera(np.zeros(3), bearing).resized(2 * SIDE, 2 * SIDE).rays()
            view = sample_bilinear(photo, sphere.project(directions)[0], wrap=True)
            yield shrink(view, 2).round().astype(np.uint8)


def _camera(eye: np.ndarray, bearing: float) -> Pinhole:
    ahead = np.array([np.sin(bearing), np.cos(bearing), np.tan(_PITCH)])
    return Pinhole.from_fov(look_at(eye, eye + ahead), SIDE, SIDE, _FIELD)
