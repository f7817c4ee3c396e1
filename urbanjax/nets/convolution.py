"""Convolution that is XLA's own on accelerators, and rearranged for speed on CPUs.

XLA:CPU is slow at a convolution's kernel gradient, and ignores bfloat16 hardware in convolutions,
but multiplies untransposed matrices well. So both are written here as such products. A
convolution and its kernel gradient are bilinear, and each one's gradients are the other and
itself, which gives reverse-mode derivatives of any order. Wide 3 x 3 layers in float32 use
Winograd's algorithm.

Axes: n batch; h, w input; H, W output; kh, kw kernel; i, o channels in and out.
"""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from urbanjax.nets.winograd import winograd
from urbanjax.platforms import multilinear

Input = Float[Array, "n h w i"]
Kernel = Float[Array, "kh kw i o"]
Output = Float[Array, "n H W o"]


class Conv(nn.Module):
    """An unpadded convolution. `dtype` is that of the products; the result is float32."""

    features: int
    size: int
    stride: int = 1
    dtype: Any = jnp.float32
    kernel_init: Callable[..., Array] = nn.initializers.lecun_normal()

    @nn.compact
    def __call__(self, x: Input) -> Output:
        shape = (self.size, self.size, x.shape[-1], self.features)
        kernel = self.param("kernel", self.kernel_init, shape)
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        return convolve(x, kernel, self.stride, self.dtype) + bias


def convolve(x: Input, kernel: Kernel, stride: int = 1, dtype: Any = jnp.float32) -> Output:
    """Cross-correlation without padding."""
    x, kernel = jnp.asarray(x, jnp.float32), jnp.asarray(kernel, jnp.float32)
    if stride != 1:
        return _rounded(x, kernel, dtype, stride)
    return multilinear(_rearranged, _rounded, x, kernel, dtype=jnp.dtype(dtype))


def _rounded(x: Input, kernel: Kernel, dtype: Any, stride: int = 1) -> Output:
    return _xla(x.astype(dtype), kernel.astype(dtype), stride).astype(jnp.float32)


def _rearranged(x: Input, kernel: Kernel, dtype: Any) -> Output:
    if dtype == jnp.float32 and kernel.shape[:2] == (3, 3) and min(kernel.shape[2:]) >= 64:
        return winograd(x, kernel)
    return _correlate(x, kernel, dtype)


def _xla(x: Input, kernel: Kernel, stride: int = 1) -> Output:
    layout = ("NHWC", "HWIO", "NHWC")
    return lax.conv_general_dilated(x, kernel, (stride, stride), "VALID", dimension_numbers=layout)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _correlate(x: Input, kernel: Kernel, dtype: Any) -> Output:
    kh, kw, i, o = kernel.shape
    if dtype == jnp.float32 or min(i, o) < 48:
        # Padding or flipping folded into a convolution would send it down a slower path.
        return _xla(*lax.optimization_barrier((x, kernel)))
    # One product applies every kernel row to every picture row; shifted sums finish the job.
    by_row = _bits(kernel, dtype).transpose(1, 2, 0, 3).reshape(kw * i, kh * o)
    rows = _dot(_unfold(_bits(x, dtype), kw), by_row, dtype).reshape(*x.shape[:2], -1, kh * o)
    height = x.shape[1] - kh + 1
    parts = [rows[:, r : r + height, :, r * o : (r + 1) * o] for r in range(kh)]
    return sum(parts[1:], start=parts[0])


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def _kernel_gradient(x: Input, g: Output, dtype: Any) -> Kernel:
    (_, h, w, i), (_, height, width, o) = x.shape, g.shape
    kh, kw = h - height + 1, w - width + 1
    if o < 8 <= i:  # Swap the roles, so that the narrow one is unfolded.
        return _kernel_gradient(_pad_fully(g, kh, kw), x, dtype)[::-1, ::-1].swapaxes(2, 3)
    if i < 8:
        planes = lax.optimization_barrier(x.transpose(3, 0, 1, 2))
        taps = [planes[..., r : r + height, s : s + width] for r in range(kh) for s in range(kw)]
        unfolded = jnp.concatenate(taps).reshape(kh * kw * i, -1)
        return _dot(unfolded, g.reshape(-1, o), jnp.float32).reshape(kh, kw, i, o)
    # Unfolding x along its rows and g down its columns copies each kw or kh times, not kh * kw.
    runs, g = _unfold(_bits(x, dtype), kw), _bits(g, dtype)
    if width >= 2 * max(i, o):
        # Long rows are multiplied one by one, which keeps the transposes in the cache.
        rows = g.swapaxes(2, 3)
        shifted = [jnp.pad(rows, ((0, 0), (r, kh - 1 - r), (0, 0), (0, 0))) for r in range(kh)]
        left = jnp.concatenate(shifted, axis=2).reshape(-1, kh * o, width)
        by_row = _dot(left, runs.reshape(-1, width, kw * i), dtype)
        # Slicing keeps the product and the sum apart: fused, some shapes crash jaxlib 0.10.1.
        product = by_row[0] + by_row[1:].sum(axis=0)
    else:
        padded = jnp.pad(g, ((0, 0), (0, kh - 1), (0, 0), (0, 0)))
        flat = lax.optimization_barrier(padded.reshape(-1, o).T)
        shifted = [jnp.pad(flat, ((0, 0), (r * width, 0)))[:, : len(runs)] for r in range(kh)]
        product = _dot(jnp.concatenate(shifted), runs, dtype)
    return product.reshape(kh, o, kw, i).transpose(0, 2, 3, 1)


