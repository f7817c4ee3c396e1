"""The network that lays out whole facades for `detail`.

    urbanjax train --config=layouts:small --workdir=runs/layouts --config.data.facades=FOLDER

`small` made the shipped model. No paper has this recipe, so `paper` only names a size for
thousands of facades. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 3000,
    "batch_size": 8,
    "ema": 0.995,
    "log_every": 250,
    "evaluate_every": 500,
    "evaluate_count": 128,
    "model.width": 128,
    "model.styles": 400,
    "optimizer.flat_steps": 1000,
    "optimizer.decay_steps": 2000,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "evaluate_every": 0,
    "score_count": 4,
    "model.width": 8,
    "model.styles": 8,
}
SWEEPS = {"ablation": grid({"data.cut": [0.5, 0.0], "model.dropout": [0.2, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("layouts")
    config.update(num_steps=20_000, batch_size=32, ema=0.999, evaluate_every=1000)
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "width": 384,
        "dropout": 0.2,
        "styles": 1000,  # How many facades' styles the model keeps, to draw random ones from.
    }
    config.optimizer = {
        "learning_rate": 0.002,
        "weight_decay": 0.2,
        "flat_steps": 8000,
        "decay_steps": 12_000,
    }
    config.data = {
        "facades": "synthetic",  # A folder of photos with CMP's label maps.
        "records": 32,  # Of a facade, in one example.
        "cut": 0.5,  # The chance that it loses some bays, and likewise some storeys.
        "blur": 0.3,  # Noise on the style, so that a style names no one facade.
    }
    return sized(config, size, small=SMALL, tiny=TINY)
