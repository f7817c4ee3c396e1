"""FrankenGAN's nine networks (Table 1) and its end-to-end baselines (Fig. 18).

    urbanjax train --config=configs/bicycle.py:small,facade_textures --workdir=runs/facades \
        --config.data.facades=FOLDER

After the size comes the network; by default `facade_textures`. `small` made the shipped models,
the two super-resolutions with `loss.critic_network=alexnet`; docs/detail.md has their times and
scores. `paper` has not been trained.
"""

from typing import Any

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import named
from urbanjax.views.conditioning import TASKS

_TABLE_1 = {  # Pictures, their side, and epochs.
    "roof_labels": (555, 512, 400),
    "roof_textures": (555, 512, 400),
    "window_layouts": (3441, 256, 400),
    "facade_textures": (3441, 256, 150),
    "facade_labels": (3441, 256, 335),
    "pane_labels": (1176, 256, 200),
    "window_textures": (1176, 256, 400),
    "facade_super": (2015, 256, 600),
    "roof_super": (1122, 256, 600),
}
_LEAN = {
    "batch_size": 8,
    "ema": 0.99,
    "sample_every": 500,
    "checkpoint_every": 500,
    "model.lightweight": True,
    "model.encoder_widths": (12, 24, 32),
    "model.discriminator_width": 12,
    "model.discriminator_layers": 2,
    "model.random_share": 0.25,
    "model.dropout": False,
    "loss.latent": 0.1,
    "loss.critic_network": "resnet18",
    "optimizer.name": "muon",
    "optimizer.learning_rate": 3e-3,
    "optimizer.discriminator_rate": 1e-3,
    "data.cut": 0.7,
    "data.jitter": 0.12,
    "data.tint": 0.12,
    "data.blind": 0.5,
    "data.paste": 0.0,
    "data.peaks": True,
    "data.shrink": 8,
}
_LABELS = {"loss.gan": 0.0, "loss.l1": 0.0, "loss.classes": 10.0, "loss.latent": 0.02}
# With more adversarial weight, or with LPIPS, a run this short paints wavy walls.
_PHOTOS = {"loss.gan": 0.02}
_GRAIN = {"loss.l1": 4.0, "loss.gan": 0.3, "loss.kl": 0.003, "loss.lpips": 12.0, "loss.critic": 0.6}
_SMALL = {  # Steps, side, metres a pixel, widths, and losses.
    "roof_labels": (500, 48, 0.2, (12, 16, 24), _LABELS | {"loss.rare": 3.0, "loss.kl": 0.002}),
    "roof_textures": (500, 32, 0.2, (12, 16, 24), {"loss.gan": 0.02, "loss.kl": 0.005}),
    "window_layouts": (
        1000,
        64,
        0.15,
        (12, 24, 32, 48),
        _LABELS | {"loss.rare": 1.8, "data.cut": 0.9},
    ),
    "facade_textures": (1300, 64, 0.1, (16, 32, 64, 96), _PHOTOS),
    "facade_labels": (2000, 64, 0.1, (16, 32, 48, 64), _LABELS | {"loss.rare": 2.0}),
    "pane_labels": (700, 32, 0.0, (8, 16, 24, 32), _LABELS | {"loss.kl": 0.03}),
    "window_textures": (1200, 32, 0.0, (16, 32, 48), {"loss.gan": 0.3, "loss.kl": 0.02}),
    "facade_super": (1000, 48, 0.025, (12, 24, 32), _GRAIN),
    "roof_super": (700, 48, 0.025, (12, 24, 32), _GRAIN),
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "checkpoint_every": 100,
    "evaluate_every": 0,
    "evaluate_count": 4,
    "score_count": 8,
    "packed": False,
    "model.widths": (4, 4),
    "model.encoder_widths": (4, 4),
    "model.discriminator_width": 2,
    "model.discriminator_layers": 1,
    "optimizer.learning_rate": 0.005,
    "data.size": 16,
    "data.shrink": 4,
}
# The paper's networks and losses, narrow and on whole facades of 64 pixels: for docs/claims.md.
REDUCED = {
    "num_steps": 2500,
    "batch_size": 4,
    "ema": 0.99,
    "sample_every": 500,
    "checkpoint_every": 500,
    "evaluate_every": 0,
    "model.widths": (24, 48, 64, 64, 64),
    "model.encoder_widths": (12, 24, 32),
    "model.discriminator_width": 16,
    "model.discriminator_layers": 2,
    "optimizer.learning_rate": 1e-3,
    "optimizer.discriminator_rate": 1e-3,
    "optimizer.flat_steps": 1250,
    "optimizer.decay_steps": 1250,
    "data.size": 64,
}
SWEEPS = {  # Fig. 18. The second is for `SIZE,roof_textures`.
    name: named(
        {
            "Pix2Pix": {"task": f"{part}_direct", "model.latent": 0},
            "BicycleGAN": {"task": f"{part}_direct"},
            "FrankenGAN": {"task": f"{part}_textures", "chained": True},
        }
    )
    for name, part in (("baselines", "facade"), ("roof_baselines", "roof"))
}


