"""A network that turns flat drawings into photos.

    urbanjax train --config=painter:small,facades --workdir=runs/a --config.data.photos=FOLDER

facades  For `detail`, from rectified photos with CMP's label maps.
streets  For `texture`, from street panoramas.
plans    For roofs and yards in both, from aerial photos with masks of their roofs.

The shipped models' cards list their stages. No paper has this recipe, so `paper` only names the
size for accelerators. It has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import grid

SMALL = {
    "num_steps": 20_000,
    "batch_size": 4,
    "ema": 0.997,
    "sample_every": 1000,
    "checkpoint_every": 500,
    "evaluate_every": 0,
    "model.widths": (64, 96, 128, 128),
    "model.critic_width": 64,
    "optimizer.learning_rate": 0.0015,
    "optimizer.flat_steps": 8000,
    "optimizer.decay_steps": 12_000,
    "data.crop": 128,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "evaluate_every": 0,
    "score_count": 4,
    "model.widths": (4, 8),
    "model.blocks": (0, 1),
    "model.styles": 8,
    "loss.critic": 0.0,
    "data.crop": 32,
}
SWEEPS = {"ablation": grid({"loss.critic": [0.35, 0.0]})}
_DATA = {
    "facades": {
        "pixel_size": 0.05,  # Metres, with 3 m between the rows of windows.
        "masked": True,  # Whether `scene_labels` masks the trees and cars before a facade.
        "tidy": True,  # Whether patches of wall in quite another colour are masked too.
        "trimmed": True,  # Whether roofs, sky and blank margins are cut from each photo.
        "ground_floors": "",  # A folder of further photos, with boxes; see docs/data.md.
    },
    "streets": {
        "pixel_size": 360 / 1024,  # Degrees.
        "renders": 2000,  # Panoramas of procedural towns, which the critic sees painted too.
        "white": 200.0,  # The level that each photo's palest walls are brought to; 0 leaves it.
        "fronts": 0.5,  # The share of crops that show a wall square on, as the atlas does.
        "tidy": True,  # Whether most vehicles, and the sky between leaves, are hidden.
        "partial": 0.35,  # The share of crops in which a part is finished already.
    },
    "plans": {"pixel_size": 0.22},  # Metres, as in the photos.
}
# What `small` and `tiny` change for each task.
_SMALL = {
    "streets": {
        "num_steps": 10_000,
        "batch_size": 2,  # Each example is a photo and a render.
        "model.widths": (64, 64, 96, 96),
        "loss.critic": 1.5,
        "optimizer.critic_rate": 0.002,
        "optimizer.flat_steps": 4000,
        "optimizer.decay_steps": 6000,
        "data.crop": 112,
        "data.renders": 72,
    },
    "plans": {
        "num_steps": 2000,
        "ema": 0.99,
        "model.widths": (32, 64, 64),
        "model.blocks": (1, 1, 1),
        "optimizer.learning_rate": 0.002,
        "optimizer.flat_steps": 600,
        "optimizer.decay_steps": 1400,
        "data.crop": 80,
    },
}
_TINY = {"streets": {"data.pixel_size": 360 / 128, "data.renders": 2}}


def get_config(size: str = "paper") -> ConfigDict:
    size, _, task = size.partition(",")
    task = task or "facades"
    if task not in _DATA:
        raise ValueError(f"has no task {task!r}; choose from {', '.join(_DATA)}")
    config = training("painter")
    config.task = task
    config.update(num_steps=200_000, batch_size=32, ema=0.999, evaluate_every=5000)
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "widths": (128, 192, 256, 384),
        "blocks": (1, 1, 1, 1),
        "critic_width": 128,
        "pyramid": task == "streets",  # A deeper critic, which also sees the pixels.
        "styles": 256,  # How many photos' styles the model keeps, to draw random ones from.
    }
    config.loss = {
        "pixels": 0.5,  # The absolute error of each pixel,
        "colour": 1.5,  # and that of the means of 4 x 4.
        "features": 1.0,  # The distance in the critic's frozen features.
        "critic": 0.35,  # 0 leaves out both the critic and `features`.
        "bounded": True,  # The generator gains nothing from what looks more than real.
        "critic_network": "resnet18",
        "vit": 128 * (task == "streets"),  # Pixels a side at which a frozen ViT sees it too.
        "zoom": 0.15 * (task == "streets"),  # How far the critic's window stretches, as a log.
        "anchor": 3.0,  # For leaving a render's colours as they are, from afar.
        "blots": 80.0,  # Against patches of another hue on its walls, windows and ground.
        "litter": 150.0,  # Against things on plain ground and walls, which other views smear.
        "consistency": 2.0,  # PUT's Eq. 3: for keeping what earlier viewpoints painted.
    }
    if task == "facades":
        config.loss.open_wall = 60.0  # Against bushes, fences and wires painted on bare wall.
    if task == "plans":
        config.loss.speckle = 300.0  # Aerial photos' noise would be confetti on a roof seen close.
    config.optimizer = {
        "learning_rate": 0.001,
        "critic_rate": 0.001,
        "flat_steps": 80_000,
        "decay_steps": 120_000,
    }
    config.data = {
        "photos": "synthetic",
        "crop": 256,
        "jitter": 0.12,  # Of the scale, in the logarithm.
        "tint": 0.1,  # Of exposure and colour cast, likewise.
        **_DATA[task],
    }
    return sized(config, size, small=SMALL | _SMALL.get(task, {}), tiny=TINY | _TINY.get(task, {}))
