"""The inpainting of a picture, from its files and back to one."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import PRNGKeyArray, UInt8
from scipy import ndimage

from urbanjax.data.label_files import UNKNOWN, check_size
from urbanjax.errors import InputError
from urbanjax.io.files import PathLike
from urbanjax.io.images import load_image, open_image, save_image
from urbanjax.io.images.decoding import alpha_of
from urbanjax.io.images.masks import load_mask
from urbanjax.io.images.originals import Original
from urbanjax.pretrained.sean_model import Picture
from urbanjax.progress import log
from urbanjax.repair import previews
from urbanjax.repair.facade import Facade, Repaired, make_facade, repair_picture
from urbanjax.repair.occluders import find_occluders, read_labels
from urbanjax.repair.rims import LOSSY_RIM
from urbanjax.repair.settings import Settings
from urbanjax.solvers.filling import holes
from urbanjax.solvers.filling.completion import complete_labels
from urbanjax.urban.labels import Palette


def labels_of(style: str | None, photo: str | None, labels: str | None) -> str | None:
    """Where a style's label map is by convention: the photo's own, or beside the style."""
    if not (style and os.path.isfile(style)):
        return None
    if photo and labels and os.path.isfile(photo) and os.path.samefile(photo, style):
        return labels
    beside = (Path(style).with_suffix(suffix) for suffix in (".labels.png", ".png"))
    found = next((p for p in beside if p.is_file() and not os.path.samefile(p, style)), None)
    # NAME.png may as well be the same photo in another format.
    return str(found) if found and open_image(found).getcolors(256) else None


def load_style(
    path: PathLike, labels: PathLike | None, palette: Palette, occluders: Sequence[str]
) -> Facade:
    image = load_image(path)
    if labels is None:
        log.info("%s: has no label map, so one is guessed; --style-labels gives it", path)
        return Facade(image)
    values, hidden = read_labels(labels, palette, occluders, np.zeros(image.shape[:2], bool))
    if hidden.all():
        raise InputError(f"{labels}: shows only occluders; choose another style")
    return Facade(image, values)


def repair_files(
    photo: PathLike | None,
    labels: PathLike | None,
    mask: PathLike | None,
    occluders: Sequence[str],
    style: Facade | None,
    key: PRNGKeyArray,
    settings: Settings,
    on_found: Callable[[holes.Mask], object] = lambda hole: None,
) -> tuple[Repaired, Picture]:
    """The result, which is RGBA if the photo has transparent parts left, and its preview.

    The result has 8 bits, in the photo's own colour space; `save_result` restores the depth.
    With a style and no hole, the labels (or else `photo`, taken as labels) are painted whole.
    With neither, the hole is what a network takes for occluders, which `on_found` is given.
    """
    if style and not (mask or (photo and labels and occluders) or _is_erased_photo(photo, labels)):
        return _from_nothing(photo, labels, occluders, style, key, settings)
    if photo is None:
        raise InputError(f"{mask}: has no photo to go with; name one, or leave out --mask")
    original = Original.load(photo)
    image, alpha = original.levels, original.opacity.copy()
    hole = np.zeros(alpha.shape, bool) if occluders else _erased(alpha)
    found = None
    if mask:
        hole = load_mask(mask, image)
        check_size(mask, hole.shape, image.shape)
    elif not (occluders or hole.any()):
        found = find_occluders(original.to_srgb(image)) if settings.find_occluders else hole
        if not found.any():
            raise InputError(f"{photo}: has no hole to fill; give --mask, --occluders or --style")
        log.info("%s: a network takes %.1f%% of it for occluders", photo, 100 * found.mean())
        on_found(hole := found)
    holes.checked(hole | (alpha == 0), image.shape, "the photo", mask or photo)
    if mask and hole.mean() > 0.5:
        log.warning(
            "%s: marks %.0f%% of the photo; if that is the part to keep, invert it",
            mask,
            100 * hole.mean(),
        )
    values = None
    if labels:
        values, hidden = read_labels(labels, settings.palette, occluders, hole | (alpha == 0))
        hole = hole | (hidden & (alpha > 0))
        holes.checked(hidden, image.shape, "the photo", f"--occluders {' '.join(occluders)}")
    elif occluders:
        raise InputError("--occluders names classes of a label map; add --labels")
    if not hole.any():
        log.warning("%s: marks no pixel, so the photo stays as it is", mask or labels)
    style = style and style._replace(image=original.from_srgb(style.image))
    rim = LOSSY_RIM if original.lossy else 0.0
    made = repair_picture(Facade(image, values), hole, key, settings, style, alpha > 0, rim)
    made = made._replace(report=made.report | {"hole_found": found is not None})
    shown = made._replace(image=original.to_srgb(made.image))
    preview = previews.of_picture(original.to_srgb(image), hole, shown, settings.palette)
    alpha[hole] = 255
    if alpha.min() < 255:
        made = made._replace(image=np.dstack([made.image, alpha]))
    return made, preview


def _is_erased_photo(path: PathLike | None, labels: PathLike | None) -> bool:
    """Whether `path` has a transparent hole, and is no label map given in the photo's place."""
    if path is None or (alpha := alpha_of(image := open_image(path))) is None:
        return False
    return bool(not alpha.all() and (labels or not image.getcolors(256)))


def _erased(alpha: UInt8[np.ndarray, "h w"]) -> holes.Mask:
    """The transparent pixels, with the translucent edge that a soft eraser leaves round them."""
    return ndimage.binary_propagation(alpha == 0, np.ones((3, 3)), alpha < alpha.max())


def save_result(path: PathLike, made: Repaired, photo: PathLike | None) -> None:
    """Writes what `repair_files` made of `photo`, at its depth and with its colour profile."""
    if photo is None or "hole_pixels" not in made.report:  # All of it is new.
        save_image(path, made.image)
        return
    if Path(path).suffix.lower() in (".jpg", ".jpeg"):
        log.warning(
            "%s: JPEG changes every pixel a little; a .png keeps those outside the hole", path
        )
    Original.load(photo).save_edited(path, made.image)


def _from_nothing(
    photo: PathLike | None,
    path: PathLike | None,
    occluders: Sequence[str],
    style: Facade,
    key: PRNGKeyArray,
    settings: Settings,
) -> tuple[Repaired, Picture]:
    if settings.method == "patches":
        raise InputError("a style needs the network; leave out --method patches")
    source = path or photo
    assert source
    if not path and not open_image(source).getcolors(4096):
        raise InputError(f"{source}: is a photo and no label map; add its --labels")
    size = np.zeros(open_image(photo).size[::-1], bool) if photo and path else None
    labels, _ = read_labels(source, settings.palette, occluders, size)
    unknown = labels == UNKNOWN
    labels = complete_labels(labels, unknown, key, settings.palette, repeats=settings.repeats)
    made = make_facade(labels, style, key, settings)
    return made, previews.of_picture(style.image, None, made, settings.palette)