def _small(network: str) -> dict[str, Any]:
    steps, size, pixel_size, widths, losses = _SMALL[network]
    return (_LEAN | losses) | {
        "num_steps": steps,
        "evaluate_every": steps // 4,
        "evaluate_count": 16,
        "headline": "l1",  # These runs take minutes, of which DINOv2 would take a large share.
        "model.widths": widths,
        "optimizer.flat_steps": steps // 2,
        "optimizer.decay_steps": steps // 2,
        "data.size": size,
        "data.pixel_size": pixel_size,
    }


def get_config(size: str = "paper") -> ConfigDict:
    size, _, task = size.partition(",")
    size, task = ("paper", size) if size in TASKS else (size, task or "facade_textures")
    if task not in TASKS:
        raise ValueError(f"has no network {task!r}; choose from {', '.join(TASKS)}")
    network = task.replace("_direct", "_textures")
    pictures, side, epochs = _TABLE_1[network]
    config = training("bicycle")
    config.task = task
    config.num_steps = pictures * epochs
    config.update(evaluate_every=10_000, evaluate_count=512)
    # Or `l1`, which needs no DINOv2. Networks that make labels are always ranked by their errors.
    config.headline = "kd_dino"
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.chained = False  # Score a texture network on generated labels, and not on true ones:
    config.partner = ""  # those of this model folder, or else of the shipped label network.
    config.packed = True  # The devices make the channels of whole facades and roofs.
    config.model = {
        "widths": (64, 128, 256, 512, 512, 512, 512, 512),
        "encoder_widths": (64, 128, 192, 256, 256) + (256,) * (side == 512),
        "latent": 0 if task == "facade_labels" else 8,  # 0 is Pix2Pix.
        "discriminator_width": 64,
        "discriminator_layers": 3,
        "dropout": task.endswith("_super"),
        "random_share": 1.0,  # Of a device's examples, which also run with a random style.
        "lightweight": False,  # Our small network, with guides as inputs; not in the paper.
    }
    config.model.lean = config.model.get_ref("lightweight")  # The same value by its name in 0.1.
    config.loss = {
        "gan": 1.0,  # The four weights of Eq. 7.
        "l1": 1.0 if TASKS[task].palette else 10.0,
        "kl": 0.01,
        "latent": 0.5,
        "classes": 0.0,  # Beyond the paper: labels as class scores, with cross-entropy,
        "rare": 1.0,  # in which all but the common classes weigh so much;
        "lpips": 0.0,  # LPIPS,
        "critic": 0.0,  # and a further discriminator,
        "critic_network": "alexnet",  # both on the first stages of this frozen network.
    }
    config.optimizer = {
        "name": "adam",  # Or `muon`, for the generator.
        "learning_rate": 2e-4,
        "discriminator_rate": 2e-4,
        "beta1": 0.5,
        "beta2": 0.999,
        "flat_steps": config.num_steps // 2,
        "decay_steps": config.num_steps // 2,
    }
    config.data = {
        "facades": "synthetic",  # For facades and windows: photos with CMP's labels.
        "roofs": "synthetic",  # dt_roof_image/ and dt_roof_label/.
        "peaks": False,  # Drawn chimneys and skylights lie at the extremes of the input's noise.
        "materials": "synthetic",  # For super-resolution: tiling textures, those of roofs in roof/.
        "size": side,
        # Metres. 0 fits the whole shape into the square; otherwise the square is a crop.
        "pixel_size": {"facade_super": 1 / 120, "roof_super": 1 / 180}.get(task, 0.0),
        "cut": 0.0,  # The share of facades that are cut down to a few floors and bays.
        "jitter": 0.0,  # Of the logarithm of their scale.
        "tint": 0.17 * task.endswith("_super"),  # Of the logarithm of the exposure.
        "blind": 0.0,  # The share of photos that `facade_labels` gets without their windows.
        "paste": 0.8,  # The share of materials with a patch of another.
        "shrink": 16,  # Their inputs have so many times less resolution.
    }
    return sized(config, size, small=_small(network), reduced=REDUCED, tiny=TINY)
