"""A trained fine network that turns a rough town's normal maps into those of planes."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from urbanjax.errors import InputError
from urbanjax.nets.spread import spread
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained.base import TrainedModel, module_fields

Normals = Float[Array, "n h w 3"]


@dataclasses.dataclass(frozen=True, eq=False)
class PlanesModel(TrainedModel):
    """It takes and returns normals as `views.normal_maps` draws them."""

    architecture = "planar_normals"
    purpose = "corrects normal maps"
    recipe = "normals_paired"

    generator: FlowUnet
    params: Any = dataclasses.field(repr=False)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "PlanesModel":
        shape = description["generator"]
        generator = FlowUnet(tuple(shape["widths"]), tuple(shape["blocks"]))
        return cls(generator, jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params))

    def describe(self) -> dict[str, Any]:
        return {"generator": module_fields(self.generator)}

    def initial_params(self) -> Any:
        return initial_params(self.generator, jax.random.key(0))

    def __call__(self, batch: Float[Array | np.ndarray, "n h w 3"]) -> Normals:
        """Unit normals, for pictures of any size."""
        if np.ndim(batch) != 4 or batch.shape[-1] != 3:
            raise InputError(f"the model takes [batch, height, width, 3], not {list(batch.shape)}")
        return _padded(self.generator, self.params, jnp.asarray(batch))

    def each(self, pictures: Iterable[Float[np.ndarray, "h w 3"]]) -> Iterator[np.ndarray]:
        """Corrects pictures of one size, one on each local device, at full precision."""
        return spread(_exactly, (self.generator,), self.params, ((x,) for x in pictures))


def initial_params(generator: FlowUnet, key: PRNGKeyArray) -> Any:
    normals = jnp.zeros((1, generator.cell, generator.cell, 3))
    return generator.init(key, *_inputs(normals))["params"]


def planar(generator: FlowUnet, params: Any, normals: Normals) -> Normals:
    """One call of the network, which learns a change. Sides are multiples of its `cell`."""
    change: Any = generator.apply({"params": params}, *_inputs(normals))
    output = normals + change
    return output / jnp.sqrt(jnp.square(output).sum(axis=-1, keepdims=True) + 1e-6)


def _inputs(normals: Normals) -> tuple[Array, ...]:
    """Nothing is known exactly, and there is no time or code. Level ground becomes 0."""
    count, level = len(normals), jnp.array([0, 0.5**0.5, 0.5**0.5])
    known = jnp.zeros((*normals.shape[:3], 1), bool)
    return 3 * (normals - level), known, jnp.ones(count), jnp.zeros((count, 0))


@functools.partial(jax.jit, static_argnums=0)
def _padded(generator: FlowUnet, params: Any, batch: Normals) -> Normals:
    _, height, width, _ = batch.shape
    margins = (0, 0), (0, -height % generator.cell), (0, -width % generator.cell), (0, 0)
    return planar(generator, params, jnp.pad(batch, margins, "edge"))[:, :height, :width]


@functools.partial(jax.jit, static_argnums=0)
def _exactly(generator: FlowUnet, params: Any, picture: Float[Array, "h w 3"]) -> Array:
    with jax.default_matmul_precision("highest"):
        return _padded(generator, params, picture[None])[0]
