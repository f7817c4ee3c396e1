"""SEAN's generator, of the paper's blocks or of lightweight ones."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from urbanjax.nets.layers import Features, leaky, one_hot
from urbanjax.nets.sean.layers import Codes, Indices, Layer, region_means, shrink
from urbanjax.nets.sean.lightweight import LightweightBlock
from urbanjax.nets.sean.paper import SeanBlock, StyleEncoder

NOISE_CHANNELS = 3  # One for each norm of a block.


class SeanGenerator(nn.Module):
    """The style encoder and the generator.

    Attributes:
        classes: The number of classes in the labels.
        widths: Of the first layer, then of each block. A block doubles the size.
        encoder_width: Channels of the style encoder's first layer.
        code: Length of a style code; 0 is SPADE, with no style.
        hidden: Channels of the label features in each block.
        styled: How many blocks, from the first, take the style.
        lean: The name of `lightweight` in release 0.1, and in stored models.
        guided: The labels come with `urban.labels.guide`, whose colours the output corrects.
            Not in the paper.
        gain: Of the Xavier initialisation.
        lightweight: Use `LightweightBlock` in place of the paper's block.
        colours: Add each class's mean colour to its code, since the encoder's instance norms
            remove the overall colour. Not in the paper.
    """

    classes: int
    widths: tuple[int, ...] = (1024, 1024, 1024, 1024, 512, 256, 128, 64)
    encoder_width: int = 32
    code: int = 512
    hidden: int = 128
    styled: int = 6
    lean: bool = False
    guided: bool = False
    gain: float = 0.02
    dtype: Any = jnp.float32
    lightweight: bool = False
    colours: bool = False

    def __post_init__(self) -> None:
        self.lean = self.lightweight = self.lean or self.lightweight
        super().__post_init__()

    @property
    def cell(self) -> int:
        """Sides must be multiples of this."""
        return 2 ** (len(self.widths) - 1)

    def setup(self) -> None:
        options: dict[str, Any] = {"gain": self.gain, "dtype": self.dtype}
        self.encoder = StyleEncoder(self.classes, self.encoder_width, self.code, **options)
        self.stem = Layer(self.widths[0], **options)
        block = LightweightBlock if self.lightweight else SeanBlock
        self.blocks = [block(width, self.hidden, **options) for width in self.widths[1:]]
        self.head = Layer(3, gain=min(self.gain, 0.1), dtype=self.dtype)
        self.colouring = nn.Dense(self.code, use_bias=False)

    def encode(self, image: Features, labels: Indices) -> Codes | None:
        """The style codes of an `image` in [-1, 1] with its `labels`. Sides are multiples of 4."""
        if not self.code:
            return None
        codes = self.encoder(image, labels)
        if self.colours:
            codes += self.colouring(region_means(image, one_hot(labels, self.classes)))
        return codes

    def decode(
        self,
        labels: Indices,
        guide: Features,
        codes: Codes | None,
        noise: Float[Array, "n h w 3"],
        train: bool = False,
    ) -> Float[Array, "n h w 3"]:
        """Paints pictures in [-1, 1].

        Args:
            labels: Class indices, with sides that are multiples of `cell`.
            guide: From `urban.labels.guide`. It is read only if the generator is `guided`.
            codes: From `encode`.
            noise: Standard normal, at the size of the labels.
            train: Whether batch norm measures this batch, and does not use its running moments.
        """
        regions = one_hot(labels, self.classes)
        layouts = [jnp.concatenate([regions, guide], axis=-1) if self.guided else regions]
        for _ in self.blocks:
            layouts.append(shrink(layouts[-1]))
        x = self.stem(layouts.pop())
        for i, block in enumerate(self.blocks):
            step = self.cell >> (i + 1)
            style = codes if i < self.styled else None
            x = block(
                x, layouts.pop(), style, noise[:, step // 2 :: step, step // 2 :: step], train
            )
        x = self.head(leaky(x))
        return jnp.tanh(x + jnp.arctanh(0.97 * guide[..., :3]) if self.guided else x)

    def __call__(self, batch: Any, noise: Features, train: bool = False) -> Features:
        """Encodes `style_image` and `style_labels` of `batch`; decodes its `labels` and `guide`."""
        codes = self.encode(batch["style_image"], batch["style_labels"])
        return self.decode(batch["labels"], batch.get("guide"), codes, noise, train)
