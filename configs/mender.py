"""A network that fills a hole by mixing pieces of the photo: the default of `urbanjax repair`.

    urbanjax train --config=mender:small --workdir=runs/mender --config.data.facades=FOLDER

`small` made the shipped model. No paper has this recipe, so `paper` only names the size for
accelerators. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 6000,
    "batch_size": 4,
    "ema": 0.995,
    "sample_every": 1000,
    "checkpoint_every": 500,
    "evaluate_every": 1000,
    "model.width": 24,
    "model.widths": (48, 64, 96),
    "optimizer.flat_steps": 2000,
    "optimizer.decay_steps": 4000,
    "data.holes": 5,
    "data.pieces": 12,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "evaluate_every": 0,
    "evaluate_count": 4,
    "score_count": 2,
    "model.width": 4,
    "model.widths": (4,),
    "loss.features": 0.0,
    "loss.contrast": 0.0,
    "data.size": 48,
    "data.holes": 1,
    "data.crop": 32,
    "data.pieces": 3,
}
SWEEPS = {"ablation": grid({"data.pieces": [12, 1], "loss.grain": [3.0, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("mender")
    config.update(num_steps=100_000, batch_size=32, ema=0.999, evaluate_every=5000)
    config.score_count = 0  # Facades that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {"width": 64, "widths": (96, 128, 192, 256)}
    config.loss = {
        "pixels": 0.5,  # The absolute error of each pixel,
        "grain": 3.0,  # and that of the strength of fine detail, which a blur lacks.
        "features": 1.0,  # The distance in a frozen network's features,
        "contrast": 8.0,  # and that in how much they vary nearby.
        "network": "resnet18",
    }
    config.optimizer = {"learning_rate": 0.002, "flat_steps": 40_000, "decay_steps": 60_000}
    config.data = {
        "facades": "synthetic",  # Photos with CMP's label maps, as for configs/sean.py.
        "size": 270,  # Pixels along the side of a facade, were it square.
        "holes": 40,  # So many are cut into each facade, and filled by patches, before training.
        "crop": 96,
        "pieces": 16,
        "tint": 0.15,  # Of exposure and colour cast, in the logarithm.
    }
    return sized(config, size, small=SMALL, tiny=TINY)
