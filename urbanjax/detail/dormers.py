"""The shape of a dormer, which the roof chain avoids and the geometry builds."""

import numpy as np
from jaxtyping import Float

from urbanjax.detail.fronts import Front
from urbanjax.detail.layouts import Opening

FRAME = 0.15  # Metres around its window.


def dormer_corners(front: Front, opening: Opening) -> Float[np.ndarray, "6 3"]:
    """Its face, anticlockwise from the bottom left; then where its top meets the roof, likewise."""
    pitch, wall = front.slope_of(opening), front.wall
    assert pitch
    left, low, right, high = np.add(opening.box, (-FRAME, -FRAME, FRAME, FRAME))
    face = wall.world([(left, low), (right, low), (right, high), (left, high)])
    depths = pitch.local(face)[:, 2:] / (pitch.normal @ wall.normal)
    return np.concatenate(
        [face - depths[:2].min() * wall.normal, (face - depths * wall.normal)[2:]]
    )
