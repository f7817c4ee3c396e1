"""For layers that look across a batch, which a training step splits between devices."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

AXIS = "devices"


def mapped_axis() -> str | None:
    """The devices' axis within a training step, and None outside one."""
    try:
        return AXIS if jax.lax.axis_size(AXIS) > 1 else None
    except NameError:
        return None


def gather(x: Shaped[Array, "n *rest"]) -> Shaped[Array, "all *rest"]:
    """The examples of all devices, in the batch's order."""
    return jax.lax.all_gather(x, AXIS, tiled=True) if mapped_axis() else x


def own_part(x: Shaped[Array, "all *rest"], count: int) -> Shaped[Array, "count *rest"]:
    """This device's `count` examples of a gathered batch."""
    if len(x) == count:
        return x
    return jax.lax.dynamic_slice_in_dim(x, jax.lax.axis_index(AXIS) * count, count)


class BatchNorm(nn.Module):
    """Flax's batch norm without scale and bias, over the examples of all devices.

    It pools the examples' own moments. Flax sums all of a device's pixels at once, and that rounds
    differently for each split of the batch, by enough to move some ReLUs' inputs across zero.
    """

    momentum: float = 0.9

    @nn.compact
    def __call__(self, x: Float[Array, "n h w c"], train: bool) -> Float[Array, "n h w c"]:
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, x.shape[-1:])
        running_variance = self.variable("batch_stats", "var", jnp.ones, x.shape[-1:])
        mean, variance = running_mean.value, running_variance.value
        if train:
            means, variances = gather(x.mean((1, 2))), gather(x.var((1, 2)))
            mean, variance = means.mean(0), variances.mean(0) + means.var(0)
        if train and not self.is_initializing():
            running_mean.value += (1 - self.momentum) * (mean - running_mean.value)
            running_variance.value += (1 - self.momentum) * (variance - running_variance.value)
        return (x - mean) * jax.lax.rsqrt(variance + 1e-5)
