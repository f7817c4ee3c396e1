"""Random numbers that belong to places on an endless grid, so that overlapping windows agree."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, UInt32


def uniform_field(
    seed: UInt32[Array, " n"], stream: int, corner: Int[Array, "n 2"], shape: tuple[int, int, int]
) -> Float[Array, "n h w c"]:
    """Values in (0, 1) for `shape` (h, w, c), from the row and column `corner` on."""
    rows, columns = (corner[:, axis, None] + jnp.arange(shape[axis]) for axis in (0, 1))
    state = _mix(_mix(seed), jnp.uint32(stream))[:, None, None, None]
    state = _mix(_mix(state, rows[:, :, None, None]), columns[:, None, :, None])
    return ((_mix(state, jnp.arange(shape[2])) >> 9) + 0.5) / 2**23


def normal_field(
    seed: UInt32[Array, " n"], stream: int, corner: Int[Array, "n 2"], shape: tuple[int, int, int]
) -> Float[Array, "n h w c"]:
    """Likewise, with standard normal values."""
    values = 2**0.5 * lax.erf_inv(2 * uniform_field(seed, stream, corner, shape) - 1)
    return lax.optimization_barrier(values)  # Or it is computed again in each consumer.


def _mix(state: UInt32[Array, "..."], value: Array | None = None) -> UInt32[Array, "..."]:
    x = state if value is None else state + (value.astype(jnp.uint32) + 1) * jnp.uint32(0x9E3779B9)
    for multiplier in (0x7FEB352D, 0x846CA68B):
        x = (x ^ (x >> 16)) * jnp.uint32(multiplier)
    return x ^ (x >> 16)
