"""The colour of each texel: Eq. 10 over every view that sees it."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, UInt8, UInt32
from PIL import Image, ImageFilter
from scipy import ndimage

from urbanjax.align.culling import Chunks
from urbanjax.align.devices import in_threads, quick_compiling, release_memory
from urbanjax.align.full_size import FullSize, has_more
from urbanjax.align.level import canvas_shape, pad
from urbanjax.align.reproject import (
    ZOOM,
    Frame,
    Planes,
    as_words,
    decode,
    encode_weights,
    falloff,
    look_up,
    projection_of,
)
from urbanjax.align.sight import Surface, survey
from urbanjax.align.views import View
from urbanjax.geometry.cameras import Points
from urbanjax.geometry.fill import continued
from urbanjax.geometry.topology import groups
from urbanjax.io.images import resize
from urbanjax.progress import track

_CHUNK = 1 << 15
_COARSE = 0.02  # The blur that parts tone from detail, as a share of the longer side.


class _Sums(NamedTuple):
    """Weighted colours and weights, of tone and of detail; and the best view so far.

    Detail weighs relative to the `best` weight, so that its powers stay within float32.
    """

    bands: Float[Array, "2 4 n"]
    best: Float[Array, " n"]
    winner: Int[Array, " n"]


class Baker:
    """Blends `views` at any surface points, a part of the atlas at a time.

    Detail is blended with the weights raised to `power`, so it comes from the best views. Tone
    is blended with the weights as they are, so no seam shows. A power of 1 is the paper's blend.
    A view's outliers count only where no other view sees the surface.

    Args:
        surface: The mesh.
        views: Aligned.
        power: Of the weights.
        sharpen: The strength of an unsharp mask on the pictures.
        texel_size: In metres. If given, reduced views get their photos' detail, down to that size.
    """

    def __init__(
        self,
        surface: Surface,
        views: Sequence[View],
        power: float,
        sharpen: float,
        texel_size: float | None = None,
    ) -> None:
        self._side, self._views, self._shape = surface.side, views, canvas_shape(views)
        self._fade = surface.fade
        self._power, self._sharpen, self._texel_size = power, sharpen, texel_size

        def sight(view: View) -> tuple[Frame, UInt8[np.ndarray, "h w"]]:
            seen = survey(surface, view, last_resort=True)
            codes, peak = encode_weights(seen.weight * seen.depth**2)
            centre, limit = view.camera.centre.astype(np.float32), pad(seen.limit, self._shape)
            return Frame(projection_of(view.camera), centre, limit, peak), codes

        self._sights = in_threads(sight, views, "Surveying")

    def __call__(
        self, points: Points, normals: Points
    ) -> tuple[UInt8[np.ndarray, "n 3"], Bool[np.ndarray, " n"]]:
        """The colours of surface points, and whether any view saw each."""
        chunks = Chunks(points, self._side * normals, _CHUNK)
        sums = [
            _Sums(jnp.zeros((2, 4, _CHUNK)), jnp.zeros(_CHUNK), jnp.full(_CHUNK, -1))
            for _ in chunks.planes
        ]
        for index, view in enumerate(track(self._views, "Baking")):
            frame, codes = self._sights[index]
            if not (
                codes.any() and len(near := chunks.seen_by(view.camera, np.asarray(frame.limit)))
            ):
                continue
            sharpen = 0 if self._has_more(view) else self._sharpen
            bands = _bands(view, codes, self._shape, sharpen, self._fade)
            jax.block_until_ready(sums)  # Or the pictures of all views would pile up in the queue.
            inputs, add = jax.device_put((frame, *bands)), _compiled_add_view()
            for i in near:
                sums[i] = add(sums[i], *inputs, *chunks.planes[i], self._power, index)
        colours, winner = np.zeros((len(points), 3), np.uint8), np.zeros(len(points), np.int32)
        for part in reversed(chunks.parts):
            total = jax.device_get(sums.pop())
            colour = sum(band[:3] / np.maximum(band[3], 1e-36) for band in total.bands)
            colours[part] = np.transpose(colour)[: len(part)].round().clip(0, 255)
            winner[part] = total.winner[: len(part)]
        del chunks
        release_memory()
        if any(map(self._has_more, self._views)):
            self._add_detail(colours, points, winner)
        return colours, winner >= 0

    def _has_more(self, view: View) -> bool:
        return self._texel_size is not None and has_more(view)

    def _add_detail(self, colours: np.ndarray, points: Points, winner: np.ndarray) -> None:
        def add(won: tuple[int, np.ndarray]) -> None:
            view, own = self._views[won[0]], won[1]
            pixels, depth = view.camera.project(points[own])
            span = self._texel_size * view.camera.fx / depth  # type: ignore[operator]
            if span.min() < 1:  # Or the view itself is finer than the texels.
                detail = FullSize(view).detail(pixels, span)
                colours[own] = (colours[own] + detail).round().clip(0, 255)

        won = [each for each in groups(winner).items() if each[0] >= 0]
        in_threads(add, [each for each in won if has_more(self._views[each[0]])], "Full size", 3)


def compile_bake(surface: Surface, views: Sequence[View]) -> None:
    """Bakes one point from one view of each size, so that a `Baker` compiles nothing."""
    some = list({view.picture.shape: view.replace(shot=None) for view in views}.values())
    spots = surface.meet(some[0].camera)
    Baker(surface, some, 1.0, 0.0)(
        spots.point[spots.found][:1], surface.side * spots.normal[spots.found][:1]
    )


def blend_texels(
    surface: Surface,
    views: Sequence[View],
    points: Points,
    normals: Points,
    power: float,
    sharpen: float,
) -> tuple[UInt8[np.ndarray, "n 3"], Bool[np.ndarray, " n"]]:
    """One call of a `Baker`: the colours of surface points, and whether any view saw each."""
    return Baker(surface, views, power, sharpen)(points, normals)


def _bands(
    view: View, codes: np.ndarray, shape: tuple[int, int], sharpen: float, fade: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The picture enlarged and the picture blurred, as words, with nothing from off the mesh."""
    height, width = codes.shape
    picture, known = view.picture, codes > 0
    if fade and (inner := ndimage.minimum_filter(known, 3)).any():
        known = inner  # A pixel on the outline is partly sky.
    picture = continued(picture, known)
    blurred = np.dstack([_tone(picture, known & view.usable), codes])
    large = np.zeros((ZOOM * height, ZOOM * width, 4), np.uint8)
    crisp = Image.fromarray(picture).filter(ImageFilter.UnsharpMask(0.7, round(100 * sharpen), 0))
    large[..., :3] = resize(np.asarray(crisp), ZOOM * width, ZOOM * height)
    large_shape = (ZOOM * shape[0], ZOOM * shape[1])
    return as_words(pad(large, large_shape)), as_words(pad(blurred, shape))


