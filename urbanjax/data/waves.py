"""Smooth noise, with which training copies are bent as a generator's output is."""

import numpy as np
from jaxtyping import Float
from scipy import fft


def waves(rng: np.random.Generator, side: int, reach: float) -> Float[np.ndarray, "2 s s"]:
    """Two fields with a spread of 1, as if blurred by `reach` pixels.

    They have no long waves: nothing tells those from the truth.
    """
    squares = fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2
    smooth = np.exp(np.float32((-2 * (np.pi * reach) ** 2 * squares).clip(-15)))
    white = rng.random((2, *smooth.shape, 2), np.float32) - 0.5  # Their sums are normal enough.
    found = fft.irfft2(white.view(np.complex64)[..., 0] * (smooth - smooth**5), (side, side))
    return found / (found.std() + 1e-9)
