"""A discriminator on frozen VGG-16 features, after Projected GANs (Sauer et al. 2021).

It starts out knowing edges and textures, so it guides a generator from the first steps.
"""

from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.nets.convolution import Conv, convolve
from urbanjax.nets.layers import Features, pad

_STAGES = ((0, 1), (2, 3), (4, 5, 6), (7, 8, 9))  # VGG-16's convolutions, up to relu4_3.


class VggCritic(nn.Module):
    """Logits from relu2_2, relu3_3 and, if `deep`, relu4_3, on `cut.Discriminator`'s grid."""

    width: int = 64
    dtype: Any = jnp.float32
    deep: bool = False

    @nn.compact
    def __call__(self, x: Features, vgg: Mapping[str, Any]) -> Float[Array, "n H W stages"]:
        """`x` is normalised as VGG expects, and `vgg` holds that network's weights."""
        logits = []
        for stage, layers in enumerate(_STAGES[: 3 + self.deep]):
            x = _blocks(x, 2).max(axis=(2, 4)) if stage else x
            for weights in (vgg[f"Conv_{layer}"] for layer in layers):
                x = nn.relu(convolve(pad(x, 1), weights["kernel"], 1, self.dtype) + weights["bias"])
            if stage:
                y = nn.leaky_relu(nn.Dense(self.width)(jnp.log1p(x)), 0.2)
                y = _blocks(y, 8 >> stage).mean(axis=(2, 4))
                y = nn.leaky_relu(Conv(self.width, 3, dtype=self.dtype)(y), 0.2)
                logits.append(nn.Dense(1)(y))
        return jnp.concatenate(logits, axis=-1)


def _blocks(x: Features, size: int) -> Float[Array, "n H size W size c"]:
    n, h, w, c = x.shape
    return x[:, : h // size * size, : w // size * size].reshape(n, h // size, size, -1, size, c)
