"""The distortion that is left in a view after its camera file's lens has been undone.

One radial coefficient k: what a pinhole would show at radius r lies at r (1 + k r²), with r in
focal lengths from the principal point.
"""

import numpy as np
from scipy import ndimage

from urbanjax.align.views import View
from urbanjax.geometry.cameras import Pinhole, Pixels


def radius_squared(camera: Pinhole, pixels: Pixels) -> np.ndarray:
    x, y = (pixels[..., 0] - camera.cx) / camera.fx, (pixels[..., 1] - camera.cy) / camera.fy
    return x * x + y * y


def bend(camera: Pinhole, pixels: Pixels, k: float) -> Pixels:
    """From the pinhole's pixels to those of the distorted picture."""
    if not k:
        return pixels
    middle = np.array([camera.cx, camera.cy], np.float32)
    return middle + (pixels - middle) * (1 + float(k) * radius_squared(camera, pixels))[..., None]


def unbend(camera: Pinhole, pixels: Pixels, k: float) -> Pixels:
    """The inverse of `bend`, for a small k."""
    straight = pixels
    for _ in range(4 if k else 0):
        straight = straight + pixels - bend(camera, straight, k)
    return straight


def straightened(view: View, k: float) -> View:
    """The view without a distortion of k. What then comes from outside the picture is masked."""
    if not k:
        return view
    height, width = view.picture.shape[:2]
    pixels = np.moveaxis(np.indices((height, width), np.float32)[::-1], 0, -1) + 0.5
    x, y = np.moveaxis(bend(view.camera, pixels, k) - 0.5, -1, 0)

    def resampled(plane: np.ndarray, order: int) -> np.ndarray:
        return ndimage.map_coordinates(plane, (y, x), np.float32, order, "nearest")

    colours = np.dstack([resampled(view.picture[..., c], 3) for c in range(3)])
    mask = (x > -0.5) & (x < width - 0.5) & (y > -0.5) & (y < height - 0.5)
    if view.mask is not None:
        mask &= resampled(view.mask.astype(np.uint8), 1) > 0.99
    outliers = None if view.outliers is None else resampled(view.outliers.astype(np.uint8), 1) > 0
    return view.replace(
        picture=colours.round().clip(0, 255).astype(np.uint8),
        mask=None if mask.all() else mask,
        outliers=outliers,
        bend=view.bend + float(k),
    )
