"""A fine network for `sculpt`, from LoD2 buildings and rough copies of them.

    urbanjax train --config=normals_paired:small --workdir=runs/paired --config.data.heights=FOLDER

`small` began the shipped model, whose card lists its stages. NeuroSculpt's own unpaired training is
configs/normals.py, so here `paper` only names the size for accelerators. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sites, sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 12_000,
    "batch_size": 4,
    "ema": 0.998,
    "sample_every": 500,
    "checkpoint_every": 500,
    "model.widths": (32, 64, 96, 96),
    "model.blocks": (2, 2, 1, 1),
    "optimizer.flat_steps": 6000,
    "optimizer.decay_steps": 6000,
    "data.size": 128,
    "data.crop": 96,
    "data.tiles": 4800,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "score_count": 4,
    "model.widths": (4, 8),
    "model.blocks": (0, 0),
    "data.size": 32,
    "data.crop": 24,
    "data.tiles": 8,
}
SWEEPS = {"ablation": grid({"loss.flat": [1.0, 0.0], "loss.creases": [0.02, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("normals_paired")
    config.batch_size = 32
    config.num_steps = 100_000
    config.ema = 0.999
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {"widths": (64, 128, 256, 256), "blocks": (2, 2, 2, 2)}
    config.loss = {
        "flat": 1.0,  # For changes of the normal only where the exact ones change.
        "creases": 0.02,  # For a few sharp changes, in place of many slight ones.
        "bend": 0.02,  # The change of a unit normal from which it begins to count as a crease.
    }
    config.optimizer = {"learning_rate": 0.002, "flat_steps": 50_000, "decay_steps": 50_000}
    config.data = sites() | {"squareness": 0.1, "size": 256, "crop": 192, "tiles": 20_000}
    return sized(config, size, small=SMALL, tiny=TINY)