def _tone(picture: np.ndarray, good: np.ndarray) -> UInt8[np.ndarray, "h w 3"]:
    """The picture blurred, with next to nothing from where it is not `good`."""
    size = good.shape[::-1]
    small = [max(round(n / (2.5 * _COARSE * max(size))), 1) for n in size]
    weight = np.where(good, np.float32(1), np.float32(1e-3))
    planes = (*(picture[..., c] * weight for c in range(3)), weight)
    images = (Image.fromarray(x).resize(small, Image.Resampling.BILINEAR) for x in planes)
    sums = np.dstack([np.asarray(image) for image in images])
    return resize((sums[..., :3] / sums[..., 3:]).round().clip(0, 255).astype(np.uint8), *size)


@functools.cache
def _compiled_add_view() -> Callable[..., _Sums]:
    return jax.jit(_add_view, donate_argnums=0, compiler_options=quick_compiling())


def _add_view(
    sums: _Sums,
    frame: Frame,
    large: UInt32[Array, "H W"],
    blurred: UInt32[Array, "h w"],
    points: Planes,
    normals: Planes,
    power: float,
    index: int,
) -> _Sums:
    samples = [look_up(frame, words, points, normals) for words in (large, blurred)]
    samples = jax.lax.optimization_barrier(samples)  # Or each channel would gather anew.
    peak = frame.peak * falloff(frame, points)
    (colour, _), (tone, weight) = (decode(words, peak) for words in samples)
    best = jnp.maximum(sums.best, weight)
    sharp, kept = (jnp.where(w > 0, (w / best) ** power, 0) for w in (weight, sums.best))

    def weighted(band: Planes, w: Array) -> Array:
        return jnp.concatenate([band * w, w[None]])

    bands = (
        sums.bands[0] + weighted(tone, weight),
        kept * sums.bands[1] + weighted(colour - tone, sharp),
    )
    return _Sums(jnp.stack(bands), best, jnp.where(weight > sums.best, index, sums.winner))
