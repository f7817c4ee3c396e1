"""Padding, normalisation and anti-aliased resampling.

With `wrap`, a picture's left and right edges are neighbours, as in a panorama.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from urbanjax.nets.sparse import sparse_product
from urbanjax.platforms import multilinear

Features = Float[Array, "n h w c"]
# A linear map along the first axis, written for NumPy or jax.numpy, with a padding mode.
Filter = Callable[[Any, Any, str], Any]


def pad(x: Features, size: int, mode: str = "constant", wrap: bool = False) -> Features:
    """Adds `size` pixels on every side, in one of `jnp.pad`'s modes."""
    if mode == "constant" and not wrap:
        return jnp.pad(x, ((0, 0), (size, size), (size, size), (0, 0)))
    return _separable(x, _padder(size), mode, wrap)


def blur_down(x: Features, wrap: bool = False) -> Features:
    """Halves the size behind a [1, 2, 1] / 4 filter (Zhang 2019)."""
    return _separable(x, _halve, "reflect", wrap)


def binomial_down(x: Features) -> Features:
    """Halves the size behind a zero-padded [1, 3, 3, 1] / 8 filter, as StyleGAN2 does."""
    return _separable(x, _halve_evenly, "constant", False)


def blur_up(x: Features, wrap: bool = False) -> Features:
    """Doubles the size, bilinearly between pixel centres."""
    return _separable(x, _double, "edge", wrap)


