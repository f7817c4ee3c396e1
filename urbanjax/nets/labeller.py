"""A class for each pixel of a photo, from the first four stages of ResNet-18. No paper has it."""

import itertools
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.nets.convolution import Conv
from urbanjax.nets.frozen import resnet
from urbanjax.nets.frozen.layers import Layer, Pictures, standardise
from urbanjax.nets.layers import Features, blur_up, fold, pad, pixel_norm

CELL = 16  # A picture's sides must be multiples of this.
_FINEST = 24  # Channels at half the picture's size.


class Labeller(nn.Module):
    """A feature pyramid (Lin et al. 2017) on a trunk whose weights are an argument.

    Attributes:
        classes: How many there are.
        width: Channels of the pyramid.
        repeats: Also shows each place the means of its row and its column, along which the
            elements of a facade repeat.
        dtype: Of the convolutions' products.
    """

    classes: int
    width: int = 64
    repeats: bool = False
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(
        self, pictures: Pictures, trunk: Mapping[str, Layer]
    ) -> Float[Array, "n h/2 w/2 classes"]:
        """Logits at half the size of `pictures`, which are in [-1, 1]."""
        layers = {name.replace("_", "."): layer for name, layer in trunk.items()}
        stages = resnet.stages(layers, standardise(pictures), self.dtype)
        stem, *features = map(pixel_norm, itertools.islice(stages, 4))
        x: Any = 0
        for level in (2, 1, 0):
            x += nn.Dense(self.width, name=f"lateral_{level}")(features[level])
            x = self._block(x, level)
            x = blur_up(x if level else nn.Dense(_FINEST, name="narrow")(x))
        x += nn.Dense(_FINEST, name="edges")(jnp.concatenate([stem, fold(pictures)], axis=-1))
        return nn.Dense(self.classes, name="output")(nn.relu(x))

    def _block(self, x: Features, level: int) -> Features:
        y = nn.relu(Conv(self.width, 3, 1, self.dtype, name=f"first_{level}")(pad(x, 1)))
        if self.repeats and level:
            for axis in (1, 2):
                line = y.mean(axis=axis, keepdims=True)
                x += nn.Dense(self.width, name=f"line_{level}_{axis}")(line)
        second = Conv(self.width, 3, 1, self.dtype, nn.initializers.zeros, name=f"second_{level}")
        return pixel_norm(x + second(pad(y, 1)))


def trunk_of(layers: Mapping[str, Layer]) -> dict[str, Layer]:
    """The part of ResNet-18 that a `Labeller` reads, under names that checkpoints can hold."""
    return {name.replace(".", "_"): x for name, x in layers.items() if "layer4" not in name}


def blank_trunk() -> dict[str, Layer]:
    """Zeros in the shapes of `trunk_of`."""
    shapes = {"conv1": (7, 7, 3, 64)}
    for group, (i, o) in enumerate(((64, 64), (64, 128), (128, 256)), 1):
        for block, conv in itertools.product((0, 1), (1, 2)):
            shapes[f"layer{group}_{block}_conv{conv}"] = (3, 3, i if block + conv == 1 else o, o)
        if i != o:
            shapes[f"layer{group}_0_downsample_0"] = (1, 1, i, o)
    return {name: {"kernel": jnp.zeros(s), "bias": jnp.zeros(s[3])} for name, s in shapes.items()}
