"""Muon (Jordan et al. 2024), which takes the small generators much further in a short run."""

from typing import Any

import jax
import jax.numpy as jnp
import optax


def muon(rate: optax.Schedule) -> optax.GradientTransformation:
    """Muon takes the 3 x 3 kernels between wide layers, as matrices; Adam takes the rest."""
    rule = optax.contrib.muon(
        lambda n: rate(n) * jnp.minimum((n + 1) / 30, 1),
        beta=0.9,
        weight_decay=0.02,
        adam_b2=0.99,
        consistent_rms=0.2,
        muon_weight_dimension_numbers=_convolution_axes,
    )
    return optax.chain(optax.clip_by_global_norm(10.0), rule)


def equalised_muon(
    rate: optax.Schedule, factor: float, beta2: float
) -> optax.GradientTransformation:
    """For StyleGAN's layers, whose weights have a spread of 1, in a contest that momentum upsets.

    The kernels step at `factor` times the `rate` that Adam has for the rest.
    """
    return optax.contrib.muon(
        lambda n: factor * rate(n),
        beta=0.5,
        adam_b1=0.0,
        adam_b2=beta2,
        adam_learning_rate=rate,
        consistent_rms=1.0,
        muon_weight_dimension_numbers=_convolution_axes,
    )


def critic_muon(rate: float) -> optax.GradientTransformation:
    """With little momentum, since a critic's task keeps changing."""
    return optax.contrib.muon(
        rate,
        ns_steps=3,
        beta=0.5,
        weight_decay=0.05,
        adam_b1=0.0,
        adam_b2=0.99,
        consistent_rms=0.2,
        muon_weight_dimension_numbers=_convolution_axes,
    )


def _convolution_axes(params: Any) -> Any:
    axes = optax.contrib.MuonDimensionNumbers((0, 1, 2), 3)
    return jax.tree.map(
        lambda x: axes if x.shape[:2] == (3, 3) and x.shape[-1] > 3 else None, params
    )
