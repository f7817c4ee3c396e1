"""What happens to the views before the paper's optimisation: poses, light and masks.

Each needs the others. So outliers are first found under coarse poses and rough gains, and once more
when the poses and the light have been refined without them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from ml_collections import ConfigDict

from urbanjax.align.background import find_background
from urbanjax.align.crossings import Crossings
from urbanjax.align.exposure import apply_field, estimate_gains
from urbanjax.align.light import estimate_light
from urbanjax.align.outliers import find_outliers
from urbanjax.align.overlap import measure_overlap
from urbanjax.align.poses import PoseSearch
from urbanjax.align.sight import Surface
from urbanjax.align.views import Mask, View, grow_marks
from urbanjax.progress import Stopwatch, log

_FIRST_SIDE, _LAST_SIDES = 96, (160, 320)  # Pixels along the views when they are compared.
_EARLY_SIDE = 256  # Poses are refined under this size before any outlier is known.


class Prepared(NamedTuple):
    """The views, each one's gain, and what of each shows background or is an outlier.

    The two masks are smaller than the views, and empty lists if they were not looked for.
    """

    views: list[View]
    gains: Float[np.ndarray, "views 3"]
    background: list[Mask]
    outliers: list[Mask]
    shown: list[Mask]


def prepare(
    surface: Surface,
    views: Sequence[View],
    neighbours: list[list[int]],
    config: ConfigDict,
    rng: np.random.Generator,
    watch: Stopwatch,
) -> Prepared:
    views, reject = list(views), config.get("reject_outliers", False)

    def levelled(views: list[View]) -> tuple[list[View], np.ndarray]:
        gains = np.ones((len(views), 3))
        if config.level_exposure:
            with watch("exposure"):
                gains = estimate_gains(measure_overlap(surface, views, rng), neighbours)
                fields = [gain.reshape(1, 1, 3) for gain in gains]
                if config.get("level_light", False):
                    even = list(map(apply_field, (view.fitted(128) for view in views), fields))
                    smooth = estimate_light(surface, even, neighbours)
                    fields = [field * gain for field, gain in zip(smooth, gains, strict=True)]
                views = list(map(apply_field, views, fields))
        return views, gains

    def search(views: list[View], sides: Sequence[int]) -> list[View]:
        with watch("poses"):
            return poses.refine(views, sides) if config.refine_poses else views

    poses = PoseSearch(surface, views, neighbours, config.poses, rng)
    early = [side for side in poses.sides[:-1] if side < _EARLY_SIDE] if reject else []
    views = search(views, early)
    if reject:
        small = levelled([view.fitted(min(_FIRST_SIDE, max(view.picture.shape))) for view in views])
        with watch("outliers"):
            found = find_outliers(
                Crossings(surface, small[0], neighbours, _FIRST_SIDE), views, False
            )
            views = list(map(_with_outliers, views, found))
    views = poses.finish(search(views, poses.sides[len(early) :]))
    views, gains = levelled(views)

    background: list[Mask] = []
    if not (reject or config.get("reject_background", False)):
        return Prepared(views, gains, [], [], [])
    with watch("outliers"):
        side = int(np.clip(max(max(view.picture.shape) for view in views) // 2, *_LAST_SIDES))
        crossings = Crossings(surface, views, neighbours, side)
        outliers = find_outliers(crossings, views) if reject else []
        if reject:
            views = list(map(_with_outliers, views, outliers))
            area = sum(map(np.count_nonzero, crossings.shown))
            share = sum(map(np.count_nonzero, outliers)) / max(area, 1)
            log.info("%.1f%% of what the photos show of the mesh is left out", 100 * share)
        if config.get("reject_background", False):
            background = find_background(crossings)
            views = list(map(_without, views, background))
    return Prepared(views, gains, background, outliers, crossings.shown)


def _with_outliers(view: View, found: Mask) -> View:
    return view.replace(outliers=grow_marks(found, view) if found.any() else None)


def _without(view: View, background: Mask) -> View:
    if not background.any():
        return view
    kept = ~grow_marks(background, view)
    return view.replace(mask=kept if view.mask is None else kept & view.mask)
