"""Facades from label maps, in the style of a photo: the network of `urbanjax repair`.

    urbanjax train --config=configs/sean.py:holes --workdir=runs/sean --config.data.facades=FOLDER

`holes` made the shipped model; docs/repair.md has its scores. `paper` has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import named

SMALL = {
    "num_steps": 2400,
    "batch_size": 4,
    "ema": 0.99,
    "log_every": 50,
    "sample_every": 250,
    "checkpoint_every": 250,
    "evaluate_every": 600,
    "evaluate_count": 24,
    "model.widths": (96, 96, 96, 64, 32, 16),
    "model.encoder_width": 8,
    "model.code": 32,
    "model.hidden": 48,
    "model.lightweight": True,
    "model.guided": True,
    "model.spectral_generator": False,
    "model.gain": 1.0,
    "model.discriminator_width": 24,
    "model.discriminator_layers": 3,
    "loss.gan": 1.0,
    "loss.matching": 1.0,
    "loss.perceptual": 3.0,
    "loss.perceptual_network": "resnet18",
    "loss.vgg_stages": 3,
    "loss.vgg_window": 32,
    "loss.pixel": 3.0,
    "loss.spectral": 0.5,
    "loss.corners": 1e-6,
    "loss.lpips": 10.0,
    "loss.critic": 0.7,
    "loss.critic_network": "resnet18",
    "optimizer.name": "muon",
    "optimizer.learning_rate": 2e-3,
    "optimizer.discriminator_rate": 1e-3,
    "optimizer.flat_steps": 1000,
    "optimizer.decay_steps": 1400,
    "data.crop": 128,
    "data.style_size": 96,
    "data.jitter": 0.25,
    "data.tint": 0.12,
    "data.hidden": 0.35,
}
# `small`, taught to fill holes from their surroundings.
HOLES = SMALL | {
    "num_steps": 4000,
    "model.colours": True,
    "loss.gan": 0.5,
    "loss.perceptual": 0.0,  # `lpips` sees the whole crop, and shares the critic's pass.
    "loss.vgg_window": 0,
    "loss.lpips": 3.0,
    "loss.critic": 0.4,
    "optimizer.flat_steps": 1500,
    "optimizer.decay_steps": 2500,
    "data.hidden": 0.75,
    "data.rows": 0.7,
}
TINY = {
    "num_steps": 4,
    "batch_size": 2,
    "log_every": 1,
    "checkpoint_every": 100,
    "evaluate_every": 0,
    "evaluate_count": 4,
    "score_count": 8,
    "model.widths": (4, 4),
    "model.encoder_width": 2,
    "model.code": 4,
    "model.hidden": 4,
    "model.gain": 1.0,
    "model.discriminator_width": 2,
    "model.discriminator_layers": 2,
    "loss.perceptual_network": "pixels",
    "loss.vgg_stages": 1,
    "optimizer.learning_rate": 0.01,
    "data.size": 32,
    "data.crop": 32,
    "data.style_size": 16,
}
# The paper's losses at their weights, on a narrow network: for docs/claims.md.
REDUCED = {
    "num_steps": 1000,
    "batch_size": 4,
    "ema": 0.95,
    "log_every": 25,
    "evaluate_every": 0,
    "model.widths": (32, 32, 32, 16),
    "model.encoder_width": 4,
    "model.code": 16,
    "model.hidden": 16,
    "model.lightweight": True,
    "model.spectral_generator": False,
    "model.gain": 1.0,
    "model.discriminator_width": 8,
    "model.discriminator_layers": 2,
    "optimizer.learning_rate": 4e-3,
    "optimizer.discriminator_rate": 1e-3,
    "optimizer.flat_steps": 500,
    "optimizer.decay_steps": 500,
    "data.crop": 64,
    "data.style_size": 48,
}
_NO_DETAIL, _NO_REGULARITY = {"loss.pixel": 0.0, "loss.spectral": 0.0}, {"loss.corners": 0.0}
_SEAN = _NO_DETAIL | _NO_REGULARITY
SWEEPS = {
    "ablation": named(  # Table 2.
        {"neither": _SEAN, "no detail": _NO_DETAIL, "no regularity": _NO_REGULARITY, "both": {}}
    ),
    "baselines": named(  # Table 1.
        {"SPADE": _SEAN | {"model.code": 0, "model.guided": False}, "SEAN": _SEAN, "full": {}}
    ),
}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("sean")
    config.batch_size = 8
    config.num_steps = 400_000
    config.update(evaluate_every=10_000, evaluate_count=512)
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "widths": (1024, 1024, 1024, 1024, 512, 256, 128, 64),  # The first layer, then the blocks.
        "encoder_width": 32,
        "code": 512,  # The length of a class's style code; 0 is SPADE.
        "hidden": 128,  # Of the label branch in a norm.
        "styled": 6,  # So many blocks take the style.
        "lightweight": False,  # Our small blocks, without batch norm; not in the paper.
        "guided": False,  # Beyond the paper: the style's mean window, sill, ... as an input.
        "colours": False,  # Beyond the paper: a class's code also holds its mean colour.
        "spectral_generator": True,  # The discriminator always has spectral norm.
        "gain": 0.02,  # Of the Xavier initialisation.
        "discriminator_width": 64,
        "discriminator_layers": 4,
    }
    config.model.lean = config.model.get_ref("lightweight")  # The same value by its name in 0.1.
    config.loss = {
        "gan": 1.0,
        "matching": 10.0,
        "perceptual": 10.0,
        # Or vgg19, alexnet, resnet18 or resnet50. `pixels` needs no weights, and is plain L1.
        "perceptual_network": "vgg16",
        "vgg_stages": 5,  # Of that network, whichever it is.
        "vgg_window": 0,  # Over 0: it sees only a random square of so many pixels.
        "pixel": 10.0,
        "spectral": 10.0,
        "corners": 5e-6,
        "lpips": 0.0,  # Beyond the paper: LPIPS,
        "critic": 0.0,  # and a second discriminator,
        "critic_network": "alexnet",  # both on the features of this frozen network.
        "vit": 0,  # Over 0: a deeper critic, which also sees a ViT's tokens at this size.
    }
    config.optimizer = {
        "name": "adam",  # Or `muon`, for the generator.
        "learning_rate": 1e-4,
        "discriminator_rate": 4e-4,
        "beta1": 0.0,
        "beta2": 0.9,
        "flat_steps": 200_000,
        "decay_steps": 200_000,
    }
    config.data = {
        "facades": "synthetic",  # NAME.jpg beside NAME.png, or images/ and labels/.
        "palette": "",  # A JSON file of the classes; by default CMP's twelve.
        "size": 256,  # A facade is scaled to this square,
        "crop": 256,  # of which the generator paints so much,
        "style_size": 256,  # and to this square for the encoder.
        "jitter": 0.0,  # Of the logarithm of each side's scale.
        "tint": 0.0,  # Of the logarithm of the exposure.
        "hidden": 0.0,  # The share of crops that the style does not see,
        "rows": 0.0,  # and the share of those whose guide is corrected by the rest of their rows.
        "masked": False,  # The losses leave out trees, cars and signs, which a network finds.
    }
    return sized(config, size, small=SMALL, holes=HOLES, reduced=REDUCED, tiny=TINY)
