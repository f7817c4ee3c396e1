"""FrankenGAN (Kelly et al. 2018), with trained networks.

    urbanjax detail MESH --out FILE --config=detail:SIZE

default  What the command does without a config. It leaves out the two super-resolution networks.
paper    All nine networks, and none of our rules.
tiny     Coarse textures, for tests.

The keys are the fields of `urbanjax.detail.Settings`, and those below. configs/bicycle.py trains
the networks.
"""

from ml_collections import ConfigDict

from urbanjax.detail import Settings
from urbanjax.detail.settings import PAPER
from urbanjax.training.sweeps import grid
from urbanjax.training.verb_configs import verb_config

_SIZES = {"paper": PAPER | {"super_resolution": True}, "tiny": {"texel_size": 0.25}}
SWEEPS = {
    "variance": grid({"variance": [0.0, 0.03, 0.3, 1.0]}),  # Of Eq. 8's Gaussians.
    "super_resolution": grid({"super_resolution": [False, True]}),
}


def get_config(size: str = "default") -> ConfigDict:
    return verb_config(
        "detail",
        Settings,
        size,
        _SIZES,
        model=(),  # Folders whose networks replace the shipped ones.
        variance=float,  # Of the styles around each exemplar. None keeps the styles' own.
    )
