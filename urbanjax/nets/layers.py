"""Padding, normalisation and anti-aliased resampling.

With `wrap`, a picture's left and right edges are neighbours, as in a panorama.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Features = Float[Array, "n h w c"]


def pad(x: Features, size: int, mode: str = "constant", wrap: bool = False) -> Features:
    """Adds `size` pixels on every side, in one of `jnp.pad`'s modes."""
    x = jnp.pad(x, ((0, 0), (size, size), (0, 0), (0, 0)), mode)
    return jnp.pad(x, ((0, 0), (0, 0), (size, size), (0, 0)), "wrap" if wrap else mode)


def instance_norm(x: Features, share: float = 1.0) -> Features:
    """Zero mean and unit variance per channel, measured over the top `share` of the rows."""
    top = x[:, : max(1, round(share * x.shape[1]))]
    mean = top.mean(axis=(1, 2), keepdims=True)
    variance = jnp.square(top - mean).mean(axis=(1, 2), keepdims=True)
    return (x - mean) * lax.rsqrt(variance + 1e-5)


def blur_down(x: Features, wrap: bool = False) -> Features:
    """Halves the size behind a [1, 2, 1] / 4 filter (Zhang 2019)."""
    x = pad(x, 1, "reflect", wrap)
    x = (x[:, :-2:2] + 2 * x[:, 1:-1:2] + x[:, 2::2]) / 4
    return (x[:, :, :-2:2] + 2 * x[:, :, 1:-1:2] + x[:, :, 2::2]) / 4


def blur_up(x: Features, wrap: bool = False) -> Features:
    """Doubles the size, bilinearly between pixel centres."""
    n, h, w, c = x.shape
    x = pad(x, 1, "edge", wrap)
    x = (0.75 * x[:, 1:-1, None] + 0.25 * jnp.stack([x[:, :-2], x[:, 2:]], 2)).reshape(
        n, 2 * h, -1, c
    )
    x = 0.75 * x[:, :, 1:-1, None] + 0.25 * jnp.stack([x[:, :, :-2], x[:, :, 2:]], 3)
    return x.reshape(n, 2 * h, 2 * w, c)
