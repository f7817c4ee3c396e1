"""From a camera file and photos to views in the mesh's coordinates.

Of a video, only key frames are read: the sharpest in each stretch (Section 4 of Bi et al.).
"""

import os
from collections.abc import Callable

import numpy as np
from jaxtyping import UInt8
from ml_collections import ConfigDict
from scipy import ndimage

from urbanjax.align.views import View, load_views
from urbanjax.geometry.mesh import MeshLike, as_mesh
from urbanjax.io.cameras import Capture
from urbanjax.io.images import load_image
from urbanjax.progress import log, track


def read_views(mesh: MeshLike, capture: Capture, config: ConfigDict) -> list[View]:
    """Opens the photos of `capture`, or only its key frames if the config has a gap.

    Args:
        mesh: What the photos show. The views' cameras are placed about its origin.
        capture: From `urbanjax.io.cameras.load_cameras`.
        config: The aligner's, for `key_frame_gap`, `max_side` and `reduction`.
    """
    shots, origin = capture.shots, as_mesh(mesh).origin
    if config.key_frame_gap > 1:
        log.info("Choosing key frames among %d photos", len(shots))
        chosen = select_key_frames(
            len(shots), config.key_frame_gap, lambda i: blurriness(load_image(shots[i].photo))
        )
        shots = [shots[i] for i in chosen]
    folder = os.path.commonpath([shot.photo.absolute().parent for shot in shots])
    views: list[View] = []
    for shot in track(shots, "Reading photos"):
        name = shot.photo.absolute().relative_to(folder).as_posix()
        sizes = config.max_side, config.get("reduction", 1.0)
        views += load_views(shot, name, capture.convention, origin, *sizes)
    if reduced := [view for view in views if view.zoom > 1]:
        side, whole = max(reduced[0].picture.shape), config.atlas.get("full_size", False)
        how = "and baked at full size" if whole else "(--config.max_side)"
        log.info("Photos are aligned at %d pixels a side %s", side, how)
    return views


def blurriness(picture: UInt8[np.ndarray, "h w 3"]) -> float:
    """From 0, sharp, to 1: the share of contrast that survives more blur (Crete et al. 2007)."""
    grey = picture @ np.array([0.299, 0.587, 0.114], np.float32)
    shares = []
    for axis in (0, 1):
        steps = np.abs(np.diff(grey, axis=axis))
        blurred = np.abs(np.diff(ndimage.uniform_filter1d(grey, 9, axis), axis=axis))
        shares.append(np.minimum(steps, blurred).sum() / steps.sum() if steps.any() else 1.0)
    return float(max(shares))


def select_key_frames(count: int, gap: int, blur_of: Callable[[int], float]) -> list[int]:
    """The sharpest of the first `gap` frames, then always of those `gap` to 2 `gap` - 1 later."""
    chosen: list[int] = []
    start = 0
    while start < count:
        chosen.append(min(range(start, min(start + gap, count)), key=blur_of))
        start = chosen[-1] + gap
    return chosen