def _input_gradient(g: Output, kernel: Kernel, dtype: Any) -> Input:
    return _correlate(_pad_fully(g, *kernel.shape[:2]), kernel[::-1, ::-1].swapaxes(2, 3), dtype)


def _pad_fully(g: Output, kh: int, kw: int) -> Output:
    return jnp.pad(g, ((0, 0), (kh - 1, kh - 1), (kw - 1, kw - 1), (0, 0)))


_correlate.defvjp(
    lambda x, kernel, dtype: (_correlate(x, kernel, dtype), (x, kernel)),
    lambda dtype, saved, g: (
        _input_gradient(g, saved[1], dtype),
        _kernel_gradient(saved[0], g, dtype),
    ),
)
_kernel_gradient.defvjp(
    lambda x, g, dtype: (_kernel_gradient(x, g, dtype), (x, g)),
    lambda dtype, saved, kernel: (
        _input_gradient(saved[1], kernel, dtype),
        _correlate(saved[0], kernel, dtype),
    ),
)


def product(a: Float[Array, "m k"], b: Float[Array, "k p"], dtype: Any) -> Float[Array, "m p"]:
    """A matrix product of operands rounded to `dtype`. It has no gradient of its own."""
    return _dot(_bits(a, dtype), _bits(b, dtype), dtype)


def _bits(x: Array, dtype: Any) -> Array:
    """Rounds to `dtype`. bfloat16 travels as integers, or XLA would widen it for every copy."""
    if dtype == jnp.bfloat16:
        x = lax.bitcast_convert_type(x.astype(dtype), jnp.uint16)
    return lax.optimization_barrier(x)


def _dot(a: Array, b: Array, dtype: Any) -> Array:
    a, b = lax.optimization_barrier((a, b))  # A transpose folded into the product is slow.
    if dtype == jnp.bfloat16:
        a, b = lax.bitcast_convert_type(a, dtype), lax.bitcast_convert_type(b, dtype)
    return jnp.matmul(a, b, preferred_element_type=jnp.float32)


def _unfold(x: Array, size: int) -> Array:
    """Every run of `size` pixels in a row, as [n * h * W, size * i]."""
    width = x.shape[2] - size + 1
    runs = jnp.concatenate([x[:, :, j : j + width] for j in range(size)], axis=-1)
    return runs.reshape(-1, runs.shape[-1])
