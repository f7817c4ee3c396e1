"""Holes: checking them, and joining what fills them to the picture around."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from scipy import ndimage

from urbanjax.errors import InputError
from urbanjax.urban.labels import check_size

Mask = Bool[np.ndarray, "h w"]
Box = tuple[slice, slice]
_LIGHT = 20.0  # Levels. A larger step at a join is taken for a misfit and not for other light.
_FADE = 1.5  # Pixels, over which a misfit falls by e.


def checked(hole: Any, shape: tuple[int, ...], of: str, name: object = "the mask") -> Mask:
    """`hole` as booleans, if it has the right size and leaves something to go by."""
    hole = np.asarray(hole).astype(bool)
    if hole.ndim != 2:
        raise InputError(f"{name}: has the shape {hole.shape}; give one value a pixel")
    if hole.shape != shape[:2]:
        check_size(f"{name} for {of}", hole.shape, shape)
    if hole.all():
        raise InputError(
            f"{name}: covers everything, so nothing is left to repair from; "
            "mask less (white is the hole), or make a new facade from labels with --style"
        )
    return hole


def bounding_box(mask: Mask, margin: int = 0, multiple: int = 1) -> Box:
    """Around the true pixels, within the picture, and starting at a `multiple`."""
    rows, columns = (
        slice(
            max(int(at[0]) - margin, 0) // multiple * multiple, min(int(at[-1]) + 1 + margin, side)
        )
        for at, side in zip(
            (np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))),
            mask.shape,
            strict=True,
        )
    )
    return rows, columns


def block_sums(values: np.ndarray, size: int) -> Float[np.ndarray, "h w *c"]:
    """Sums of `size` x `size` blocks; those at the far edges may be short."""
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis, np.float32)
    return values


def spread(values: Float[np.ndarray, "h w c"], known: np.ndarray) -> Float[np.ndarray, "h w c"]:
    """A smooth membrane through the `known` values, by pull and push (Gortler et al. 1996)."""
    weight = known.astype(np.float32)[..., None]
    if weight.all() or not weight.any():
        return values * weight
    counts = block_sums(weight, 2)
    coarse = spread(block_sums(values * weight, 2) / np.maximum(counts, 1), counts[..., 0] > 0)
    filled = coarse.repeat(2, 0).repeat(2, 1)[: len(values), : values.shape[1]]
    for _ in range(3):
        filled = ndimage.uniform_filter(np.where(weight, values, filled), (3, 3, 1), mode="nearest")
    return np.where(weight, values, filled)


def joined(
    patch: Float[np.ndarray, "h w 3"],
    picture: np.ndarray,
    fixed: Mask,
    scale: float,
    damping: float = 0.0,
) -> Float[np.ndarray, "h w 3"]:
    """`patch`, shaded so that it meets `picture` where that is `fixed`.

    Differences of light spread over the patch, as in Poisson cloning, less `damping` for each
    `scale` pixels. Misfits would smear, so they fade within a few times `scale`.
    """
    if not fixed.any():
        return patch
    step = np.where(fixed[..., None], picture - patch, 0).astype(np.float32)
    usual = np.median(step[fixed], axis=0)
    light = usual + (step - usual).clip(-_LIGHT, _LIGHT)
    both = spread(np.concatenate([light, step - light], axis=-1), fixed)
    far = (ndimage.distance_transform_edt(~fixed) / scale).astype(np.float32)[..., None]
    return patch + np.exp(-far * damping) * both[..., :3] + np.exp(-far / _FADE) * both[..., 3:]
