"""A critic on a frozen network's features that steps together with its generator.

The frozen network then runs only once a picture, which is most of a small generator's step.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from urbanjax.losses.adversarial import hinge
from urbanjax.nets.critic import FeatureCritic
from urbanjax.nets.frozen import vit
from urbanjax.nets.frozen.layers import unit_length
from urbanjax.nets.layers import Features
from urbanjax.nets.pyramid_critic import PyramidCritic
from urbanjax.pretrained.networks import load_backbone, load_vit

Scalar = Float[Array, ""]
_STRIDES = (4, 8, 16)  # Pixels between the features that it judges.
_DEPTHS = (4, 7, 10)  # The transformer's blocks after which it judges.


@dataclasses.dataclass(frozen=True)
class Criticism:
    """`network` names the backbone, and `width` is that of the heads on it.

    A `bounded` generator's loss is softplus(-D), and not -D. Under -D, one blot that the critic
    takes for more than real pays for a whole wall, and the generator scatters such blots.
    With `pyramid`, the heads are a `PyramidCritic`, which also judges a ViT's tokens of the
    picture at `vit` pixels a side, unless that is 0. Those tell a drawing from a photo by its
    content, where a ResNet goes by its grain.
    """

    network: str
    width: int
    dtype: Any = jnp.float32
    bounded: bool = False
    pyramid: bool = False
    vit: int = 0

    def load(self) -> None:
        load_backbone(self.network)
        if self.vit:
            load_vit(self.dtype)

    def features(self, pictures: Features) -> list[Features]:
        """At unit length, of pictures in [-1, 1]."""
        found = load_backbone(self.network).at_strides(pictures, _STRIDES, self.dtype)
        if self.vit:
            sized = jax.image.resize(pictures, (len(pictures), self.vit, self.vit, 3), "linear")
            tokens = vit.token_maps(load_vit(self.dtype), sized, _DEPTHS, self.dtype)
            found = [*found, *(x - x.mean(axis=-1, keepdims=True) for x in tokens)]
        return [unit_length(x) for x in found]

    def init(self, key: PRNGKeyArray, pictures: Features, regions: Features | None = None) -> Any:
        features = self.shown(self.features(pictures), pictures)
        return self._heads.init(key, features, regions)["params"]

    def shown(self, features: Sequence[Features], pictures: Features) -> list[Features]:
        """What `terms` takes of some pictures and their `features`."""
        return [*features, pictures] if self.pyramid else [*features]

    def terms(
        self,
        params: Any,
        fake: Sequence[Features],
        true: Sequence[Features],
        regions: Features | None = None,
    ) -> dict[str, Scalar]:
        """The generator's `adversarial` loss and the `critic`'s. Each moves only its own network.

        `regions`, such as one-hot labels, are those of `fake`, and their first are those of `true`.
        """

        def judged(own: Any, features: Any, loss: Callable[[Array], Scalar]) -> Scalar:
            shown = None if regions is None else regions[: len(features[0])]
            heads: Any = self._heads.apply({"params": own}, features, shown)
            return jnp.stack([loss(logits) for (logits,) in heads]).mean()

        def fooling(logits: Array) -> Scalar:
            return (jax.nn.softplus(-logits) if self.bounded else -logits).mean()

        return {
            "adversarial": judged(lax.stop_gradient(params), fake, fooling),
            "critic": judged(params, true, lambda x: hinge(x, True))
            + judged(params, lax.stop_gradient(fake), lambda x: hinge(x, False)),
        }

    @property
    def _heads(self) -> FeatureCritic | PyramidCritic:
        if self.pyramid:
            return PyramidCritic(self.width, self.dtype, len(_DEPTHS) if self.vit else 0)
        return FeatureCritic(self.width, (), self.dtype)
