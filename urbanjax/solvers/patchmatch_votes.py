"""Pictures from nearest-neighbour fields: the votes of Simakov et al. 2008.

Votes are sums: the channels, and after them the count. They can be weighted and added before
the one division.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, Num

from urbanjax.solvers.patchmatch import Field, patch_corners


def coherence_votes(
    source: Num[Array, "sh sw c"], field: Field, shape: tuple[int, ...], patch: int, stride: int
) -> Float[Array, "h w c+1"]:
    """Each patch of a target of `shape` fetches its match. `field` is from target to source."""
    corners = patch_corners(shape, patch, stride)
    return _paste(source, corners + field.offset, corners, field.cost, shape, patch)


def completeness_votes(
    source: Num[Array, "sh sw c"], field: Field, shape: tuple[int, ...], patch: int, stride: int
) -> Float[Array, "h w c+1"]:
    """Each patch of the source goes to its match. `field` is from source to target."""
    corners = patch_corners(source.shape, patch, stride)
    return _paste(source, corners, corners + field.offset, field.cost, shape, patch)


def _paste(
    source: Array,
    origins: Int[jax.typing.ArrayLike, "gh gw 2"],
    places: Int[jax.typing.ArrayLike, "gh gw 2"],
    cost: Float[Array, "gh gw"],
    shape: tuple[int, ...],
    patch: int,
) -> Array:
    counted = jnp.pad(source.astype(jnp.float32), ((0, 0), (0, 0), (0, 1)), constant_values=1)
    channels = counted.shape[2]
    rows = counted.reshape(len(counted), -1)  # Whole rows of a patch copy faster than pixels.
    patches = jax.vmap(
        lambda at: lax.dynamic_slice(rows, (at[0], at[1] * channels), (patch, patch * channels))
    )(jnp.reshape(origins, (-1, 2)))
    patches = jnp.where(jnp.isfinite(cost).reshape(-1, 1, 1), patches, 0)
    return lax.scatter_add(
        jnp.zeros((*shape[:2], channels), jnp.float32),
        jnp.reshape(places, (-1, 2)),
        patches.reshape(-1, patch, patch, channels),
        lax.ScatterDimensionNumbers((1, 2, 3), (), (0, 1)),
    )
