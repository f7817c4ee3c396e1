"""Spectral normalisation (Miyato et al. 2018), applied to the weights and not within a network.

It covers the kernels of layers whose name starts with `spectral`. A trained model stores them
already divided, and so needs no vectors.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import traverse_util
from jaxtyping import Array, Float, PRNGKeyArray

Vectors = dict[str, Float[Array, " o"]]


def first_vectors(params: Any, key: PRNGKeyArray) -> Vectors:
    """A guess at each kernel's first singular vector."""
    flat = traverse_util.flatten_dict(params, sep="|")
    names = [n for n in flat if n.endswith("|kernel") and n.split("|")[-2].startswith("spectral")]
    values = jax.random.normal(key, (max((flat[name].shape[-1] for name in names), default=0),))
    return {name: values[: flat[name].shape[-1]] for name in names}


def normalise(params: Any, vectors: Vectors) -> tuple[Any, Vectors]:
    """Kernels divided by their largest singular values, and the vectors one iteration on."""
    flat, refined = traverse_util.flatten_dict(params, sep="|"), {}
    for name, u in vectors.items():
        matrix = flat[name].reshape(-1, len(u))
        v = _unit(matrix @ u)
        refined[name] = _unit(v @ matrix)
        flat[name] = flat[name] / (v @ matrix @ refined[name])
    return traverse_util.unflatten_dict(flat, sep="|"), refined


def _unit(x: Array) -> Array:
    x = jax.lax.stop_gradient(x)
    return x / (jnp.linalg.norm(x) + 1e-12)
