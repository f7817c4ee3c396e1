"""A trained refiner: it straightens a flow model's tile, and doubles its resolution."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from urbanjax.nets.layers import Features, blur_up
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.views.town_maps import CHANNELS, halved

_GRAIN = 0.05  # Noise on the input, for a network that has none of its own.


@dataclasses.dataclass(frozen=True, eq=False)
class RefinerModel(TrainedModel):
    """It returns encoded fields on pixels of `pixel_size` metres, and takes them at twice that.

    Attributes:
        rounds: The roughness, from 0.2 to 1, that each call of the network is told to undo.
    """

    architecture = "town_refiner"
    purpose = "refines a flow model's tiles"
    recipe = "refiner"

    generator: FlowUnet
    params: Any = dataclasses.field(repr=False)
    pixel_size: float
    rounds: Sequence[float] = (1.0, 0.6)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "RefinerModel":
        shape, tiles = description["generator"], description["tiles"]
        generator = FlowUnet(tuple(shape["widths"]), tuple(shape["blocks"]))
        generator = generator.clone(noise=shape.get("noise", 0))
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(generator, params, tiles["pixel_size"], tuple(tiles["rounds"]))

    def describe(self) -> dict[str, Any]:
        tiles = {"pixel_size": self.pixel_size, "rounds": list(self.rounds)}
        return {"generator": module_fields(self.generator), "tiles": tiles}

    def initial_params(self) -> Any:
        return initial_params(self.generator, jax.random.key(0))


def initial_params(generator: FlowUnet, key: PRNGKeyArray) -> Any:
    fields = jnp.zeros((1, generator.cell, generator.cell, CHANNELS))
    inputs = fields, fields[..., :1] > 0, jnp.ones(1), jnp.ones((1, 1)), key[None]
    return generator.init(key, *inputs)["params"]


def refine(
    generator: FlowUnet,
    params: Any,
    rough: Float[Array, "n h w 2"],
    given: Float[Array, "n 2*h 2*w 2"],
    known: Bool[Array, "n 2*h 2*w 1"],
    roughness: Float[Array, " n"],
    height: Float[Array, " n"],
    keys: PRNGKeyArray,
) -> Features:
    """One call of the network. `given` holds where `known`; `height` is the district's."""
    start = jnp.where(known, given, blur_up(rough))
    grain = _GRAIN * jax.vmap(lambda key: jax.random.normal(key, start.shape[1:]))(keys) * ~known
    noisy = start if generator.noise else start + grain
    code = 2 * jnp.log(height / 8)[:, None]
    change: Any = generator.apply({"params": params}, noisy, known, roughness, code, keys)
    return jnp.where(known, given, start + change)


@functools.partial(jax.jit, static_argnums=(0, 1))
def refine_in_rounds(
    generator: FlowUnet,
    rounds: tuple[float, ...],
    params: Any,
    rough: Float[Array, "n h w 2"],
    given: Float[Array, "n 2*h 2*w 2"],
    known: Bool[Array, "n 2*h 2*w 1"],
    height: Float[Array, " n"],
    keys: PRNGKeyArray,
) -> Features:
    """Each round takes the last one's result at half its resolution, and straightens it further."""
    n = len(rough)
    for index, roughness in enumerate(rounds):
        own = jax.vmap(jax.random.fold_in, (0, None))(keys, index)
        fine = refine(generator, params, rough, given, known, jnp.full(n, roughness), height, own)
        rough = jax.vmap(halved)(fine)
    return fine
