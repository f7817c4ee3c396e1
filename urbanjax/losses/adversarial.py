"""Adversarial losses on patch logits."""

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
