"""A flow network that paints single bricks and their joints, for `urbanjax texture`.

    urbanjax train --config=bricks:small --workdir=runs/bricks --config.data.photos=FOLDER

`small` made the shipped model. No paper has this recipe, so `paper` only names the size for
accelerators. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 6000,
    "batch_size": 8,
    "sample_every": 2000,
    "checkpoint_every": 2000,
    "evaluate_every": 0,
    "model.widths": (32, 56),
    "model.blocks": (1, 3),
    "optimizer.flat_steps": 2000,
    "optimizer.decay_steps": 4000,
    "data.courses": 10,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "evaluate_every": 0,
    "score_count": 4,
    "model.widths": (4, 8),
    "model.blocks": (0, 1),
    "model.styles": 4,
    "data.courses": 4,
}
SWEEPS = {"ablation": grid({"data.jitter": [0.1, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("bricks")
    config.update(num_steps=100_000, batch_size=64, ema=0.998, evaluate_every=5000)
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "widths": (96, 128),
        "blocks": (2, 4),
        "styles": 32,  # How many walls' styles the model keeps, to draw random ones from.
    }
    config.optimizer = {"learning_rate": 0.003, "flat_steps": 40_000, "decay_steps": 60_000}
    config.data = {
        "photos": "synthetic",  # Square-on photos of brickwork that repeat, as materials do.
        "courses": 16,  # In a crop, which is twice as wide as high.
        "jitter": 0.1,  # Of the bricks' length, in the logarithm.
    }
    return sized(config, size, small=SMALL, tiny=TINY)
