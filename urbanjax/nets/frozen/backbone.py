"""One interface to the ImageNet networks that losses and critics can be built on."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from flax import struct
from jax import lax

from urbanjax.nets.frozen import alexnet, resnet, vgg
from urbanjax.nets.frozen.layers import Features, Layer, Pictures, standardise, unit_length

_FAMILIES: dict[str, Any] = {
    "alexnet": alexnet,
    "resnet18": resnet,
    "resnet50": resnet,
    "vgg16": vgg,
    "vgg19": vgg,
}
BACKBONES = tuple(_FAMILIES)


class Backbone(struct.PyTreeNode):
    """A frozen network of five stages. It is a pytree, so it can be an argument under `jit`.

    Attributes:
        name: One of `BACKBONES`.
        layers: Its weights. `urbanjax.pretrained.networks.load_backbone` supplies the real ones.
    """

    name: str = struct.field(pytree_node=False)
    layers: Mapping[str, Layer]

    @property
    def strides(self) -> tuple[int, ...]:
        """Pixels between the features of each stage."""
        return _FAMILIES[self.name].STRIDES

    def __call__(
        self, pictures: Pictures, stages: int = 5, dtype: Any = None, early: bool = False
    ) -> list[Features]:
        """The features at the end of the first `stages` stages.

        Args:
            pictures: In [-1, 1].
            stages: From 1 to 5. The later ones are not computed.
            dtype: Of the products, if given. The features are float32.
            early: For VGG, takes each stage's first ReLU, as perceptual losses do.
        """
        family = _FAMILIES[self.name]
        options = {"early": early} if family is vgg else {}
        found = family.stages(
            lax.stop_gradient(self.layers), standardise(pictures), dtype, **options
        )
        return list(itertools.islice(found, stages))

    def unit_features(self, pictures: Pictures, stages: int = 5) -> list[Features]:
        """The features at unit length along their channels, as LPIPS compares them."""
        return [unit_length(x) for x in self(pictures, stages)]

    def at_strides(
        self, pictures: Pictures, strides: Sequence[int], dtype: Any = None
    ) -> list[Features]:
        """The features that lie `strides` pixels apart; each must be one of `self.strides`."""
        stages = [self.strides.index(stride) for stride in strides]
        found = self(pictures, max(stages) + 1, dtype)
        return [found[stage] for stage in stages]