def fold(x: Features) -> Features:
    """Halves the size by moving each 2 x 2 pixels into the channels."""
    n, h, w, c = x.shape
    return x.reshape(n, h // 2, 2, w // 2, 2 * c).swapaxes(2, 3).reshape(n, h // 2, w // 2, 4 * c)


def unfold(x: Features) -> Features:
    """The inverse of `fold`."""
    n, h, w, c = x.shape
    return x.reshape(n, h, w, 2, c // 2).swapaxes(2, 3).reshape(n, 2 * h, 2 * w, c // 4)


def halve(x: Features) -> Features:
    """The mean of each 2 x 2 pixels."""
    return (x[:, ::2, ::2] + x[:, 1::2, ::2] + x[:, ::2, 1::2] + x[:, 1::2, 1::2]) / 4


def pixel_norm(x: Features) -> Features:
    """Scales each pixel's channels to a mean square near 1. No pixel depends on another."""
    return x * lax.rsqrt(jnp.square(x).mean(axis=-1, keepdims=True) + 1e-2)


def leaky(x: Features) -> Features:
    return jax.nn.leaky_relu(x, 0.2)


def one_hot(labels: Int[Array, "n h w"], classes: int) -> Features:
    """A channel for each class, fit to be convolved. A label outside the classes gives zeros."""
    # The TPU compiler (libtpu 0.0.41) would hand the convolution booleans, and then abort on
    # their type when it splits a batch of one for the kernel's gradient.
    return lax.optimization_barrier(jax.nn.one_hot(labels, classes))


def random_window(key: PRNGKeyArray, side: int, *batches: Features) -> list[Features]:
    """The same random square of each batch."""
    n, size = batches[0].shape[:2]
    side = min(side, size)
    top, left = jax.random.randint(key, (2,), 0, size - side + 1)
    return [lax.dynamic_slice(x, (0, top, left, 0), (n, side, side, x.shape[3])) for x in batches]


@functools.cache
def _padder(size: int) -> Filter:
    return functools.partial(_pad, size=size)


def _pad(xp: Any, x: Any, mode: str, size: int = 1) -> Any:
    return xp.pad(x, [(size, size)] + [(0, 0)] * (x.ndim - 1), mode)


def _halve(xp: Any, x: Any, mode: str) -> Any:
    x = _pad(xp, x, mode)
    return (x[:-2:2] + 2 * x[1:-1:2] + x[2::2]) / 4


def _halve_evenly(xp: Any, x: Any, mode: str) -> Any:
    x = _pad(xp, x, mode)
    return (x[:-3:2] + 3 * (x[1:-2:2] + x[2:-1:2]) + x[3::2]) / 8


def _double(xp: Any, x: Any, mode: str) -> Any:
    x = _pad(xp, x, mode)
    pairs = 0.75 * x[1:-1, None] + 0.25 * xp.stack([x[:-2], x[2:]], axis=1)
    return pairs.reshape(-1, *x.shape[1:])


def _separable(x: Features, along: Filter, mode: str, wrap: bool) -> Features:
    edges = (2, "wrap" if wrap else mode), (1, mode)
    return multilinear(_by_gathers, _by_slices, x, along=along, edges=edges)


@functools.partial(jax.jit, static_argnames=("along", "edges"))  # Traced once a shape.
def _by_gathers(x: Features, along: Filter, edges: tuple[tuple[int, str], ...]) -> Features:
    for axis, edge in edges:
        matrix = along(np, np.eye(x.shape[axis], dtype=np.float32), edge)
        x = sparse_product(x, matrix, axis).astype(x.dtype)
    return x


@functools.partial(jax.jit, static_argnames=("along", "edges"))
def _by_slices(x: Features, along: Filter, edges: tuple[tuple[int, str], ...]) -> Features:
    for axis, edge in edges:
        x = jnp.moveaxis(along(jnp, jnp.moveaxis(x, axis, 0), edge), 0, axis)
    return x


def instance_norm(x: Features, share: float = 1.0) -> Features:
    """Zero mean and unit variance per channel, measured over the top `share` of the rows."""
    if share == 1:
        return _normalise(x)
    mean, scale = moments(x, share)
    return (x - mean) * scale


@jax.custom_jvp
def _normalise(x: Features) -> Features:
    mean, scale = moments(x)
    return (x - mean) * scale


@_normalise.defjvp
def _normalise_jvp(
    primals: tuple[Features], tangents: tuple[Features]
) -> tuple[Features, Features]:
    """The closed form passes over the picture fewer times than the automatic one."""
    mean, scale = moments(primals[0])
    y, t = (primals[0] - mean) * scale, tangents[0] * scale
    return y, t - _levelled(t) - y * _levelled(t * y)


def moments(x: Features, share: float = 1.0) -> tuple[Float[Array, "n 1 1 c"], ...]:
    """The mean and the reciprocal of the standard deviation, in the top `share` of the rows."""
    x = x[:, : max(1, round(share * x.shape[1]))]
    mean = _mean(x)
    return mean, lax.rsqrt(_mean(jnp.square(x - mean)) + 1e-5)


def _mean(x: Features) -> Float[Array, "n 1 1 c"]:
    return multilinear(_banded_mean, _plain_mean, x)


def _levelled(x: Features) -> Features:
    """The mean at every pixel. This map is its own transpose, so gradients add bands too."""
    return multilinear(_banded_level, _plain_level, x)


@jax.custom_vjp
def _banded_level(x: Features) -> Features:
    return jnp.broadcast_to(_banded_mean(x), x.shape)


_banded_level.defvjp(lambda x: (_banded_level(x), None), lambda _, g: (_banded_level(g),))


def _plain_level(x: Features) -> Features:
    return jnp.broadcast_to(_plain_mean(x), x.shape)


def _plain_mean(x: Features) -> Float[Array, "n 1 1 c"]:
    return x.mean(axis=(1, 2), keepdims=True)


def _banded_mean(x: Features) -> Float[Array, "n 1 1 c"]:
    # Adding bands first lets XLA:CPU fuse whatever made x into a vectorised loop.
    _, height, width, channels = x.shape
    bands = jnp.split(x, math.gcd(height, 4 if width > 32 and channels <= 64 else 1), axis=1)
    return sum(bands[1:], start=bands[0]).mean(axis=(1, 2), keepdims=True) / len(bands)
