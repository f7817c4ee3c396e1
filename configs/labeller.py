"""A network that labels photos, on the features of ResNet-18.

    urbanjax train --config=labeller:small,facades --workdir=runs/a --config.data.facades=FOLDER

facades  CMP's classes, from photos with label maps.
scenes   Sky, building, ground, plant, thing and rig, from photos with boxes.

`small` made the shipped models, in the stages that their cards list. No paper has this recipe, so
`paper` only names the size for accelerators. It has not been trained.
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
    "model.width": 64,
    "optimizer.flat_steps": 1500,
    "optimizer.decay_steps": 4500,
    "data.crop": 192,
}
SMALL_SCENES = SMALL | {
    "num_steps": 1200,
    "batch_size": 6,
    "ema": 0.99,
    "optimizer.flat_steps": 300,
    "optimizer.decay_steps": 900,
    "data.crop": 128,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "model.width": 4,
    "model.tuned": False,
    "data.crop": 32,
}
SWEEPS = {"ablation": grid({"model.tuned": [True, False], "model.repeats": [True, False]})}


def get_config(size: str = "paper") -> ConfigDict:
    size, _, task = size.partition(",")
    task = task or "facades"
    if task not in ("facades", "scenes"):
        raise ValueError(f"has no task {task!r}; choose facades or scenes")
    facades = task == "facades"
    config = training("labeller")
    config.task = task
    config.update(num_steps=20_000, batch_size=32, ema=0.999)
    config.model = {
        "width": 128,
        "repeats": facades,  # Whether a place also sees the means of its row and its column.
        "tuned": facades,  # Whether ResNet-18 learns too. The model then holds its own copy.
    }
    config.loss = {"overlap": 0.0}  # The weight of a Dice loss, beside the cross-entropy.
    config.optimizer = {
        "learning_rate": 0.002,
        "trunk_rate": 0.005,  # As a share of the size of each layer's weights.
        "flat_steps": 5000,
        "decay_steps": 15_000,
    }
    config.data = {
        "facades": "synthetic",  # For `facades`: a folder of photos with label maps.
        "pixel_size": 0.065,  # Metres, with 3 m between the rows of windows.
        "photos": "synthetic",  # For `scenes`: the folder below which the boxes' photos lie,
        "boxes": "configs/labels/scenes.json",  # and the file of boxes.
        "crop": 256,
        "jitter": 0.25 if facades else 0.4,  # Of the scale, in the logarithm.
        "tint": 0.2,  # Of exposure, contrast and colour cast, likewise.
        "pasted": 0.0 if facades else 0.5,  # The share of crops with part of another pasted in.
        "balance": 0.3,  # A class counts as its share of the pixels to minus this power.
    }
    return sized(config, size, small=SMALL if facades else SMALL_SCENES, tiny=TINY)
