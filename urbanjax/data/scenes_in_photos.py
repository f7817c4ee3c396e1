"""What the shipped scene labeller finds in a photo, tidied by what is known of such photos."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from urbanjax.io.images import load_image, resize
from urbanjax.pretrained import LabellerModel, load_model
from urbanjax.urban.elements import Mask
from urbanjax.urban.labels import SCENE, Labels, resize_nearest
from urbanjax.views.conditioning import Picture

ID = dict(zip(SCENE.names, SCENE.ids, strict=True))
_WIDEST = 1024  # Pixels around the panoramas that the labeller learned from.


@functools.cache
def scene_labeller(source: str = "scene_labels") -> LabellerModel:
    return load_model(source, LabellerModel)


def occluders_in(photo: Picture, model: LabellerModel, sure: float = 0.5) -> Mask:
    """The plants, vehicles and people before a facade: patches that are at least so `sure`."""
    chance = model.chances(photo)[..., [ID["plant"], ID["thing"], ID["rig"]]].sum(axis=-1)
    parts, _ = ndimage.label(chance > 0.4)
    return (np.bincount(parts.ravel(), (chance > sure).ravel()) > 60)[parts] & (parts > 0)


def odd_patches(photo: Picture, wall: Mask) -> Mask:
    """Patches of the wall in quite another colour: signs, roofs and windows that have no label."""
    if not wall.any():
        return wall
    soft = np.log(ndimage.uniform_filter(photo.astype(np.float32), (3, 3, 0)) + 20)
    gaps = soft - np.median(soft[wall][::5], axis=0)
    tone = gaps.mean(axis=-1)
    odd = wall & ((np.abs(tone) > 0.5) | (np.ptp(gaps, axis=-1) > 0.3))
    # Thin ones are the shadows of frames and courses, which the network should paint.
    return wall & ndimage.maximum_filter(
        ndimage.uniform_filter(odd.astype(np.float32), 9) > 0.62, 11
    )


def blank_margins(photo: Picture) -> Mask:
    """Patches of one even grey at the photo's edge: what rectifying left empty, and white sky."""
    spread = ndimage.maximum_filter(photo.max(axis=-1), 9) - ndimage.minimum_filter(
        photo.min(axis=-1), 9
    )
    parts, _ = ndimage.label(np.pad(spread <= 3, 1, constant_values=True))
    return ndimage.maximum_filter(parts[1:-1, 1:-1] == parts[0, 0], 15)


def panorama_scene(panorama: Picture, mask: Path | None = None) -> Labels:
    """Indices into `SCENE` for a level panorama. The file `mask`, if any, says what is sky."""
    width = min(panorama.shape[1], _WIDEST)
    small, margin = resize(panorama, width, width // 2), width // 32
    upper = np.pad(small[: width * 25 // 64], ((0, 0), (margin, margin), (0, 0)), "wrap")
    chances = scene_labeller().chances(upper)[:, margin:-margin]
    horizon, slack = width // 4, width // 100
    chances[horizon + slack :, :, ID["sky"]] = chances[: horizon - slack, :, ID["ground"]] = 0
    labels = np.full(small.shape[:2], ID["rig"], np.int32)
    labels[: len(chances)] = chances.argmax(axis=-1)
    # A bare crown is mostly sky, and so is the pale fringe that loose edges leave on a skyline.
    tone = small.mean(axis=-1, dtype=np.float32)
    sky = labels == ID["sky"]
    level = np.percentile(tone[sky], 30) if sky.any() else 255.0
    leafy = ndimage.uniform_filter(small[..., 1].astype(np.float32) - small[..., 2], 7) > 12
    bare = (labels == ID["plant"]) & (ndimage.uniform_filter(tone, 9) > 0.62 * level) & ~leafy
    fringe = ndimage.maximum_filter(sky | bare, 7) & (tone > 0.85 * level)
    labels[:horizon][ndimage.maximum_filter(sky | bare | fringe, 3)[:horizon]] = ID["sky"]
    labels[ndimage.maximum_filter(labels == ID["rig"], 5)] = ID["rig"]
    labels = resize_nearest(labels, *panorama.shape[:2])
    if mask:
        given = resize_nearest(given_sky(mask, len(labels)), *panorama.shape[:2])
        labels = np.select([given, labels == ID["sky"]], [ID["sky"], ID["building"]], labels)
    return labels


def sky_file(panorama: Path) -> Path | None:
    """The user's own mask of a panorama's sky, `NAME.sky.png`, if there is one."""
    path = panorama.with_suffix(".sky.png")
    return path if path.is_file() else None


def given_sky(mask: Path, height: int) -> Mask:
    """Where that file is bright, for a panorama of `height` rows."""
    return resize_nearest(load_image(mask).max(axis=-1) > 127, height, 2 * height)


def without_sky_files(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if not path.name.endswith(".sky.png")]
