"""The paper's protocol: texture an unseen procedural scene, and compare its panoramas to photos."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from urbanjax.data.panoramas import open_photos
from urbanjax.data.scenes import scene_seed
from urbanjax.data.sky import resize_without_sky
from urbanjax.data.street_renders import FIXED_POINT, correspond
from urbanjax.geometry.cameras import Equirectangular
from urbanjax.geometry.mesh import Mesh
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render, shrink
from urbanjax.geometry.sampling import sample_bilinear
from urbanjax.pretrained import CutModel, Panoramic
from urbanjax.progress import track
from urbanjax.recipes.base import EvaluationOptions, Scores
from urbanjax.texture.pipeline import Panorama, texture
from urbanjax.texture.settings import PAPER, Settings
from urbanjax.training import scores
from urbanjax.training.evaluation import is_at_hand, picture_count, training_data, training_source
from urbanjax.training.fid import Fid
from urbanjax.training.scores.streets import panorama_views
from urbanjax.urban.procedural import generate_city
from urbanjax.views.grey import GreyView, render_grey

# Rows, in sixteenths from the zenith: all above the car, and the facades (34 to -11 degrees).
_BANDS = {"full": (0, 10), "crop": (5, 9)}
_MAX_PHOTOS = 500
_VIEWS = 96


def of_model(model: CutModel, options: EvaluationOptions) -> Scores:
    """`evaluate` against `options.photos`, or against the photos that `model` was trained on."""
    prepared = functools.partial(_open_photos, model, split="train")
    photos = options.photos or training_source(model, "photos", prepared)
    count = picture_count(model, options, _VIEWS)
    found = evaluate(
        model,
        photos,
        options.blend,
        options.split,
        options.blocks,
        options.fid,
        count,
        options.painter,
        options.paper,
    )
    return found | {"scene": options.split, "reference": photos}


def evaluate(
    model: CutModel,
    photos: str,
    blend: str = "weighted",
    split: str = "test",
    blocks: int = 2,
    fid: Fid | None = None,
    count: int = _VIEWS,
    painter: Callable[[Mesh], Mesh] | None = None,
    paper: bool = False,
) -> dict[str, Any]:
    """Scores `model` on a town of `blocks` squared blocks, against the panoramas in `photos`.

    The textured town is rendered as panoramas from its viewpoints. `kd_dino` compares `count`
    perspective views cut from those with as many cut from the photos; both have a black sky.
    `fd_vgg_full` and `fd_vgg_crop` compare bands of the panoramas. Scores ending in `_grey` are of
    the model's untextured inputs, and in `_white` of the paper's renders without hints.
    `view_disagreement` is the mean absolute difference, from 0 to 255, between consecutive outputs
    where both paint. With `fid`, `fid_full` and `fid_crop` are added. What a `painter` makes of
    the town is scored in place of the model's result, from the same viewpoints. `paper` switches
    off our additions to `texture`.
    """
    native = (model.panoramic or Panoramic()).width
    height = max(native // 32 * 16, 64)
    real = _photos(model, photos)
    city = generate_city(scene_seed(split), (blocks, blocks))
    record = _Record(RayCaster(city.mesh))
    switches: dict[str, Any] = PAPER if paper else {}
    settings = Settings(blend=blend, texel_size=0.08 * max(1, 512 / native), **switches)
    result = texture(city.mesh, city.streets, model, settings, record.add)
    caster = RayCaster(result.mesh)
    cameras = [camera.resized(2 * height, height) for camera in result.viewpoints]
    shown = RayCaster(painter(city.mesh)) if painter else caster
    textured = [textured_view(shown, camera) for camera in track(cameras, "Rendering")]

    found: dict[str, Any] = {}
    if scores.available("dinov2_small"):
        made, grey, true = (
            scores.dino_features(panorama_views(_sized(panoramas, height), count, seed))
            for panoramas, seed in ((textured, 0), (record.greys, 0), (real, 1))
        )
        found |= scores.compare_features(made, true)
        found["kd_dino_grey"] = scores.compare_features(grey, true)["kd_dino"]
    if scores.available("vgg16"):
        white = [white_view(caster, camera) for camera in track(cameras, "Grey renders")]
        found |= _fd_vgg({"": textured, "_grey": record.greys, "_white": white}, real, height)
    if fid:
        for band in _BANDS:
            found[f"fid_{band}"] = fid(_band(textured, band, height), _band(real, band, height))
    if not painter:
        found |= {"view_disagreement": float(np.mean(record.disagreements)), "blend": blend}
    return found | {"viewpoints": len(textured), "photos": len(real)}


def textured_view(caster: RayCaster, camera: Equirectangular) -> Panorama:
    """Four rays a pixel. As in the grey renders, level ground goes on beyond the model's edge."""
    picture = render(caster, camera.resized(2 * camera.width, 2 * camera.height))
    lower = picture[camera.height :]
    void = ~lower.any(axis=-1)
    if not void.all():
        lower[void] = lower[~void].mean(axis=0)
    return shrink(picture, 2).round().astype(np.uint8)


