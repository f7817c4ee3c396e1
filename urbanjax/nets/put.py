"""How partly textured panoramas enter and leave PUT's generator."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Plane = Float[Array, "n h w 1"]
Colours = Float[Array, "n h w 3"]


def partial_input(
    grey: Plane, colours: Colours, mask: Plane, merged: bool = True
) -> Float[Array, "n h w c"]:
    """h(S): `colours` where `mask` is 1, and `grey` elsewhere.

    Unless `merged`, the grey render is a fourth channel, and what has no colour is black.
    """
    colours = jnp.broadcast_to(colours, (*grey.shape[:-1], 3))
    if merged:
        return jnp.where(mask > 0, colours, grey)
    return jnp.concatenate([jnp.where(mask > 0, colours, -1), grey], axis=-1)


def not_sky(pictures: Float[Array, "n h w c"]) -> Plane:
    """0 where all channels are black, else 1."""
    return (pictures.max(axis=-1, keepdims=True) > -1 + 1e-6).astype(jnp.float32)


def keep_sky(output: Colours, inputs: Float[Array, "n h w c"]) -> Colours:
    """Leaves the input's sky black: it is no part of the city."""
    return jnp.where(not_sky(inputs) > 0, output, -1)
