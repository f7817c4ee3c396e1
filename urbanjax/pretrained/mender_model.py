"""A trained mender: one fill from many pieces of a photo."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from urbanjax.nets.mender import CELL, FACTS, Mender
from urbanjax.nets.spread import spread
from urbanjax.pixels import to_signed
from urbanjax.pretrained.base import TrainedModel, module_fields


@dataclasses.dataclass(frozen=True, eq=False)
class MenderModel(TrainedModel):
    """It learned from windows of `side` pixels, with so many `pieces` each."""

    architecture = "mender"
    purpose = "mixes pieces of a photo"
    recipe = "mender"

    generator: Mender
    params: Any = dataclasses.field(repr=False)
    side: int
    pieces: int
    training: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def restore(cls, description: Mapping[str, Any], params: Any) -> "MenderModel":
        shape = description["generator"]
        params = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), params)
        return cls(Mender(shape["width"], tuple(shape["widths"])), params, **description["windows"])

    def describe(self) -> dict[str, Any]:
        windows = {"side": self.side, "pieces": self.pieces}
        return {"generator": module_fields(self.generator), "windows": windows}

    def initial_params(self) -> Any:
        return initial_params(self.generator, jax.random.key(0))

    def each(self, windows: Iterable[Mapping[str, np.ndarray]]) -> Iterator[Any]:
        """`Mender`'s two results for each of `windows`, which `pieces.gather` made."""
        calls = ((to_signed(w["pieces"]), w["facts"], w["known"]) for w in windows)
        return spread(_mended, (self.generator,), self.params, calls)


def initial_params(generator: Mender, key: PRNGKeyArray) -> Any:
    shapes = (1, 2, CELL, CELL, 3), (1, 2, CELL // 4, CELL // 4, FACTS), (1, CELL, CELL, 1)
    return generator.init(key, *map(jnp.zeros, shapes))["params"]


@functools.partial(jax.jit, static_argnums=0)
def _mended(generator: Mender, params: Any, *inputs: Array) -> Any:
    with jax.default_matmul_precision("highest"):
        made = generator.apply({"params": params}, *(x[None] for x in inputs))
    return jax.tree.map(lambda x: x[0], made)