def white_view(caster: RayCaster, camera: Equirectangular) -> Panorama:
    """The paper's grey render, with four rays a pixel too: jagged edges would raise its score."""
    grey = render_grey(caster, camera.resized(2 * camera.width, 2 * camera.height)).grey
    return _rgb(shrink(grey, 2).round().astype(np.uint8))


def _rgb(grey: np.ndarray) -> Panorama:
    return np.repeat(grey[..., None], 3, axis=-1)


def _open_photos(model: CutModel, source: str, split: str) -> Any:
    """Without their originals, photos can only be had in the size that was prepared."""
    zoomed = is_at_hand(source) or bool(training_data(model).get("jitter"))
    labelled = training_data(model).get("labelled_sky", is_at_hand(source))
    return open_photos(source, split, (model.panoramic or Panoramic()).width // 2, zoomed, labelled)


def _photos(model: CutModel, source: str) -> list[Panorama]:
    splits = [_open_photos(model, source, split) for split in ("train", "validation")]
    stride = 1 + sum(map(len, splits)) // _MAX_PHOTOS
    return [photos[i] for photos in splits for i in range(0, len(photos), stride)]


def _fd_vgg(
    by_suffix: dict[str, list[Panorama]], real: Sequence[Panorama], height: int
) -> dict[str, float]:
    found = {}
    for band in _BANDS:
        target = scores.tile_features(_band(real, band, height), height // 8)
        for suffix, panoramas in by_suffix.items():
            features = scores.tile_features(_band(panoramas, band, height), height // 8)
            found[f"fd_vgg_{band}{suffix}"] = scores.frechet_distance(features, target)
    return found | {
        f"crop_over_{kind}": found["fd_vgg_crop"] / found[f"fd_vgg_crop_{kind}"]
        for kind in ("grey", "white")
    }


def _sized(panoramas: Sequence[Panorama], height: int) -> list[Panorama]:
    return [p if len(p) == height else resize_without_sky(p, 2 * height, height) for p in panoramas]


def _band(panoramas: Sequence[Panorama], band: str, height: int) -> list[Panorama]:
    top, bottom = (row * height // 16 for row in _BANDS[band])
    return [panorama[top:bottom] for panorama in _sized(panoramas, height)]


class _Record:
    """Keeps the grey renders, and compares each output with the one before."""

    def __init__(self, caster: RayCaster) -> None:
        self._caster = caster
        self._last: tuple[Equirectangular, Panorama] | None = None
        self.greys: list[Panorama] = []
        self.disagreements: list[float] = []

    def add(self, camera: Equirectangular, view: GreyView, output: Panorama) -> None:
        self.greys.append(_rgb(view.grey))
        if self._last and np.linalg.norm(self._last[0].centre - camera.centre) < 7.5:
            link = correspond(self._caster, self._last[0], camera, view)
            both = link["carried"] > 0
            both[camera.height * _BANDS["full"][1] // 16 :] = False
            pixels = link["source"][both] / FIXED_POINT * (camera.width, camera.height)
            if both.any():
                earlier = sample_bilinear(self._last[1], pixels, wrap=True)
                self.disagreements.append(float(np.abs(earlier - output[both]).mean()))
        self._last = camera, output
