"""Perceptual losses to train with: pure functions of pictures and of ImageNet weights.

`losses.perceptual` supplies the weights. These take routes whose gradients are fast on a CPU.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.losses.perceptual import Pictures, vgg_input

_VGG_STAGES = (0, 2, 4, 7, 10)  # The convolutions before relu1_1 to relu5_1.
_VGG_SHARES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1.0)


def perceptual_loss(a: Pictures, b: Pictures, vgg: Any, stages: int = 5) -> Float[Array, ""]:
    """Eq. 25 of Shang et al.: weighted L1 on the first `stages` of VGG-16's relu1_1 to relu5_1."""

    def taps(x: Pictures) -> list[Array]:
        x, found = vgg_input(x), []
        for layer in range(_VGG_STAGES[stages - 1] + 1):
            x = _pool(x, 2) if layer in _VGG_STAGES[1:] else x
            x = _layer(x, vgg[f"Conv_{layer}"], 1)
            found += [x] if layer in _VGG_STAGES else []
        return found

    terms = zip(_VGG_SHARES, taps(a), taps(b), strict=False)
    return jnp.stack([share * jnp.abs(x - y).mean() for share, x, y in terms]).sum()


def alexnet_features(pictures: Pictures, weights: Any) -> list[Float[Array, "n _ _ _"]]:
    """AlexNet's five layers at unit length, with a finite gradient where they vanish."""
    layers = weights["AlexNet_0"]
    # The first layer, 11 x 11 at stride 4, is 3 x 3 on blocks of 4 x 4 pixels.
    rows, columns = ((side - 7) // 4 + 3 for side in pictures.shape[1:3])
    x = jnp.pad(vgg_input(pictures), ((0, 0), (2, 3), (2, 3), (0, 0)))[:, : 4 * rows, : 4 * columns]
    x = x.reshape(-1, rows, 4, columns, 12).swapaxes(2, 3).reshape(-1, rows, columns, 48)
    kernel = jnp.pad(layers["Conv_0"]["kernel"], ((0, 1), (0, 1), (0, 0), (0, 0)))
    kernel = kernel.reshape(3, 4, 3, 12, -1).swapaxes(1, 2).reshape(3, 3, 48, -1)
    found = [_layer(x, {"kernel": kernel, "bias": layers["Conv_0"]["bias"]}, 0)]
    for layer in range(1, 5):
        x = _pool(found[-1], 3) if layer < 3 else found[-1]
        found.append(_layer(x, layers[f"Conv_{layer}"], 2 if layer == 1 else 1))
    return [x * jax.lax.rsqrt(jnp.square(x).sum(-1, keepdims=True) + 1e-10) for x in found]


def lpips_loss(a: list[Array], b: list[Array], weights: Any) -> Float[Array, ""]:
    """The mean LPIPS (Zhang et al. 2018) between two batches' `alexnet_features`."""
    terms = [
        (jnp.square(x - y) @ weights[f"NetLinLayer_{i}"]["Conv_0"]["kernel"][0, 0]).mean()
        for i, (x, y) in enumerate(zip(a, b, strict=True))
    ]
    return jnp.stack(terms).sum()


def _layer(x: Array, weights: Any, padding: int) -> Array:
    x = jnp.pad(x, ((0, 0), (padding, padding), (padding, padding), (0, 0)))
    return jax.nn.relu(_frozen_convolve(x, jnp.asarray(weights["kernel"])) + weights["bias"])


def _convolve(x: Array, kernel: Array) -> Array:
    x, layout = jax.lax.optimization_barrier(x), ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "VALID", dimension_numbers=layout)


def _backward(kernel: Array, g: Array) -> tuple[Array, None]:
    margin = (len(kernel) - 1,) * 2
    g = jnp.pad(g, ((0, 0), margin, margin, (0, 0)))
    return _convolve(g, kernel[::-1, ::-1].swapaxes(2, 3)), None


# The input's gradient as a plain convolution, whose flipped kernel the compiler makes once.
_frozen_convolve = jax.custom_vjp(_convolve)
_frozen_convolve.defvjp(lambda x, kernel: (_convolve(x, kernel), kernel), _backward)


def _pool(x: Array, size: int) -> Array:
    """The maximum at stride 2, from slices."""
    for axis in (1, 2):
        end = x.shape[axis] - size + 1
        parts = [jax.lax.slice_in_dim(x, i, end + i, 2, axis) for i in range(size)]
        x = functools.reduce(jnp.maximum, parts)
    return x
