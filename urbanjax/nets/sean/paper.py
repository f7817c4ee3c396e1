"""The published parts of SEAN: its style encoder, normalisation, block and discriminator."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from urbanjax.nets.batch import BatchNorm
from urbanjax.nets.layers import Features, instance_norm, leaky
from urbanjax.nets.sean.layers import (
    Codes,
    Indices,
    Layer,
    Modulating,
    double,
    region_means,
    shrink,
)


class StyleEncoder(nn.Module):
    """A code for each class: the mean of its features, or zeros if it is absent.

    Attributes:
        classes: The number of classes, k.
        width: Channels of the first layer.
        code: The length of a code, s.
        gain: Of the Xavier initialisation.
    """

    classes: int
    width: int
    code: int
    gain: float = 1.0
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: Features, labels: Indices) -> Codes:
        options: dict[str, Any] = {"gain": self.gain, "dtype": self.dtype}
        x = leaky(instance_norm(Layer(self.width, mode="reflect", **options)(x)))
        for factor in (2, 4):
            x = leaky(instance_norm(Layer(factor * self.width, stride=2, **options)(x)))
        # Enlarging first stands for the transposed convolution, which is slow on a CPU.
        x = leaky(instance_norm(Layer(8 * self.width, **options)(double(x))))
        x = jnp.tanh(Layer(self.code, mode="reflect", **options)(x))
        return region_means(x, shrink(jax.nn.one_hot(labels, self.classes)))


class SeanNorm(Modulating):
    """Noise, batch norm, and then a scale and a shift from the labels and the style."""

    hidden: int

    @nn.compact
    def __call__(
        self,
        x: Features,
        regions: Features,
        layout: Features,
        codes: Codes | None,
        noise: Features,
        train: bool,
    ) -> Features:
        x = BatchNorm()(self.add_noise(x, noise), train)
        labels = Layer(self.hidden, gain=self.gain, dtype=self.dtype, name="labels")
        return self.modulate(x, regions, nn.relu(labels(layout)), codes, size=3)


class SeanBlock(nn.Module):
    """The SEAN residual block, after doubling the size.

    Attributes:
        features: Channels of the output.
        hidden: Channels of each norm's label features.
        gain: Of the Xavier initialisation.
    """

    features: int
    hidden: int
    gain: float = 0.02
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(
        self, x: Features, layout: Features, codes: Codes | None, noise: Features, train: bool
    ) -> Features:
        """`layout` begins with the one-hot labels. It and `noise` have the output's size."""
        options: dict[str, Any] = {"gain": self.gain, "dtype": self.dtype}
        regions = layout if codes is None else layout[..., : codes.shape[1]]

        def norm(y: Features, i: int) -> Features:
            layer = SeanNorm(hidden=self.hidden, name=f"norm{i}", **options)
            return layer(y, regions, layout, codes, noise[..., i : i + 1], train)

        y = x = double(x)
        for i, width in enumerate((min(x.shape[-1], self.features), self.features)):
            y = Layer(width, name=f"spectral{i}", **options)(leaky(norm(y, i)))
        if x.shape[-1] != self.features:
            x = Layer(self.features, 1, bias=False, name="spectral2", **options)(norm(x, 2))
        return y + x


class TwoScaleDiscriminator(nn.Module):
    """For the picture and for its half: each layer's features, and last the logits.

    It takes pictures and their one-hot labels.

    Attributes:
        width: Channels of the first layer.
        layers: Convolutions before the logits, at each scale.
        gain: Of the Xavier initialisation.
    """

    width: int = 64
    layers: int = 4  # SEAN's own code has 3. The fourth has stride 1.
    gain: float = 0.02
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, image: Features, regions: Features) -> list[list[Features]]:
        options: dict[str, Any] = {"size": 4, "gain": self.gain, "dtype": self.dtype}
        scales = []
        for scale in range(2):
            if scale:
                image, regions = shrink(image), shrink(regions)
            # Two layers stand for one on the joined channels: the labels need no gradient.
            x = Layer(self.width, stride=2, **options)(image)
            x += Layer(self.width, stride=2, bias=False, **options)(regions)
            taps = [leaky(x)]
            for i in range(1, self.layers):
                name, stride = f"spectral{scale}_{i}", 2 if i < 3 else 1
                layer = Layer(self.width << i, stride=stride, bias=False, name=name, **options)
                taps.append(leaky(instance_norm(layer(taps[-1]))))
            scales.append([*taps, Layer(1, **options)(taps[-1])])
        return scales
