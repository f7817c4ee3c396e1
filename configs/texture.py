"""Projective Urban Texturing (Georgiou et al. 2021), with a trained model.

    urbanjax texture MESH --out FILE --config=texture:SIZE

default  What the command does without a config.
paper    The paper's method alone. What no viewpoint sees stays grey.
tiny     Seconds, for tests.

The keys are the fields of `urbanjax.texture.Settings`, and `model`, which by default follows
`painter`. configs/painter.py and configs/put.py train models.
"""

from ml_collections import ConfigDict

from urbanjax.texture import Settings
from urbanjax.texture.settings import PAPER
from urbanjax.training.sweeps import grid
from urbanjax.training.verb_configs import verb_config

_SIZES = {
    "paper": PAPER,
    "tiny": {"most_viewpoints": 2, "texel_size": 0.5, "calibrate": False},
}
SWEEPS = {
    "blends": grid({"blend": ["none", "average", "weighted"]}),  # The blends of Table 1.
    "additions": grid({"sketch": [False, True], "grain": [False, True]}),
    "spacing": grid({"spacing": [2.5, 5.0, 10.0]}),
}


def get_config(size: str = "default") -> ConfigDict:
    return verb_config("texture", Settings, size, _SIZES, model="")
