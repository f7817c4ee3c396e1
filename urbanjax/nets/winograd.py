"""3 x 3 convolution with a quarter of the multiplications: F(4 x 4, 3 x 3), Lavin and Gray 2016.

Tiles of 6 x 6 pixels and the kernel are evaluated at 0, 1, -1, 2, -2 and infinity, multiplied
there, and interpolated back to 4 x 4 outputs.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from urbanjax.nets.sparse import sparse_product


def _evaluation(terms: int) -> Float[np.ndarray, "6 terms"]:
    return np.vstack([np.vander([0, 1, -1, 2, -2], terms, increasing=True), np.eye(terms)[-1]])


_OUTPUT, _KERNEL = _evaluation(4).T, _evaluation(3)
_INPUT = np.linalg.inv(_evaluation(6)).T.round(12)


@jax.jit
def winograd(
    x: Float[Array, "n h w i"], kernel: Float[Array, "3 3 i o"]
) -> Float[Array, "n H W o"]:
    """Cross-correlation without padding."""
    (n, h, w, i), o = x.shape, kernel.shape[-1]
    (to_rows, from_rows), (to_columns, from_columns) = _tiling(h), _tiling(w)
    tiles = sparse_product(sparse_product(x, to_rows, 1), to_columns, 2)
    rows, columns = len(to_rows) // 6, len(to_columns) // 6
    tiles = tiles.reshape(n, 6, rows, 6, columns, i).transpose(1, 3, 0, 2, 4, 5).reshape(36, -1, i)
    kernels = jnp.asarray(np.kron(_KERNEL, _KERNEL), jnp.float32) @ kernel.reshape(9, -1)
    y = (tiles @ kernels.reshape(36, i, o)).reshape(6, 6, n, rows, columns, o)
    y = y.transpose(2, 0, 3, 1, 4, 5).reshape(n, 6 * rows, 6 * columns, o)
    return sparse_product(sparse_product(y, from_columns, 2), from_rows, 1)


def _tiling(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices from `size` pixels to (point, tile) pairs, and from those to `size` - 2 pixels."""
    count = -(-(size - 2) // 4)
    forth, back = np.zeros((6, count, 4 * count + 2)), np.zeros((4 * count, 6, count))
    for tile in range(count):
        forth[:, tile, 4 * tile : 4 * tile + 6] = _INPUT
        back[4 * tile : 4 * tile + 4, :, tile] = _OUTPUT
    return forth.reshape(6 * count, -1)[:, :size], back.reshape(4 * count, -1)[: size - 2]
