"""A U-Net that turns a flat drawing into a photo. None of the five papers has it."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.nets.convolution import Conv
from urbanjax.nets.layers import Features, blur_up, fold, halve, pad, pixel_norm, unfold


class Painter(nn.Module):
    """It works at half the picture's size and below, and normalises nothing across pixels.

    So overlapping tiles agree, and a plain wall keeps the colour that it was given.

    Attributes:
        widths: Channels at each level. Each level has half the size of the one before.
        blocks: Residual blocks at each level on the way up. The way down has one, below the first.
        dtype: Of the convolutions' products.
    """

    widths: Sequence[int] = (64, 96, 128, 128)
    blocks: Sequence[int] = (1, 1, 1, 1)
    dtype: Any = jnp.float32

    @property
    def cell(self) -> int:
        """A picture's sides must be multiples of this."""
        return 2 ** len(self.widths)

    @nn.compact
    def __call__(
        self, drawing: Features, noise: Float[Array, "n h w 1"], style: Float[Array, "n d"]
    ) -> Float[Array, "n h w 3"]:
        """The first three channels of `drawing` are flat colours, to which it adds the rest."""
        for i in range(2):
            style = nn.silu(nn.Dense(2 * self.widths[0], name=f"style_{i}")(style))
        x, grains, skips = drawing, [fold(noise)], []
        for level, width in enumerate(self.widths):
            x = nn.Dense(width, name=f"fold_{level}")(fold(x))
            x = _Block(self.dtype, name=f"down_{level}")(x, style) if level else nn.relu(x)
            skips.append(x)
            grains.append(2 * halve(grains[-1]) if level + 1 < len(self.widths) else noise)
        for level, width in reversed(list(enumerate(self.widths))):
            gain = nn.initializers.normal(0.1)
            x += nn.Dense(width, False, kernel_init=gain, name=f"noise_{level}")(grains[level])
            for i in range(self.blocks[level]):
                x = _Block(self.dtype, name=f"up_{level}_{i}")(x, style)
            if level:
                # Interpolated, since unfolding would leave a grid on plain walls.
                finer = blur_up(nn.Dense(self.widths[level - 1], name=f"narrow_{level}")(x))
                x = (finer + skips[level - 1]) * 0.5**0.5
        output = nn.Dense(12, kernel_init=nn.initializers.normal(0.003), name="output")
        return drawing[..., :3] + unfold(output(x))


class _Block(nn.Module):
    dtype: Any

    @nn.compact
    def __call__(self, x: Features, style: Float[Array, "n d"]) -> Features:
        width, small = x.shape[-1], nn.initializers.variance_scaling(0.1, "fan_in", "normal")
        film = nn.Dense(2 * width, kernel_init=small, name="film")(style)[:, None, None]
        y = Conv(width, 3, dtype=self.dtype, name="first")(pad(pixel_norm(x), 1))
        y = nn.relu(y * (1 + film[..., :width]) + film[..., width:])
        return x + Conv(width, 3, 1, self.dtype, small, name="second")(pad(y, 1))
