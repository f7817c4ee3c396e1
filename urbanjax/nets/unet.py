"""A convolutional U-Net that predicts the clean picture from a noisy one, for flow matching."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from urbanjax.nets.convolution import Conv
from urbanjax.nets.layers import Features, fold, pad, pixel_norm, unfold


class FlowUnet(nn.Module):
    """Each level folds 2 x 2 pixels into channels, so even the first works at half the size.

    Nothing is normalised across pixels: a dense tile and an empty one must stay different.

    Attributes:
        widths: Channels at each level.
        blocks: Residual blocks at each level on the way up. The way down has one.
        dtype: Of the convolutions' products.
        noise: Channels of noise that enter at each level, for a network that invents detail.
    """

    widths: Sequence[int] = (32, 64, 128, 128)
    blocks: Sequence[int] = (1, 2, 1, 1)
    dtype: Any = jnp.float32
    noise: int = 0

    @property
    def cell(self) -> int:
        """A picture's sides must be multiples of this."""
        return 2 ** len(self.widths)

    @nn.compact
    def __call__(
        self,
        noisy: Features,
        known: Bool[Array, "n h w 1"],
        time: Float[Array, " n"],
        code: Float[Array, "n d"],
        keys: PRNGKeyArray | None = None,
    ) -> Features:
        """The clean picture, given `noisy` = time * clean + (1 - time) * noise.

        Where `known`, `noisy` is clean already. `code` is whatever else conditions the result.
        `keys`, one for each picture, give the `noise`.
        """
        angles = jnp.log(time + 0.02)[:, None] * 2.0 ** jnp.arange(-1, 3)
        style = jnp.concatenate([jnp.sin(angles), jnp.cos(angles), time[:, None], code], axis=-1)
        for i in range(2):
            style = nn.silu(nn.Dense(self.widths[-1], name=f"style_{i}")(style))
        # Apart, because the two kinds of pixel call for quite different filters.
        x = jnp.concatenate([noisy * ~known, noisy * known, known], axis=-1)
        skips = []
        for level, width in enumerate(self.widths):
            x = nn.Dense(width, name=f"fold_{level}")(fold(x))
            if self.noise:
                assert keys is not None
                gain = nn.initializers.normal(0.05)
                noise = _noise(keys, level, (*x.shape[1:3], self.noise))
                x += nn.Dense(width, False, kernel_init=gain, name=f"noise_{level}")(noise)
            x = _Block(self.dtype, name=f"down_{level}")(x, style)
            skips.append(x)
        for level in reversed(range(len(self.widths))):
            for i in range(self.blocks[level]):
                x = _Block(self.dtype, name=f"up_{level}_{i}")(x, style)
            if level:
                finer = nn.Dense(4 * self.widths[level - 1], name=f"unfold_{level}")(x)
                x = (unfold(finer) + skips[level - 1]) * 0.5**0.5
        output = nn.Dense(4 * noisy.shape[-1], kernel_init=nn.initializers.zeros, name="output")
        return unfold(output(x))


class _Block(nn.Module):
    dtype: Any

    @nn.compact
    def __call__(self, x: Features, style: Float[Array, "n d"]) -> Features:
        width, zeros = x.shape[-1], nn.initializers.zeros
        film = nn.Dense(3 * width, kernel_init=zeros, name="film")(style)[:, None, None]
        scale, shift, gate = jnp.split(film, 3, axis=-1)
        y = Conv(width, 3, dtype=self.dtype, name="first")(pad(pixel_norm(x), 1))
        y = pad(nn.relu(y * (1 + scale) + shift), 1)
        return x + (1 + gate) * Conv(width, 3, 1, self.dtype, zeros, name="second")(y)


def _noise(keys: PRNGKeyArray, level: int, shape: tuple[int, ...]) -> Features:
    return jax.vmap(lambda key: jax.random.normal(jax.random.fold_in(key, level), shape))(keys)
