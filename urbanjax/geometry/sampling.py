"""Bilinear lookups in pictures."""

import numpy as np
from jaxtyping import Float, Num


def sample_bilinear(
    image: Num[np.ndarray, "h w c"], pixels: Float[np.ndarray, "*n 2"], wrap: bool = False
) -> Float[np.ndarray, "*n c"]:
    """Samples at (x, y), the first pixel's centre being 0.5. `wrap` joins left to right."""
    height, width = image.shape[:2]
    x, y = pixels[..., 0] - 0.5, pixels[..., 1] - 0.5
    left, top = np.floor(x), np.floor(y)
    fx, fy = (x - left).astype(np.float32)[..., None], (y - top).astype(np.float32)[..., None]
    columns = [left.astype(np.int64) + step for step in (0, 1)]
    columns = [c % width if wrap else c.clip(0, width - 1) for c in columns]
    flat = image.reshape(height * width, -1)

    def along_row(row: np.ndarray) -> np.ndarray:
        start = row.astype(np.int64).clip(0, height - 1) * width
        a, b = (flat.take(start + column, axis=0) for column in columns)
        return a * (1 - fx) + b * fx

    return along_row(top) * (1 - fy) + along_row(top + 1) * fy
