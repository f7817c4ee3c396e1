"""Convolution whose kernel keeps its shape on the sphere (Fernandez-Labrador et al. 2020)."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from urbanjax.nets.convolution import Conv, Input, Output


def tap_positions(
    size: int, rows: int, circumference: int
) -> tuple[Float[np.ndarray, "taps rows"], Float[np.ndarray, "taps rows"]]:
    """Row, and column offset, of each tap for the top `rows` of a panorama that many pixels around.

    Tap (i, j) from the kernel's centre is the ray (j, i, f), tilted to the row's latitude.
    """
    i, j = np.indices((size, size)).reshape(2, -1, 1) - (size - 1) / 2
    focal = size / 2 / np.tan(size * np.pi / circumference)
    pitch = 2 * np.pi / circumference
    dip = (np.arange(rows) + 0.5) * pitch - np.pi / 2
    down, ahead = i * np.cos(dip) + focal * np.sin(dip), focal * np.cos(dip) - i * np.sin(dip)
    row = (np.arctan2(down, np.hypot(j, ahead)) + np.pi / 2) / pitch - 0.5
    return row, np.arctan2(j, ahead) / pitch


class EquirectangularConv(Conv):
    """Takes the top rows of a panorama `circumference` pixels around, and keeps their size.

    Columns wrap, also in a strip that is narrower than the panorama.
    """

    circumference: int = 512

    @nn.compact
    def __call__(self, x: Input) -> Output:
        n, h, w, c = x.shape
        kernel = self.param("kernel", self.kernel_init, (self.size, self.size, c, self.features))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        taps = _sample(x, *tap_positions(self.size, h, self.circumference))
        y = kernel.reshape(-1, self.features).T @ taps.reshape(self.size**2 * c, -1)
        return y.T.reshape(n, h, w, -1) + bias


def _sample(x: Input, row: np.ndarray, shift: np.ndarray) -> Float[Array, "taps i n h w"]:
    """Bilinear samples. A tap moves a whole row alike, so whole rows are gathered at once."""
    n, h, w, c = x.shape
    doubled = jnp.tile(x.transpose(3, 0, 1, 2), 2).ravel()
    row, shift = row.clip(0, h - 1)[:, None, None], shift[:, None, None]
    top, left = np.floor(row).astype(np.int32), np.floor(shift).astype(np.int32)
    fy, fx = ((f[..., None]).astype(np.float32) for f in (row - top, shift - left))
    planes = np.arange(c * n, dtype=np.int32).reshape(c, n, 1) * h

    def windows(source: np.ndarray) -> Array:
        starts = (planes + source) * 2 * w + left % w
        axes = lax.GatherDimensionNumbers((4,), (), (0,))
        return lax.gather(doubled, starts[..., None], axes, (w + 1,), mode="promise_in_bounds")

    rows = windows(top) * (1 - fy) + windows(np.minimum(top + 1, h - 1)) * fy
    return rows[..., :-1] * (1 - fx) + rows[..., 1:] * fx
