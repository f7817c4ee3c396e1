"""The alignment step of Bi et al.: one patch search each way, and the vote of Eq. 9.

The two searches give the bidirectional similarity of Eq. 1. Its completeness term finds each source
patch in the target, and its coherence term finds each target patch in the source.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Bool, Float, Int, UInt8

from urbanjax.solvers.patchmatch import Field, patch_corners, patchmatch
from urbanjax.solvers.patchmatch_votes import coherence_votes, completeness_votes


class Search(NamedTuple):
    """The static settings of a step. `completeness` is off when holes are filled."""

    patch: int
    stride: int
    radius: int
    completeness: bool = True


class Terms(NamedTuple):
    """The weights of Eq. 9: α, and λ w(x) for each pixel."""

    coherence: float
    consistency: Float[ArrayLike, "h w"]


def search_and_vote(
    seed: Int[Array, ""],
    source: UInt8[Array, "h w 3"],
    source_mask: Bool[Array, "h w"],
    target: UInt8[Array, "h w 3"],
    target_mask: Bool[Array, "h w"],
    texture: UInt8[Array, "h w 3"],
    terms: Terms,
    offsets: Int[Array, "2 gh gw 2"],
    search: Search,
) -> tuple[UInt8[Array, "h w 3"], Int[Array, "2 gh gw 2"], Float[Array, ""]]:
    """The new target, the offsets to start from next time, and Eq. 1 of the old target.

    `texture` is the mean of the textures M_k at this view's pixels. Offsets lead from the target
    to the source and back. Patches lie within the masks.
    """
    patch, stride, radius, completeness = search
    ways = 1 + completeness
    pictures, masks = jnp.stack([target, source]), jnp.stack([target_mask, source_mask])

    def match(way: Array) -> Field:
        return patchmatch(
            jax.random.fold_in(jax.random.key(seed), way),
            pictures[way],
            pictures[1 - way],
            start=offsets[way],
            query_mask=masks[way],
            source_mask=masks[1 - way],
            patch=patch,
            stride=stride,
            radius=radius,
            iterations=1,
            jumps=(1,),
        )

    fields = jax.lax.map(match, jnp.arange(ways))  # A loop, so that the search compiles once.
    costs = jnp.where(jnp.isfinite(fields.cost), fields.cost, 0).sum(axis=(1, 2))
    grid = (target.shape, patch, stride)
    votes = coherence_votes(source, Field(fields.offset[0], fields.cost[0]), *grid)
    votes, energy = votes * terms.coherence, costs[0] * terms.coherence
    if completeness:
        votes += completeness_votes(source, Field(fields.offset[1], fields.cost[1]), *grid)
        energy += costs[1]

    per_pixel = (stride / patch) ** 2  # 1 / L, for patches that lie `stride` apart.
    pull = jnp.expand_dims(terms.consistency, -1)
    total = per_pixel * votes[..., 3:] + pull
    voted = (per_pixel * votes[..., :3] + pull * texture) / total
    voted = jnp.where(total > 0, voted.round().astype(jnp.uint8), target)
    return voted, offsets.at[:ways].set(fields.offset), per_pixel * energy


def gather_patches(
    source: UInt8[np.ndarray, "h w 3"], offsets: Int[np.ndarray, "gh gw 2"], search: Search
) -> UInt8[np.ndarray, "h w 3"]:
    """The coherence vote alone, of matches that are given. In NumPy, to spare a compilation."""
    corners = patch_corners(source.shape, search.patch, search.stride)
    matches = (corners + offsets).clip(0, np.subtract(source.shape[:2], search.patch))
    counted = np.dstack([source, np.ones(source.shape[:2], np.uint8)]).reshape(-1, 4)
    places, origins = (at[..., 0] * source.shape[1] + at[..., 1] for at in (corners, matches))
    sums = np.zeros(counted.shape, np.float32)
    for y, x in np.ndindex(search.patch, search.patch):
        step = y * source.shape[1] + x
        sums[places + step] += counted[origins + step]
    return (sums[:, :3] / sums[:, 3:]).round().astype(np.uint8).reshape(source.shape)
