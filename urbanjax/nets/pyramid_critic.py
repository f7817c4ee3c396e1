"""A discriminator whose heads on a frozen network's maps hear from the coarser ones.

That is the cross-scale mixing of Projected GANs (Sauer et al. 2021), but learned.
"""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from urbanjax.nets.convolution import Conv
from urbanjax.nets.layers import Features, blur_up, fold, halve, leaky, pad, pixel_norm


class PyramidCritic(nn.Module):
    """Residual heads, from the coarsest map to the finest, with one logit a patch on each.

    Attributes:
        width: Channels of the finest head. Each coarser one has half as many more, up to twice.
        dtype: Of the products in the 3 x 3 layers.
        tokens: How many of the last maps are a transformer's. Each has a head to itself.
    """

    width: int = 64
    dtype: Any = jnp.float32
    tokens: int = 0

    @nn.compact
    def __call__(
        self, features: Sequence[Features], regions: Features | None = None
    ) -> list[list[Features]]:
        """`features` are maps of unit length from a stride of 4 on, and then the pictures.

        Unit length hides contrast and the finest patterns, so the first head sees pixels too.
        """
        (*maps, pictures), logits, above = features, [], None
        levels = len(maps) - self.tokens
        for level, x in reversed(list(enumerate(maps))):
            width, x = self.width * min(2 + level, 4) // 2, x * x.shape[-1] ** 0.5
            planes = [x - x.mean(axis=-1, keepdims=True)]
            if not level:
                half = halve(pictures)
                planes += [8 * fold(fold(pictures - blur_up(half))), 2 * halve(half)]
            if regions is not None:
                shape = *x.shape[:3], regions.shape[-1]
                planes.append(3 * jax.image.resize(regions, shape, "linear"))
            x = nn.Dense(width, name=f"in_{level}")(jnp.concatenate(planes, axis=-1))
            if above is not None and level < levels - 1:
                above = nn.Dense(width, name=f"down_{level}")(above)
                x += jax.image.resize(above, x.shape, "nearest")
            for i in range(2 if 0 < level < levels else 1):
                layer = Conv(width, 3, dtype=self.dtype, name=f"block_{level}_{i}")
                x += layer(pad(leaky(pixel_norm(x)), 1))
            above = leaky(pixel_norm(x))
            logit = nn.Dense(1, kernel_init=nn.initializers.zeros, name=f"out_{level}")
            logits.append([logit(above)])
        return logits
