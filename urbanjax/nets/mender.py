"""A network that fills a hole by mixing pieces of the photo. None of the five papers has it."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from urbanjax.nets.convolution import Conv
from urbanjax.nets.layers import Features, blur_up, fold, halve, pad, pixel_norm, unfold

Stack = Float[Array, "n k h w c"]
FACTS, CELL = 10, 16  # Channels of `facts`, and what a side must be a multiple of.


class Mender(nn.Module):
    """It weighs the pieces at every place, apart for three bands of detail, and retouches the mix.

    The pieces share all weights and hear each other only through a mean, so there may be any
    number, in any order after the first.

    Attributes:
        width: Channels of each piece, at a quarter of the picture's size and below.
        widths: Of the retouching U-Net's levels, from half the picture's size.
        dtype: Of the convolutions' products.
    """

    width: int = 24
    widths: Sequence[int] = (48, 64, 96)
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, pieces: Stack, facts: Stack, known: Features) -> tuple[Features, Stack]:
        """The picture, and each piece's share in its finest detail at a quarter of the size.

        `pieces` are in [-1, 1], and the first is the picture with a rough fill. `facts` and
        `known` are those of `solvers.filling.pieces.gather`.
        """
        first, known = pieces[:, 0], known.astype(jnp.float32)
        half = _each(halve, pieces)
        quarter = _each(halve, half)
        eighth = _each(halve, quarter)
        coarse = _each(blur_up, eighth)
        fine, middle = pieces - _each(blur_up, half), half - _each(blur_up, coarse)
        shown = jnp.broadcast_to(halve(halve(known))[:, None], (*facts.shape[:-1], 1))
        bands = fine.mean(-1, keepdims=True), middle.mean(-1, keepdims=True), coarse
        evidence = [_agreement(band, times) for band, times in zip(bands, (2, 1, 0), strict=True)]
        x = jnp.concatenate([*evidence, facts, shown, coarse - coarse[:, :1]], axis=-1)
        logits = self._judged(jnp.concatenate([x, x * shown], axis=-1))
        logits += 2 * facts[..., 5:6] - 8 * (1 - facts[..., :1])  # The rough fill leads at first.
        shares = jax.nn.softmax(logits, axis=1)
        at_half = _each(blur_up, shares[..., :2])
        mix = blur_up((shares[..., 2:] * coarse).sum(1)) + (at_half[..., 1:] * middle).sum(1)
        folded = _each(fold, fine)
        mix = blur_up(mix) + unfold((at_half[..., :1] * folded).sum(1))
        mix = known * first + (1 - known) * mix
        # Mixing dulls whatever the pieces disagree on. This says how much there was of it.
        energy = (at_half * jnp.concatenate([_energy(folded), _energy(middle)], axis=-1)).sum(1)
        planes = [fold(mix), 3 * fold(first - mix), 8 * fold(mix - blur_up(halve(mix)))]
        change = self._retouched([*planes, fold(known), _level(energy)])
        # Where all pieces agree there is nothing to retouch, so a plain or exact fill stays so.
        doubt = blur_up(blur_up(jnp.sqrt(halve(half.var(axis=1).mean(axis=-1, keepdims=True)))))
        return mix + (1 - known) * doubt / (doubt + 0.05) * change, shares[..., :1]

    def _judged(self, x: Stack) -> Stack:
        count, skips = x.shape[1], []
        x = nn.Dense(self.width, name="facts")(x).reshape(-1, *x.shape[2:4], self.width)
        for level in range(3):
            x = halve(x) if level else x
            x = _Block(self.dtype, count, name=f"judge_down_{level}")(x)
            skips.append(x)
        for level in (2, 1, 0):
            x = blur_up(x) + skips[level] if level < 2 else x
            x = _Block(self.dtype, count, name=f"judge_up_{level}")(x)
        logits = nn.Dense(3, kernel_init=nn.initializers.zeros, name="logits")(x)
        return logits.reshape(-1, count, *logits.shape[1:])

    def _retouched(self, planes: list[Features]) -> Features:
        x, skips = jnp.concatenate(planes, axis=-1), []
        for level, width in enumerate(self.widths):
            x = nn.Dense(width, name=f"fold_{level}")(fold(x) if level else x)
            x = _Block(self.dtype, name=f"down_{level}")(_Block(self.dtype, name=f"in_{level}")(x))
            skips.append(x)
        for level in reversed(range(len(self.widths) - 1)):
            x = blur_up(nn.Dense(self.widths[level], name=f"narrow_{level}")(x)) + skips[level]
            x = _Block(self.dtype, name=f"up_{level}")(_Block(self.dtype, name=f"out_{level}")(x))
        return 0.2 * unfold(nn.Dense(12, kernel_init=nn.initializers.zeros, name="output")(x))


class _Block(nn.Module):
    """With `count`, each run of so many pictures also hears its own mean."""

    dtype: Any
    count: int = 0

    @nn.compact
    def __call__(self, x: Features) -> Features:
        width, y = x.shape[-1], pixel_norm(x)
        z = Conv(width, 3, dtype=self.dtype, name="first")(pad(y, 1))
        if self.count:
            mean = y.reshape(-1, self.count, *y.shape[1:]).mean(axis=1)
            z += jnp.repeat(nn.Dense(width, False, name="others")(mean), self.count, axis=0)
        small = nn.initializers.variance_scaling(0.2, "fan_in", "normal")
        return x + nn.Dense(width, kernel_init=small, name="second")(nn.relu(z))


def _each(function: Any, stack: Stack) -> Stack:
    result = function(stack.reshape(-1, *stack.shape[2:]))
    return result.reshape(*stack.shape[:2], *result.shape[1:])


def _energy(x: Array) -> Array:
    return jnp.square(x).mean(axis=-1, keepdims=True)


def _level(energy: Array) -> Array:
    return 0.5 * jnp.log(energy + 1e-4) + 3


def _agreement(band: Stack, halvings: int) -> Stack:
    """A band's strength in each piece, and how far that lies from the first and from the mean."""
    gaps = band, band - band[:, :1], band - band.mean(axis=1, keepdims=True)
    energies = jnp.concatenate(list(map(_energy, gaps)), axis=-1)
    for _ in range(halvings):
        energies = _each(halve, energies)
    return lax.stop_gradient(_level(energies))
