"""NeuroSculpt, with trained models.

    urbanjax sculpt --out FILE --config=sculpt:SIZE

default  What the command does without a config.
paper    The paper's method alone: ALIS, the unpaired fine network, and ramps for walls.
tiny     One coarse plot, for tests.

The keys are the fields of `urbanjax.sculpt.Settings`, and those below. configs/flow.py,
refiner.py, alis.py, normals.py and normals_paired.py train the models.
"""

from ml_collections import ConfigDict

from urbanjax.sculpt.settings import DEFAULT_MODEL, DEFAULT_REFINER, PAPER, Settings
from urbanjax.training.sweeps import grid, named
from urbanjax.training.verb_configs import verb_config

_SIZES = {
    "paper": PAPER | {"model": "alis_wide", "refiner": "none"},
    "tiny": {"stage": "coarse", "size": "20x20", "max_edge": 2.0},
}
SWEEPS = {
    "stages": named({"coarse": {"stage": "coarse"}, "fine": {"iron": 0}, "flattened": {}}),
    "norms": grid({"norm": ["l1", "l2"]}),
}


def get_config(size: str = "default") -> ConfigDict:
    return verb_config(
        "sculpt",
        Settings,
        size,
        _SIZES,
        model=DEFAULT_MODEL,  # Makes the heights: town, highrise, alis_wide, alis or a folder.
        refiner=DEFAULT_REFINER,  # For a flow model: refiner (by its scale), none, or a folder.
        density=float,  # For a flow model: the built share of the ground. None lets it vary.
        direction=float,  # Likewise: of the rows of houses, in degrees clockwise from north.
        fine_model=str,  # None is normals_paired for cut walls, and normals for ramps.
        size=str,  # Metres north by metres east. None is 100x200, or the height map's.
    )
