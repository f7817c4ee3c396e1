"""What the plan painter is given: roofs, paving and green from above, in flat colours."""

import numpy as np
from jaxtyping import Bool, Float, Int

from urbanjax.views.surfaces import KINDS

ROOF, GROUND, PLANT = map(KINDS.index, ("roof", "ground", "plant"))


def draw(
    kinds: Int[np.ndarray, "h w"],
    colours: Float[np.ndarray, "h w 3"],
    shadows: Bool[np.ndarray, "h w"] | None = None,
) -> Float[np.ndarray, "h w 7"]:
    """A photo's `shadows` are marked, so that the network paints none where none is asked for."""
    shadows = np.zeros(kinds.shape, bool) if shadows is None else shadows
    classes = kinds == ROOF, kinds == PLANT, (kinds != ROOF) & (kinds != PLANT)
    return np.dstack([colours, *classes, shadows]).astype(np.float32)
