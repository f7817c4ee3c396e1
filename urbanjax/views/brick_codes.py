"""What the brick painter is told of a wall: its style and its hue, and nothing of single bricks."""

from typing import Any

import numpy as np
from jaxtyping import Float

COURSE = 4  # Pixels from one course to the next.
STYLE_LENGTH, CODE_LENGTH = COURSE + 1, COURSE + 4


def style_of(detail: Float[np.ndarray, "h w 3"]) -> Float[np.ndarray, " 5"]:
    """The brightness of each row of a mean course, and how much the hue varies."""
    grey = detail.mean(axis=-1, keepdims=True)
    rows = grey.reshape(-1, COURSE, grey.shape[1]).mean(axis=(0, 2))
    return np.append(rows, 4 * (detail - grey).std())


def code_of(style: Float[np.ndarray, " 5"], levels: Float[np.ndarray, " 3"]) -> Float[Any, " 8"]:
    """`levels` is the wall's colour. Grey mortar is bluer than red bricks, but not than grey."""
    logarithms = np.log(levels + 1)
    return np.append(style, 4 * (logarithms - logarithms.mean())).astype(np.float32)


def shown(detail: Float[Any, "*n 3"]) -> Float[Any, "*n 3"]:
    """Detail with a spread of 1 as a picture in [-1, 1]."""
    return detail / 4
