"""NeuroSculpt's fine network: CUT from coarse normal maps to real ones.

    urbanjax train --config=configs/normals.py:small --workdir=runs/normals \
        --config.data.heights=FOLDER --config.data.coarse=HEIGHT_MODEL

`small` made the shipped model; docs/sculpt.md has its time and scores. `paper` has not been
trained here.
"""

from ml_collections import ConfigDict
from urbanjax_configs import cut
from urbanjax_configs._common import sites, sized

SMALL = {
    "num_steps": 1500,
    "ema": 0.99,
    "sample_every": 500,
    "checkpoint_every": 500,
    "evaluate_every": 750,
    "evaluate_count": 16,
    "model.width": 16,
    "model.blocks": 3,
    "model.skip": True,
    "model.residual": True,
    "model.discriminator_width": 24,
    "model.head_width": 64,
    "loss.nce": 0.1,
    "loss.identity": 0.0,
    "loss.slope": 3.0,
    "loss.flat": 1.5,
    "loss.patches": 128,
    "optimizer.learning_rate": 5e-4,
    "optimizer.flat_steps": 500,
    "optimizer.decay_steps": 1000,
    "data.coarse": "alis",
    "data.size": 160,
    "data.crop": 80,
    "data.tiles": 160,
    "data.squareness": 0.3,
}
# The paper's network and losses, narrow and on crops: for docs/claims.md.
REDUCED = {
    "num_steps": 4000,
    "ema": 0.99,
    "sample_every": 1000,
    "checkpoint_every": 1000,
    "evaluate_every": 0,
    "model.width": 16,
    "model.blocks": 3,
    "model.discriminator_width": 24,
    "model.head_width": 64,
    "loss.patches": 128,
    "optimizer.learning_rate": 5e-4,
    "optimizer.flat_steps": 2000,
    "optimizer.decay_steps": 2000,
    "data.size": 160,
    "data.crop": 64,
    "data.tiles": 160,
    "data.squareness": 0.3,
}
TINY = cut.TINY | {"loss.slope": 1.0, "loss.flat": 1.0, "data.tiles": 8, "data.coarse": "blurred"}


def get_config(size: str = "paper") -> ConfigDict:
    config = cut.get_config().unlock()
    config.recipe = "normals"
    config.model.residual = False  # Learn a change to the input; not in the paper.
    config.loss.slope = 0.0  # For keeping the input's mean normals; likewise.
    config.loss.flat = 0.0  # For planes with sharp creases; likewise.
    config.data = sites() | {
        "coarse": "alis_wide",  # A height model, or `blurred` for the sites out of focus.
        "size": 256,  # Pixels of 80 / 256 m.
        "crop": 256,
        "tiles": 1000,
    }
    return sized(config, size, small=SMALL, reduced=REDUCED, tiny=TINY)
