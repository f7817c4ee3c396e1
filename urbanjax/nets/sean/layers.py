"""The layers that the paper's SEAN and the lightweight one share."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from urbanjax.nets.convolution import convolve
from urbanjax.nets.layers import Features, pad

Indices = Int[Array, "n h w"]
Codes = Float[Array, "n k s"]


class Layer(nn.Module):
    """A padded convolution. At stride 2 it runs on 2 x 2 blocks, whose gradient is faster."""

    features: int
    size: int = 3
    stride: int = 1
    padding: int | None = None
    mode: str = "constant"
    bias: bool = True
    gain: float = 1.0
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: Features) -> Features:
        init = nn.initializers.variance_scaling(self.gain**2, "fan_avg", "normal")
        kernel = self.param("kernel", init, (self.size, self.size, x.shape[-1], self.features))
        if self.size == 1:
            y = x @ kernel[0, 0]
        else:
            x = pad(x, self.size // 2 if self.padding is None else self.padding, self.mode)
            if self.stride == 2:
                rows, columns = ((side - self.size) // 2 + 1 for side in x.shape[1:3])
                kernel = jnp.moveaxis(_fold(jnp.moveaxis(kernel, 3, 0)), 0, 3)
                y = convolve(_fold(x), kernel, 1, self.dtype)[:, :rows, :columns]
            else:
                y = convolve(x, kernel, 1, self.dtype)
        return y + self.param("bias", nn.initializers.zeros, (self.features,)) if self.bias else y


class PaintedLayer(nn.Module):
    """Convolves the map in which each region holds its class's code, without making that map.

    The kernel meets the k codes first, so a pixel costs k products a tap and not s.
    """

    features: int
    size: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, regions: Features, codes: Codes) -> Features:
        init = nn.initializers.variance_scaling(self.gain**2, "fan_avg", "normal")
        kernel = self.param("kernel", init, (self.size, self.size, codes.shape[-1], self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        (n, h, w, _), taps = regions.shape, range(self.size)
        padded = pad(regions, self.size // 2)
        around = jnp.concatenate([padded[:, i : i + h, j : j + w] for i in taps for j in taps], -1)
        kernels = jnp.einsum("nks,ijso->nijko", codes, kernel).reshape(n, -1, self.features)
        return (around.reshape(n, h * w, -1) @ kernels).reshape(n, h, w, -1) + bias


class Modulating(nn.Module):
    """The steps of a region-adaptive normalisation, for the subclasses' `__call__`."""

    gain: float
    dtype: Any

    @nn.nowrap
    def add_noise(self, x: Features, noise: Features) -> Features:
        return x + noise * self.param("noise", nn.initializers.zeros, (x.shape[-1],))

    @nn.nowrap
    def modulate(
        self, x: Features, regions: Features, layout: Features, codes: Codes | None, size: int
    ) -> Features:
        """Eqs. 10 and 11: a scale and a shift, each a learned blend of two convolutions.

        One sees `layout`, the labels' features, as in SPADE. The other sees the style `codes`
        spread over their `regions`. `size` is the side of both kernels.
        """
        channels = x.shape[-1]
        if codes is not None:
            _, classes, length = codes.shape
            init = nn.initializers.variance_scaling(self.gain**2, "fan_avg", "normal", batch_axis=0)
            matrices = self.param("matrices", init, (classes, length, length))
            offsets = self.param("offsets", nn.initializers.zeros, (classes, length))
            codes = nn.relu(jnp.einsum("nks,kst->nkt", codes, matrices) + offsets)

        def head(name: str) -> Features:
            value = Layer(channels, size, gain=self.gain, dtype=self.dtype, name=name)(layout)
            if codes is None:
                return value
            share = nn.sigmoid(self.param(f"{name}_blend", nn.initializers.zeros, ()))
            styled = PaintedLayer(channels, size, self.gain, name=f"{name}_style")(regions, codes)
            return share * styled + (1 - share) * value

        return x * (1 + head("gamma")) + head("beta")


def region_means(x: Features, regions: Features) -> Codes:
    """The mean of `x` over each class's region, or zeros where a class is absent."""
    areas = jnp.maximum(regions.sum(axis=(1, 2)), 1e-6)
    return jnp.einsum("nhwk,nhws->nks", regions, x) / areas[..., None]


def shrink(x: Features) -> Features:
    """The mean of 2 x 2 pixels, which keeps thin classes that sampling would drop."""
    return (x[:, ::2, ::2] + x[:, ::2, 1::2] + x[:, 1::2, ::2] + x[:, 1::2, 1::2]) / 4


def double(x: Features) -> Features:
    return x.repeat(2, axis=1).repeat(2, axis=2)


def _fold(x: Features) -> Features:
    """Moves each 2 x 2 block into the channels, after padding odd sides with zeros."""
    n, h, w, c = x.shape
    x = jnp.pad(x, ((0, 0), (0, h % 2), (0, w % 2), (0, 0)))
    x = x.reshape(n, (h + 1) // 2, 2, (w + 1) // 2, 2 * c).swapaxes(2, 3)
    return x.reshape(*x.shape[:3], 4 * c)
