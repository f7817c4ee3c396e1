"""Looks surface points up in other views: the x_{i→j} of Bi et al., and Eq. 10.

A picture travels as one word a pixel: red, green, blue, and the square root of its weight as a
share of the view's `peak`. One gather then fetches all four. A byte cannot span near ground and a
distant facade, so weights travel without their `falloff`, which is computed for each point.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float, UInt8, UInt32

from urbanjax.geometry.cameras import Pinhole

Planes = Float[Array, "3 *n"]  # x, y and z each in a plane of its own, which vectorises.
ZOOM = 2  # Bilinear samples of a Lanczos enlargement keep the detail that plain ones blur.


class Frame(NamedTuple):
    """A view's geometry. `projection` maps points to pixels times depth, and depth."""

    projection: Float[ArrayLike, "3 4"]
    centre: Float[ArrayLike, "3"]
    limit: Float[ArrayLike, "h w"]
    peak: Float[ArrayLike, ""]


def projection_of(camera: Pinhole) -> Float[np.ndarray, "3 4"]:
    lens = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    return (lens @ camera.pose[:3]).astype(np.float32)


def encode_weights(weight: Float[np.ndarray, "h w"]) -> tuple[UInt8[np.ndarray, "h w"], np.float32]:
    """A byte a pixel, which is 0 only where the weight is, and the peak."""
    peak = np.float32(max(weight.max(), 1e-20))
    return np.ceil(255 * np.sqrt(weight / peak)).astype(np.uint8), peak


def as_words(layers: UInt8[np.ndarray, "*n 4"]) -> UInt32[np.ndarray, " *n"]:
    return np.ascontiguousarray(layers).view("<u4")[..., 0]


def decode(words: UInt32[Array, " *n"], peak: ArrayLike) -> tuple[Planes, Float[Array, " *n"]]:
    """Colours from 0 to 255, and weights."""
    shifts = np.arange(0, 24, 8, dtype=np.uint32).reshape(3, *[1] * words.ndim)
    colours = ((words >> shifts) & 255).astype(jnp.float32)
    return colours, ((words >> 24).astype(jnp.float32) / 255) ** 2 * peak


def look_up(
    frame: Frame, words: UInt32[Array, "H W"], points: Planes, normals: Planes
) -> UInt32[Array, " *n"]:
    """Bilinear samples at the points, and 0 where the view does not see them.

    The picture may have more pixels than the frame, over the same field. A zero normal faces
    every way.
    """
    projection, centre, limit = map(jnp.asarray, frame[:3])
    x, y, z = (sum(row[i] * points[i] for i in range(3)) + row[3] for row in projection)
    x, y = x / z, y / z
    height, width = limit.shape
    facing = sum(normals[i] * (centre[i] - points[i]) for i in range(3)) >= 0
    inside = (z > 0) & (x > 0) & (x < width) & (y > 0) & (y < height)
    x, y = jnp.where(inside, x, 0), jnp.where(inside, y, 0)
    seen = facing & inside & (z <= _take(limit, y.astype(int) * width + x.astype(int)))
    zoom = len(words) / height
    return jnp.where(seen, _bilinear(words, x * zoom, y * zoom), 0)


def falloff(frame: Frame, points: Planes) -> Float[Array, " *n"]:
    """One over the squared depth of each point."""
    row = jnp.asarray(frame.projection)[2]
    return 1 / jnp.maximum((sum(row[i] * points[i] for i in range(3)) + row[3]) ** 2, 1e-12)


def _take(array: Array, index: Array) -> Array:
    return array.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _bilinear(words: UInt32[Array, "h w"], x: Array, y: Array) -> Array:
    """`geometry.sampling.sample_bilinear` for packed words: four gathers fetch all channels."""
    height, width = words.shape
    # Fixed point, with eight bits for the fraction.
    x = (256 * x - 127.5).clip(0, 256 * (width - 1) - 1).astype(jnp.int32)
    y = (256 * y - 127.5).clip(0, 256 * (height - 1) - 1).astype(jnp.int32)
    corner = (y >> 8) * width + (x >> 8)
    top, bottom = (
        _mix(_take(words, start), _take(words, start + 1), x & 255)
        for start in (corner, corner + width)
    )
    return _mix(top, bottom, y & 255)


def _mix(a: Array, b: Array, share: Array) -> Array:
    """Interpolates all four bytes of two words, two bytes to a multiplication."""
    share, alternate = share.astype(jnp.uint32), jnp.uint32(0x00FF00FF)

    def halves(a: Array, b: Array) -> Array:
        return (a & alternate) * (256 - share) + (b & alternate) * share + 0x00800080

    return ((halves(a, b) >> 8) & alternate) | (halves(a >> 8, b >> 8) & ~alternate)


class Blend(NamedTuple):
    """A view's texture, each pixel's weight over the best view's (255 for 1), and Eq. 3."""

    texture: UInt8[Array, "h w 3"]
    standing: UInt8[Array, "h w"]
    energy: Float[Array, ""]


def blend(
    words: UInt32[Array, "k h w"],
    frames: Frame,
    unprojection: Float[Array, "3 3"],
    depth: Float[Array, "h w"],
    normals: Float[Array, "3 h w"],
    power: Float[Array, ""],
    large: UInt32[Array, "k-1 H W"] | None = None,
    by_depth: bool = False,
) -> Blend:
    """The mean of k pictures at the first one's pixels, over those views that see each.

    Weights are raised to `power`: 1 gives Eq. 10, and 0 the plain mean of Eq. 8. A pixel that no
    view sees keeps its colour. `large` are enlargements of the other pictures, to sample in their
    place. `by_depth` multiplies each weight by its `falloff`.
    """
    y, x = jnp.indices(depth.shape, jnp.float32) + 0.5
    points = jnp.stack([(row[0] * x + row[1] * y + row[2]) * depth for row in unprojection])
    points += jnp.asarray(frames.centre)[0, :, None, None]

    def sample(view: tuple[Frame, Array]) -> Array:
        return jnp.where(depth > 0, look_up(*view, points, normals), 0)

    others = jax.tree.map(lambda values: values[1:], frames)
    samples = [words[0], *jax.lax.map(sample, (others, words[1:] if large is None else large))]
    peaks = list(jnp.asarray(frames.peak))
    if by_depth:
        each = (jax.tree.map(operator.itemgetter(i), frames) for i in range(len(peaks)))
        peaks = [frame.peak * falloff(frame, points) for frame in each]
    # Sums over Python lists fuse into one pass; sums over an axis would pass through memory.
    colours, weights = zip(*map(decode, samples, peaks), strict=True)
    shares = [jnp.where(w > 0, jnp.exp(jnp.clip(power * jnp.log(w), -70, 70)), 0) for w in weights]
    total, best = sum(shares), functools.reduce(jnp.maximum, weights)
    mean = jnp.where(total > 0, sum(map(jnp.multiply, colours, shares)) / total, colours[0])
    error = sum(w * (colour - mean) ** 2 for colour, w in zip(colours, weights, strict=True))
    return Blend(
        texture=jnp.moveaxis(mean, 0, -1).round().astype(jnp.uint8),
        standing=jnp.where(best > 0, 255 * weights[0] / best, 255).round().astype(jnp.uint8),
        energy=jnp.sum(error / jnp.maximum(sum(w > 0 for w in weights), 1)),
    )
