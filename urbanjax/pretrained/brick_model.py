"""A trained brick painter: patches of brickwork that join at their edges."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from urbanjax.nets.layers import Features
from urbanjax.nets.unet import FlowUnet
from urbanjax.pretrained.base import TrainedModel, module_fields
from urbanjax.solvers.flow import sample_flow
from urbanjax.views.brick_codes import CODE_LENGTH, COURSE

_STEPS = 10
_WRAP = 2 * COURSE  # Pixels of the far side that the network sees beyond each edge.


@dataclasses.dataclass(frozen=True, eq=False)
class BrickModel(TrainedModel):
    """`styles` are those of some training walls, as `views.brick_codes` measures them."""

    architecture = "brick_flow"
    purpose = "paints bricks"
    recipe = "bricks"

    generator: FlowUnet
    params: Any = dataclasses.field(repr=False)
    styles: Sequence[Sequence[float]] = dataclasses.field(repr=False)
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "BrickModel":
        shape = description["generator"]
        generator = FlowUnet(tuple(shape["widths"]), tuple(shape["blocks"]))
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(generator, params, description["styles"])

    def describe(self) -> dict[str, Any]:
        return {"generator": module_fields(self.generator), "styles": self.styles}

    def initial_params(self) -> Any:
        return initial_params(self.generator, jax.random.key(0))

    def __call__(
        self, code: Float[np.ndarray, " 8"], seed: int, shape: tuple[int, int]
    ) -> Float[np.ndarray, "h w 3"]:
        """The logarithm of a wall over its flat colour, with a spread near 1.

        Both sides of `shape` must be multiples of the generator's `cell`.
        """
        keys = jax.random.key(seed)[None]
        return np.asarray(paint(self.generator, shape, self.params, code[None], keys))[0]


def initial_params(generator: FlowUnet, key: PRNGKeyArray) -> Any:
    noisy = jnp.zeros((1, generator.cell, generator.cell, 3))
    inputs = noisy, noisy[..., :1] > 0, jnp.zeros(1), jnp.zeros((1, CODE_LENGTH))
    return generator.init(key, *inputs)["params"]


def denoise(generator: FlowUnet, params: Any, codes: Array, noisy: Features, time: Array) -> Any:
    nothing = jnp.zeros((*noisy.shape[:3], 1), bool)
    return generator.apply({"params": params}, noisy, nothing, time, codes)


@functools.partial(jax.jit, static_argnums=(0, 1))
def paint(
    generator: FlowUnet, shape: tuple[int, int], params: Any, codes: Array, keys: PRNGKeyArray
) -> Features:
    def around(noisy: Features, time: Array) -> Features:
        wider = jnp.pad(noisy, ((0, 0), (_WRAP, _WRAP), (_WRAP, _WRAP), (0, 0)), "wrap")
        return denoise(generator, params, codes, wider, time)[:, _WRAP:-_WRAP, _WRAP:-_WRAP]

    blank = jnp.zeros((len(codes), *shape, 3))
    return sample_flow(around, blank, blank[..., :1] > 0, keys, _STEPS)
