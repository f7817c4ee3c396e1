"""The layers of pretrained networks, on routes whose input gradients are fast on a CPU."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from urbanjax.nets.convolution import convolve

Pictures = Float[Array, "n h w 3"]
Features = Float[Array, "n _ _ _"]
Tensors = Mapping[str, np.ndarray]  # By their publisher's names, in PyTorch's layout.
Layer = Mapping[str, Any]  # A `kernel` as [height, width, in, out], and a `bias`.


def standardise(pictures: Pictures) -> Pictures:
    """Takes pictures in [-1, 1] to ImageNet's mean and deviation."""
    mean, deviation = jnp.array([0.485, 0.456, 0.406]), jnp.array([0.229, 0.224, 0.225])
    return ((pictures + 1) / 2 - mean) / deviation


def unit_length(x: Features) -> Features:
    """Normalises along the channels, with a finite gradient where they all vanish."""
    return x * jax.lax.rsqrt(jnp.square(x).sum(-1, keepdims=True) + 1e-10)


def numbered_layers(tensors: Tensors) -> dict[str, Layer]:
    """The convolutions of torchvision's VGG or AlexNet, as `Conv_0`, `Conv_1` and so on."""
    places = sorted({int(name.split(".")[1]) for name in tensors})
    return {
        f"Conv_{index}": {
            "kernel": tensors[f"features.{place}.weight"].transpose(2, 3, 1, 0),
            "bias": tensors[f"features.{place}.bias"],
        }
        for index, place in enumerate(places)
    }


def conv(
    x: Features, layer: Layer, stride: int = 1, padding: int | None = None, dtype: Any = None
) -> Features:
    """A convolution on zeros `padding` wide, by default half the kernel.

    With a `dtype` it takes the trainable layers' route, which is the faster on large pictures, and
    gives the kernel a gradient too.
    """
    kernel = jnp.asarray(layer["kernel"])
    kernel = jax.lax.stop_gradient(kernel) if dtype is None else kernel
    size = len(kernel)
    if size == 1:
        return x[:, ::stride, ::stride] @ kernel[0, 0] + layer["bias"]
    margin = (size // 2 if padding is None else padding,) * 2
    x = jnp.pad(x, ((0, 0), margin, margin, (0, 0)))
    if stride > 1:
        # A strided layer is a smaller, plain one on blocks of pixels.
        span = -(-size // stride)
        rows, columns = ((side - size) // stride + span for side in x.shape[1:3])
        x = _fold(x, rows, columns, stride)
        kernel = jnp.moveaxis(_fold(jnp.moveaxis(kernel, 3, 0), span, span, stride), 0, 3)
    y = _convolve(x, kernel) if dtype is None else convolve(x, kernel, 1, dtype)
    return y + layer["bias"]


def max_pool(x: Features, size: int) -> Features:
    """The maximum of `size` x `size` pixels at stride 2, without padding."""
    for axis in (1, 2):
        end = x.shape[axis] - size + 1
        parts = [jax.lax.slice_in_dim(x, i, end + i, 2, axis) for i in range(size)]
        x = functools.reduce(jnp.maximum, parts)
    return x


def _fold(x: Features, rows: int, columns: int, side: int) -> Features:
    """Moves `rows` x `columns` blocks of `side` squared pixels into the channels."""
    x = jnp.pad(x, ((0, 0), (0, side), (0, side), (0, 0)))[:, : rows * side, : columns * side]
    x = x.reshape(len(x), rows, side, columns, -1).swapaxes(2, 3)
    return x.reshape(len(x), rows, columns, -1)


def _plain(x: Features, kernel: Array) -> Features:
    # Padding that is folded into a convolution would send it down a slower path.
    x, layout = jax.lax.optimization_barrier(x), ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "VALID", dimension_numbers=layout)


_convolve = jax.custom_jvp(_plain)


@_convolve.defjvp
def _convolve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """The tangent is the transpose of the gradient's fast form, so reverse mode gets that back."""
    x, kernel = primals
    margin, y = (len(kernel) - 1,) * 2, _convolve(x, kernel)
    flipped = kernel[::-1, ::-1].swapaxes(2, 3)

    def gradient(g: Features) -> Features:
        return _plain(jnp.pad(g, ((0, 0), margin, margin, (0, 0))), flipped)

    return y, jax.linear_transpose(gradient, y)(tangents[0])[0]
