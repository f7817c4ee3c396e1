"""Adversarial losses on patch logits."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def least_squares(
    logits: Float[Array, "n h w c"], target: float, weights: Float[Array, "n h w 1"] | None = None
) -> Float[Array, ""]:
    """Mean squared distance to `target`, 1 for real and 0 for fake (Mao et al. 2017).

    `weights` say how much each patch counts within its picture.
    """
    errors = jnp.square(logits - target).mean(axis=-1, keepdims=True)
    if weights is None:
        return errors.mean()
    return jnp.mean((errors * weights).sum((1, 2, 3)) / jnp.maximum(weights.sum((1, 2, 3)), 1))


def hinge(logits: Float[Array, "*shape"], real: bool) -> Float[Array, ""]:
    """The discriminator's loss: max(0, 1 - D) on real pictures, max(0, 1 + D) on generated ones."""
    return jax.nn.relu(1 - logits if real else 1 + logits).mean()


def feature_matching(
    fake: Sequence[Float[Array, "..."]], real: Sequence[Float[Array, "..."]]
) -> Float[Array, ""]:
    """The sum over a discriminator's layers of the mean absolute difference (Wang et al. 2018)."""
    pairs = zip(fake, jax.lax.stop_gradient(real), strict=True)
    return jnp.stack([jnp.abs(a - b).mean() for a, b in pairs]).sum()
