"""The network that straightens and sharpens a flow model's tiles.

    urbanjax train --config=refiner:small --workdir=runs/refiner --config.data.heights=FOLDER

The shipped model's card lists its stages. No paper has this recipe, so `paper` only names the size
for accelerators. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sites, sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 5000,
    "batch_size": 4,
    "ema": 0.99,
    "log_every": 50,
    "sample_every": 250,
    "checkpoint_every": 250,
    "model.widths": (32, 48, 96, 96),
    "model.blocks": (2, 1, 1, 1),
    "model.critic_width": 48,
    "optimizer.learning_rate": 0.002,
    "optimizer.flat_steps": 2000,
    "optimizer.decay_steps": 3000,
    "data.size": 96,
    "data.tiles": 2400,
    "data.coarse": "town",
    "data.drawn": 800,
}
TINY = {
    "num_steps": 4,
    "batch_size": 4,
    "log_every": 1,
    "checkpoint_every": 100,
    "score_count": 4,
    "model.widths": (4, 8),
    "model.blocks": (0, 0),
    "loss.critic": 0.0,
    "data.size": 16,
    "data.pixel_size": 2.0,
    "data.tiles": 16,
    "data.squareness": 0.1,
    "data.least_built": 0.1,
}
SWEEPS = {"ablation": grid({"loss.critic": [0.15, 0.0]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("refiner")
    config.batch_size = 64
    config.num_steps = 100_000
    config.ema = 0.999
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "widths": (64, 128, 256, 256),
        "blocks": (2, 2, 2, 2),
        "noise": 4,  # Channels at each level, from which it invents detail.
        "critic_width": 128,
    }
    config.loss = {
        "slope": 4.0,
        "bends": 0.03,  # For planar roofs.
        "again": 0.6,  # The share of drawn tiles that are in their second round.
        "anchor": 1.0,  # For leaving a drawn tile's masses where they are.
        "critic": 0.15,  # A discriminator on the first stages of a frozen network; 0 has none.
        "critic_network": "resnet18",
    }
    config.optimizer = {
        "learning_rate": 0.001,
        "critic_rate": 0.001,
        "flat_steps": 50_000,
        "decay_steps": 50_000,
    }
    config.data = sites() | {
        "squareness": 0.45,
        "least_built": 0.22,  # These three leave tiles out, as in configs/flow.py.
        "widest": 0.0,
        "least_height": 0.0,
        "coarse": "",  # A flow model,
        "drawn": 0,  # and how many tiles of its own it draws to be refined.
        "size": 192,
        "pixel_size": 0.5,  # Half that of the flow model.
        "tiles": 40_000,
    }
    return sized(config, size, small=SMALL, tiny=TINY)
