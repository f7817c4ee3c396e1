"""The rim of a hole: pixels outside the mask that still carry some of the occluder's colour.

JPEG keeps colour at half the resolution, and lenses and resampling blur edges. Inpainting matches
its light to the hole's border, so it would spread a green tree's trace over the whole fill.
"""

import numpy as np
from jaxtyping import UInt8
from scipy import ndimage

from urbanjax.solvers.filling.holes import Mask, bounding_box

LOSSY_RIM = 2.9  # Pixels: JPEG's colour reaches two of them, also along a diagonal.
_WIDEST = 4  # Pixels that are tested. Those beyond are taken to be clean.
_TINT, _SHADE = 4.0, 16.0  # Levels of colour and of brightness by which a ring counts as tainted.
_LEAST_RING = 40  # Pixels. The median of fewer says little.


def find_rim(
    image: UInt8[np.ndarray, "h w 3"], hole: Mask, known: Mask, least: float = 0.0
) -> Mask:
    """The `known` pixels within `least` of the hole, or within a ring that is seen to be tainted.

    A ring is tainted if most of it differs in the same way from the pixels just beyond. Nothing in
    the hole is read. The rim is empty if it would leave little to inpaint from.
    """
    rim = np.zeros_like(hole)
    if not hole.any():
        return rim
    box = bounding_box(hole, 2 * _WIDEST)
    distance, nearest = ndimage.distance_transform_edt(~hole[box], return_indices=True)
    parts, count = ndimage.label(hole[box], np.ones((3, 3)))
    part, widths = parts[tuple(nearest)], np.full(count + 1, least, float)
    clean = known[box] & (distance > _WIDEST + 1)
    if clean.any():
        beyond = ndimage.distance_transform_cdt(~clean, return_indices=True)[1]
        tainted = np.ones(count + 1, bool)
        for width in range(1, _WIDEST + 1):
            ring = known[box] & (distance.round() == width)
            steps = image[box][ring].astype(np.float32) - image[box][tuple(beyond[:, ring])]
            tainted &= _differs(steps, part[ring], count + 1)
            widths[tainted] = max(least, width + 1.5)
    rim[box] = known[box] & (distance <= widths[part])
    return rim & (rim.sum() <= 0.75 * known.sum())


def _differs(steps: np.ndarray, part: np.ndarray, count: int) -> np.ndarray:
    """For each part of the hole, whether the median of its ring's `steps` is a tint or a shade."""
    differs = np.bincount(part, minlength=count) >= _LEAST_RING
    if differs.any():
        shade = steps.mean(axis=1, keepdims=True)
        scaled = np.hstack([(steps - shade) / _TINT, shade / _SHADE])
        medians = [ndimage.median(column, part, np.flatnonzero(differs)) for column in scaled.T]
        differs[differs] = np.abs(medians).max(axis=0) > 1
    return differs
