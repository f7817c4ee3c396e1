"""Projective Urban Texturing: grey street renders to panoramic photos.

    urbanjax train --config=configs/put.py:small --workdir=runs/put --config.data.photos=FOLDER

`small` made the shipped model, from a warm start and with `loss.critic_network=vgg16`;
docs/texture.md has its time and scores. `paper` has not been trained.
"""

from ml_collections import ConfigDict
from urbanjax_configs._common import sized, training

from urbanjax.training.sweeps import named, scored

_EPOCH = 14_400  # Steps: the paper's number of training renders.

SMALL = {
    "num_steps": 2000,
    "ema": 0.995,
    "log_every": 50,
    "sample_every": 250,
    "checkpoint_every": 250,
    "evaluate_every": 500,
    "evaluate_count": 12,
    "model.width": 24,
    "model.blocks": 6,
    "model.skip": True,
    "model.discriminator_width": 32,
    "model.head_width": 128,
    "loss.gan": 0.5,
    "loss.critic": 5.0,
    "loss.critic_network": "resnet18",
    "loss.nce": 0.1,
    "loss.identity": 0.0,
    "loss.palette": 400.0,
    "loss.consistency": 30.0,
    "optimizer.learning_rate": 4e-4,
    "optimizer.cut_steps": 0,
    "optimizer.flat_steps": 700,
    "optimizer.decay_steps": 1300,
    "data.strip_width": 128,
    "data.jitter": 0.2,
    "data.exposure": 0.37,
    "data.saturation": 1.3,
    "data.tries": 3,
    "data.hints": True,
    "data.renders.scenes": 20,
    "data.renders.blocks": 3,
    "data.renders.views_per_scene": 24,
    "data.renders.plain_share": 0.3,
    "data.renders.low_share": 0.5,
}
# The paper's losses and white renders, narrow and at half the size: for docs/claims.md. Without the
# skip, so short a run paints only a blur.
REDUCED = {
    "num_steps": 3000,
    "ema": 0.99,
    "sample_every": 500,
    "checkpoint_every": 1000,
    "evaluate_every": 0,
    "model.width": 16,
    "model.blocks": 4,
    "model.skip": True,
    "model.discriminator_width": 24,
    "model.head_width": 64,
    "loss.patches": 128,
    "optimizer.learning_rate": 5e-4,
    "optimizer.cut_steps": 1500,
    "optimizer.flat_steps": 1500,
    "optimizer.decay_steps": 1500,
    "data.height": 128,
    "data.strip_width": 128,
    "data.renders.scenes": 9,
    "data.renders.blocks": 3,
    "data.renders.views_per_scene": 48,
}
TINY = {
    "num_steps": 4,
    "batch_size": 4,
    "log_every": 1,
    "checkpoint_every": 100,
    "evaluate_every": 0,
    "evaluate_count": 4,
    "score_count": 8,
    "model.width": 4,
    "model.blocks": 1,
    "model.discriminator_width": 4,
    "model.head_width": 8,
    "loss.patches": 16,
    "optimizer.cut_steps": 0,
    "data.labelled_sky": False,
    "data.height": 40,
    "data.strip_width": 32,
    "data.hints": True,
    "data.renders.scenes": 1,
    "data.renders.blocks": 2,
    "data.renders.views_per_scene": 12,
}


def _switches(masked: bool, equirectangular: bool, merged: bool) -> dict[str, bool]:
    return {
        "model.masked": masked,
        "model.equirectangular": equirectangular,
        "model.merged": merged,
    }


SWEEPS = {
    "ablation": named(  # Table 2.
        {
            "PUT 1": _switches(False, False, False),
            "PUT 2": _switches(False, False, True),
            "PUT 3": _switches(False, True, True),
            "PUT 4": _switches(True, False, True),
            "PUT": _switches(True, True, True),
        }
    ),
    "blends": named(  # Table 1.
        {"CUT": {"model.partial": False}, "PUT": {}}
    )
    * scored("--blend", ["none", "average", "weighted"]),
}


def get_config(size: str = "paper") -> ConfigDict:
    config = training("put")
    config.num_steps = 200 * _EPOCH
    config.update(evaluate_every=10_000, evaluate_count=512)
    config.score_count = 0  # Pictures that `urbanjax evaluate` compares; 0 takes its default.
    config.model = {
        "width": 64,
        "blocks": 9,
        "skip": False,  # From the first layer to the last; not in the paper.
        "discriminator_width": 64,
        "head_width": 256,
        "deep": False,  # Whether `loss.critic` also sees the features of stride 8.
        "partial": True,  # False is Table 1's CUT: no partial textures, no consistency loss.
        "masked": True,  # Table 2, "Masked Cons."
        "equirectangular": True,  # Table 2, "Equir. Conv."
        "merged": True,  # Table 2, "Gray+RGB"
    }
    config.loss = {
        "gan": 1.0,  # The four weights of Eq. 4.
        "consistency": 10.0,
        "nce": 0.5,
        "identity": 0.5,
        "colour": 0.0,  # For recolouring photos; not in the paper.
        "chroma": 0.0,  # Likewise, on colour apart from brightness.
        "critic": 0.0,  # For a second discriminator, on frozen features; not in the paper.
        "critic_network": "vgg16",  # Whose features: resnet18, resnet50, vgg16 or vgg19.
        "palette": 0.0,  # For the photos' brick and leaf colours on walls and plants; likewise.
        "patches": 256,
        "temperature": 0.07,
    }
    config.optimizer = {
        "learning_rate": 2e-4,
        "beta1": 0.5,
        "beta2": 0.999,
        "warmup": 0,  # Steps over which the generator's rate rises, for a warm start.
        "cut_steps": _EPOCH,  # As plain CUT, before the generator paints its own partial textures.
        "flat_steps": 150 * _EPOCH,
        "decay_steps": 50 * _EPOCH,
    }
    config.data = {
        "photos": "synthetic",  # A folder of panoramas, or tfds:NAME.
        "labelled_sky": True,  # Find the sky with `scene_labels`, and not by its colour.
        "height": 256,  # Pixels from zenith to nadir.
        "lowest_angle": 22.5,  # Degrees under the horizon. The camera's car lies lower.
        "strip_width": 0,  # Pixels; 0 trains on the whole circle.
        "jitter": 0.0,  # Random zoom and exposure of the photos.
        "exposure": 0.0,  # Mean brightness, from 0 to 1, to level the photos to; 0 leaves them.
        "saturation": 1.0,  # A factor on the photos' colourfulness.
        "tries": 1,  # Of this many strips of a photo, the one with most masonry is used.
        "empty_share": 0.15,  # Of examples with no texture yet, as at a street's start.
        "hints": False,  # Tones and sketched windows in the renders; the paper's are white.
        "renders": {
            "mesh": "",  # A city file to render in place of procedural cities.
            "scenes": 9,
            "blocks": 10,  # Along each side of a procedural city.
            "views_per_scene": 1600,
            "plain_share": 0.0,  # Of blocks without facade relief.
            "low_share": 0.0,  # Of cities that are mass models with one or two floors.
        },
    }
    return sized(config, size, small=SMALL, reduced=REDUCED, tiny=TINY)
