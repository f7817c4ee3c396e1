"""Fixed sparse linear maps along one axis of a picture, in the form that XLA:CPU vectorises."""

import jax
import numpy as np
from jaxtyping import Array, Float


def sparse_product(
    x: Float[Array, "n h w c"], matrix: Float[np.ndarray, "new old"], axis: int
) -> Float[Array, "n H W c"]:
    """`matrix @ x` along `axis`, as a few gathers; and so is its gradient.

    Strided slices would do, but their gradients interleave and scatter, which is slow.
    """

    @jax.custom_vjp
    def product(x: Array) -> Array:
        taps = np.argsort(matrix == 0, axis=1, kind="stable")[:, : (matrix != 0).sum(1).max()]
        weights = np.take_along_axis(matrix, taps, axis=1).astype(np.float32)
        unchecked = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        terms = [
            x.at[(slice(None),) * axis + (index,)].get(**unchecked)  # type: ignore[arg-type]
            * weight.reshape(-1, *(1,) * (3 - axis))
            for index, weight in zip(taps.T.astype(np.int32), weights.T, strict=True)
        ]
        return sum(terms[1:], start=terms[0])

    product.defvjp(lambda x: (product(x), None), lambda _, g: (sparse_product(g, matrix.T, axis),))
    return product(x)
