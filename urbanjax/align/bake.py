"""The colour of each texel: Eq. 10 over every view that sees it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, UInt8
from PIL import Image, ImageFilter
from scipy import ndimage

from urbanjax.align.level import canvas_shape, pad
from urbanjax.align.reproject import (
    Frame,
    Planes,
    as_words,
    decode,
    encode_weights,
    look_up,
    projection_of,
)
from urbanjax.align.sight import Surface, survey
from urbanjax.align.views import View
from urbanjax.geometry.cameras import Points
from urbanjax.io.images import resize
from urbanjax.progress import track

_CHUNK = 1 << 16
_ZOOM = 2  # Bilinear samples of a Lanczos enlargement keep the detail that plain ones blur.
_COARSE = 0.02  # The blur that parts tone from detail, as a share of the longer side.


def blend_texels(
    surface: Surface,
    views: Sequence[View],
    points: Points,
    normals: Points,
    power: float,
    sharpen: float,
) -> tuple[UInt8[np.ndarray, "n 3"], Bool[np.ndarray, " n"]]:
    """The colours of surface points, and whether any view saw each.

    Detail is blended with the weights raised to `power`, so it comes from the best views. Tone
    is blended with the weights as they are, so no seam shows. A power of 1 is the paper's blend.
    `sharpen` is the strength of an unsharp mask on the pictures.
    """
    starts = range(0, len(points), _CHUNK)
    chunks = [
        [_planes(a[i : i + _CHUNK]) for a in (points, surface.side * normals)] for i in starts
    ]
    sums = [jnp.zeros((2, 4, _CHUNK)) for _ in starts]
    shape, unit = canvas_shape(views), None
    for view in track(views, "Baking"):
        sight = survey(surface, view)
        if not sight.weight.any():
            continue
        codes, peak = encode_weights(sight.weight)
        unit = unit or peak  # Keeps powers of the weights within float32.
        centre = view.camera.centre.astype(np.float32)
        frame = Frame(projection_of(view.camera), centre, pad(sight.limit, shape), peak / unit)
        inputs = jax.device_put((frame, *_bands(view, codes, shape, sharpen)))
        sums = [_add_view(s, *inputs, *chunk, power) for s, chunk in zip(sums, chunks, strict=True)]
    tone, detail = np.concatenate(sums, axis=-1)[..., : len(points)]
    colours = sum(band[:3] / np.maximum(band[3], 1e-36) for band in (tone, detail))
    return np.transpose(colours).round().clip(0, 255).astype(np.uint8), tone[3] > 0


def _planes(vectors: Points) -> Planes:
    return jnp.asarray(np.pad(vectors.T.astype(np.float32), ((0, 0), (0, _CHUNK - len(vectors)))))


def _bands(
    view: View, codes: np.ndarray, shape: tuple[int, int], sharpen: float
) -> tuple[np.ndarray, np.ndarray]:
    """The picture enlarged and the picture blurred, as words, with nothing from off the mesh."""
    height, width = codes.shape
    picture, known = view.picture, codes > 0
    if not known.all():
        nearest = ndimage.distance_transform_edt(
            ~known, return_distances=False, return_indices=True
        )
        picture = picture[tuple(nearest)]
    small = [max(round(n / (2.5 * _COARSE * max(height, width))), 1) for n in (width, height)]
    blurred = np.dstack([resize(resize(picture, *small), width, height), codes])
    large = np.zeros((_ZOOM * height, _ZOOM * width, 4), np.uint8)
    crisp = Image.fromarray(picture).filter(ImageFilter.UnsharpMask(0.7, round(100 * sharpen), 0))
    large[..., :3] = resize(np.asarray(crisp), _ZOOM * width, _ZOOM * height)
    large_shape = (_ZOOM * shape[0], _ZOOM * shape[1])
    return as_words(pad(large, large_shape)), as_words(pad(blurred, shape))


@jax.jit(donate_argnums=0)
def _add_view(
    sums: Float[Array, "2 4 n"],
    frame: Frame,
    large: Array,
    blurred: Array,
    points: Planes,
    normals: Planes,
    power: float,
) -> Float[Array, "2 4 n"]:
    """Adds weighted colours and weights, of tone and of detail."""
    samples = [look_up(frame, words, points, normals) for words in (large, blurred)]
    samples = jax.lax.optimization_barrier(samples)  # Or each channel would gather anew.
    (colour, _), (tone, weight) = (decode(words, frame.peak) for words in samples)
    sharp = jnp.where(weight > 0, jnp.clip(weight**power, 1e-30, 1e30), 0)
    bands = [(tone, weight), (colour - tone, sharp)]
    return sums + jnp.stack([jnp.concatenate([band * w, w[None]]) for band, w in bands])
