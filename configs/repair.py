"""Facade texture repair (Shang et al.), with a trained model.

    urbanjax repair IMAGE_OR_MESH --out FILE --config=repair:SIZE

default  What the command does without a config: the mender mixes patches, unless there is a style.
paper    The paper's method alone: the network paints, from labels that you give.
tiny     Patches alone, with no network, for tests.

The keys are the plain fields of `urbanjax.repair.Settings`, and those below. configs/sean.py trains
a model, and configs/mender.py a mender.
"""

from ml_collections import ConfigDict

from urbanjax.repair import Settings
from urbanjax.repair.settings import PAPER
from urbanjax.training.sweeps import grid, named
from urbanjax.training.verb_configs import verb_config

_SIZES = {
    "paper": PAPER,
    "tiny": {"method": "patches", "auto_labels": False, "find_occluders": False},
}
SWEEPS = {
    "methods": grid({"method": ["patches", "network"]}),
    "quilting": named(  # Eq. 30.
        {
            "always": {"method": "network", "quilt_threshold": 0.0},
            "by error": {"method": "network"},
            "never": {"method": "network", "quilt_threshold": 1.0},
        }
    ),
}


def get_config(size: str = "default") -> ConfigDict:
    return verb_config(
        "repair",
        Settings,
        size,
        _SIZES,
        model="sean",
        mender="",  # A model folder; by default the shipped one.
        auto_labels=True,  # Let a network label the pictures that come without labels.
    )
