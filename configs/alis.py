"""NeuroSculpt's coarse network: endless height maps from noise.

    urbanjax train --config=configs/alis.py:small --workdir=runs/alis --config.data.heights=FOLDER

`wide` made the shipped `alis_wide`, and `small` the shipped `alis`; docs/sculpt.md has the time and
scores. `paper` has not been trained here.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sites, sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 10_000,
    "batch_size": 8,
    "ema": 0.997,
    "sample_every": 500,
    "checkpoint_every": 500,
    "model.channel_base": 512,
    "model.max_channels": 48,
    "model.latent": 32,
    "model.anchor_spacing": 1,
    "model.coordinates": False,
    "model.footprints": True,
    "loss.r1": 0.4,
    "loss.path": 0.0,
    "loss.mixing": 0.0,
    "ada.target": 0.0,
    "optimizer.learning_rate": 0.005,
    "optimizer.flat_steps": 4500,
    "optimizer.decay_steps": 5500,
    "data.size": 64,
    "data.pixel_size": 1.0,
    "data.max_height": 16.0,
    "data.tiles": 3000,
    "data.squareness": 0.45,
    "data.clutter": 4.0,
    "data.trees": 14.0,
}
WIDE = SMALL | {
    "num_steps": 4000,
    "sample_every": 250,
    "checkpoint_every": 250,
    "ema": 0.995,
    "model.channel_base": 1024,
    "model.max_channels": 96,
    "model.latent": 64,
    "model.contrast": 4.0,
    "loss.r1": 0.03,
    "optimizer.learning_rate": 0.003,
    "optimizer.muon": 4.0,
    "optimizer.flat_steps": 2000,
    "optimizer.decay_steps": 2000,
    "data.pixel_size": 0.75,
    "data.max_height": 24.0,
    "data.tiles": 6000,
    "data.clutter": 0.0,
    "data.trees": 0.0,
}
# For docs/claims.md. It keeps the generator of `wide`, since in so short a run the discriminator
# knows the paper's by its uneven ground, and wins outright.
REDUCED = WIDE | {
    "num_steps": 3000,
    "sample_every": 500,
    "checkpoint_every": 500,
    "model.channel_base": 512,
    "model.max_channels": 48,
    "model.latent": 32,
    "optimizer.flat_steps": 1500,
    "optimizer.decay_steps": 1500,
    "data.size": 32,
    "data.pixel_size": 1.25,
}
TINY = {
    "num_steps": 4,
    "batch_size": 4,
    "log_every": 1,
    "checkpoint_every": 100,
    "score_count": 4,
    "model.max_channels": 4,
    "model.latent": 4,
    "loss.r1_every": 1,
    "loss.path_every": 1,
    "data.size": 8,
    "data.pixel_size": 4.0,
    "data.tiles": 16,
}
# `evaluate` scores each run with and without the fine stage.
SWEEPS = {"ablation": grid({"model.coordconv": [True, False]})}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("alis")
    config.batch_size = 32
    config.num_steps = 25_000_000 // 32  # StyleGAN2-ADA's default; the paper says only six days.
    config.ema = 0.5 ** (32 / 10_000)  # A half-life of 10,000 images.
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "channel_base": 16384,  # A layer has this many channels over its resolution,
        "max_channels": 512,  # up to this many.
        "latent": 512,
        "anchor_spacing": 8,  # In quarters of a frame.
        "coordinates": True,  # ALIS's sines and cosines in the generator.
        "footprints": False,  # A second output that says where anything stands; not in the paper.
        "stationary": True,  # No place in a frame is special. Without it, towns are banded.
        "coordconv": True,  # NeuroSculpt's x and y channels in the discriminator.
        "contrast": 0.0,  # Over 0: a factor on the heights that it sees, for a low town.
    }
    config.loss = {"r1": 10.0, "r1_every": 16, "path": 2.0, "path_every": 4, "mixing": 0.9}
    config.ada = {"target": 0.6, "images": 500_000}  # A target of 0 switches it off.
    config.optimizer = {
        "learning_rate": 0.0025,
        "beta1": 0.0,
        "beta2": 0.99,
        "muon": 0.0,  # Over 0: Muon takes the kernels, at so many times the rate.
        "flat_steps": 0,
        "decay_steps": 0,  # Over 0: after `flat_steps`, the rate falls to a tenth in so many.
    }
    config.data = sites() | {
        "size": 256,
        "pixel_size": 100 / 256,
        "max_height": 60.0,  # Metres at which heights are clipped. 0 follows the data.
        "tiles": 20_000,
        "clutter": 0.0,  # Metres. Over 0: clears away what is lower, or one pixel thin.
        "trees": 0.0,  # On a hectare: adds copies of the sites' own crowns.
    }
    return sized(config, size, small=SMALL, wide=WIDE, reduced=REDUCED, tiny=TINY)
