"""For layers that look across a batch, which a training step splits between devices."""

import jax
from jaxtyping import Array, Shaped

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
