"""Endless towns by flow matching, our alternative to NeuroSculpt's coarse network.

    urbanjax train --config=configs/flow.py:small --workdir=runs/flow --config.data.heights=FOLDER

`small` began the shipped model, whose card lists its stages. No paper has this recipe,
so `paper` only names the size for accelerators. It has not been trained here.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sites, sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 8000,
    "batch_size": 8,
    "ema": 0.995,
    "log_every": 50,
    "sample_every": 500,
    "checkpoint_every": 250,
    "evaluate_every": 2000,
    "evaluate_count": 32,
    "model.widths": (32, 64, 128, 128),
    "model.blocks": (1, 2, 1, 1),
    "optimizer.learning_rate": 0.003,
    "optimizer.flat_steps": 4500,
    "optimizer.decay_steps": 3500,
    "data.size": 96,
    "data.pixel_size": 1.0,
    "data.tiles": 4000,
}
TINY = {
    "num_steps": 4,
    "batch_size": 4,
    "log_every": 1,
    "checkpoint_every": 100,
    "score_count": 4,
    "model.widths": (4, 8),
    "model.blocks": (0, 0),
    "model.districts": 8,
    "data.size": 16,
    "data.pixel_size": 4.0,
    "data.tiles": 16,
    "data.squareness": 0.1,
}
SWEEPS = {"ablation": grid({"loss.slope": [6.0, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("flow")
    config.batch_size = 64
    config.num_steps = 300_000
    config.ema = 0.9995
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "widths": (96, 192, 256, 384, 384),
        "blocks": (2, 2, 2, 2, 2),
        "districts": 256,  # Training tiles whose density, height and so on the model keeps.
    }
    config.loss = {
        "slope": 6.0,
        "time_mean": -0.8,  # The logit of the time is normal. Time runs from noise, 0, to data, 1.
        "time_spread": 1.3,
    }
    config.optimizer = {"learning_rate": 0.001, "flat_steps": 200_000, "decay_steps": 100_000}
    config.data = sites() | {
        "squareness": 0.45,
        "least_built": 0.1,  # Tiles with a smaller built share are left out.
        "widest": 0.0,  # Over 0: so are those with a building wider than so many metres both ways.
        "least_height": 0.0,  # And those in which most roofs are under so many metres.
        "size": 256,
        "pixel_size": 0.5,
        "tiles": 40_000,
    }
    return sized(config, size, small=SMALL, tiny=TINY)
