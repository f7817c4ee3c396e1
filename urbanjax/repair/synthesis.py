"""Facades from label maps: the network of section 3.3, then the wall fallback of Eq. 30."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from urbanjax.errors import InputError
from urbanjax.io.images import as_rgb, resize
from urbanjax.pretrained import SeanModel, load_model
from urbanjax.pretrained.sean_model import Picture
from urbanjax.repair.quilting import quilt, whole_corners
from urbanjax.solvers.filling.holes import Mask
from urbanjax.urban.labels import Labels, check_size, resize_nearest

QUILT_THRESHOLD = 0.6
_LONGEST_ASPECT = 2.0  # A longer facade is painted at more pixels, and not squeezed further.


class Painting(NamedTuple):
    """`wall_error` is V of Eq. 30, or None where the style shows too little wall to tell."""

    image: Picture
    wall_error: float | None
    quilted: bool


@functools.cache
def shipped_model() -> SeanModel:
    return load_model("sean", SeanModel)


def synthesize(
    labels: Labels,
    style_image: Picture,
    style_labels: Labels,
    *,
    model: SeanModel | None = None,
    seed: int = 0,
    quilt_threshold: float = QUILT_THRESHOLD,
) -> Picture:
    """A facade of the size and layout of `labels`, whose classes look as in `style_image`.

    Args:
        labels: Class ids of the model's palette, which is CMP's for the shipped one.
        style_image: A rectified photo of a facade.
        style_labels: Its class ids.
        model: By default the shipped one.
        seed: Varies the network's grain and the quilting.
        quilt_threshold: Of Eq. 30, from 0 (quilt the wall nearly always) to 1 (never).
    """
    model = model or shipped_model()
    labels, style_labels = np.asarray(labels), np.asarray(style_labels)
    style_image = as_rgb(style_image)
    for name, values in (("the labels", labels), ("the style's labels", style_labels)):
        if values.ndim != 2:
            raise InputError(f"{name}: have the shape {values.shape}; give one class id a pixel")
        model.palette.check(values, name)
    check_size("the style's labels", style_labels.shape, style_image.shape)
    return paint(model, labels, style_image, style_labels, None, seed, quilt_threshold).image


def paint(
    model: SeanModel,
    labels: Labels,
    style_image: Picture,
    style_labels: Labels,
    known: Mask | None,
    seed: int,
    threshold: float,
    match_colours: bool = True,
    quilt_from_style: bool = True,
    rows: bool = True,
) -> Painting:
    """`synthesize` on checked inputs. Only the `known` pixels of the style count.

    The last three arguments are as in `Settings`.
    """
    known = np.ones(style_labels.shape, bool) if known is None else known
    shape = _working_shape(model, style_labels.shape)
    photo, shown = resize(style_image, *shape[::-1]), resize_nearest(known, *shape)
    style = model.style(photo, resize_nearest(style_labels, *shape), shown)
    own = np.array_equal(labels, style_labels)
    # Without a hole, the rows would only hand the photo back.
    around = (photo, shown) if rows and own and not known.all() else None

    def generate(layout: Labels) -> Picture:
        reduced = resize_nearest(layout, *_working_shape(model, layout.shape))
        small = model(reduced, style, seed, match_colours, around)
        return resize(small, *layout.shape[::-1])

    image, scale = generate(labels), max(1.0, np.sqrt(style_labels.size / np.prod(shape)))
    wall, plain = labels == model.palette.wall, (style_labels == model.palette.wall) & known
    sizes = (round(side * min(scale, 4)) for side in (24, 16, 12))
    patch = next((p for p in sizes if len(whole_corners(plain, p)) >= p * p), 0)
    if not (patch and wall.any()):
        return Painting(image, None, False)
    # The network is judged where there is a photo to compare with: on the style's own layout.
    again = image if own else generate(style_labels)
    error = wall_error(again, style_image, ndimage.minimum_filter(plain, patch // 2))
    if error <= threshold:
        return Painting(image, error, False)
    rng = np.random.default_rng(seed)
    if not quilt_from_style:
        if not len(whole_corners(wall, patch)):
            return Painting(image, error, False)
        texture = quilt(image, labels.shape, rng, wall, patch, max(5, patch // 5))
        return Painting(np.where(wall[..., None], texture, image), error, True)
    texture = quilt(style_image, labels.shape, rng, plain, patch, max(5, patch // 5))
    # Squares from all over the wall differ in light, so the network's shading stays.
    sigma = 1.5 * scale
    mixed = _blurred(image, wall, sigma) + texture - _blurred(texture, wall, sigma)
    share = ndimage.uniform_filter(
        ndimage.minimum_filter(wall, patch // 4).astype("f4"), patch // 4
    )
    mixed = image + (share * wall)[..., None] * (mixed - image)
    return Painting(mixed.round().clip(0, 255).astype(np.uint8), error, True)


def wall_error(painted: Picture, photo: Picture, wall: Mask) -> float:
    """V of Eq. 30: the share of the photo's fine grain on the `wall` that `painted` lacks."""
    greys = (picture.mean(axis=-1, dtype=np.float32) for picture in (painted, photo))
    made, real = (np.abs(x - ndimage.uniform_filter(x, 3))[wall].mean() + 0.5 for x in greys)
    return float(max(0.0, 1 - made / real))


def _blurred(image: Picture, where: Mask, sigma: float) -> Float[np.ndarray, "h w 3"]:
    weight = where[..., None].astype(np.float32)
    sums, counts = (ndimage.gaussian_filter(x, (sigma, sigma, 0)) for x in (image * weight, weight))
    return sums / np.maximum(counts, 1e-6)


def _working_shape(model: SeanModel, shape: tuple[Any, ...]) -> tuple[int, int]:
    """Training squeezed each facade into a square, so that is where windows have their size."""
    height, width = (
        round(model.size * min(max(1.0, side / other / _LONGEST_ASPECT), 32))
        for side, other in (shape, shape[::-1])
    )
    return height, width
