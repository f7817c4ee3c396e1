"""Patch-based texture mapping (Bi, Kalantari and Ramamoorthi 2017).

    urbanjax align MESH --cameras PATH --images DIR --out FILE --config=align:SIZE

fast        Also called `default`: refined poses, level light, no outliers, then a short schedule.
paper       The paper's method alone, with its 10 scales and 275 iterations. docs/align.md lists
            where we had to read it our own way.
reduced     The same with 5 scales and 60 iterations, for docs/claims.md.
tiny        Seconds, for tests.
average     No alignment: the weighted mean of the photos as they are posed.
camouflage  For an object that is not in the photos (Section 6.3).

The paper's ablations are sizes too: similarity_only and consistency_only (Fig. 5), and
single_scale (Fig. 8). docs/align.md has the measured scores and times.
"""

from ml_collections import ConfigDict

from urbanjax.align.settings import PAPER
from urbanjax.training.sweeps import named


def _patches(**changes: float) -> ConfigDict:
    """Eq. 5 and its schedule, as in Section 4 except where noted."""
    published = {
        "scales": 10,  # 0 skips the stage.
        "largest_step": 0.0,  # Over 1: adds scales until none is more times as large as the last.
        "coarsest_side": 64,  # Pixels along the shorter edge.
        "first_iterations": 50,
        "last_iterations": 5,
        "patch": 7,
        "stride": 3,  # Pixels between the patches that search and vote. The paper has 1.
        "window": 0.1,  # The search window's width over √(wh).
        "similarity": True,  # Whether E1 takes part.
        "coherence": 2.0,  # α.
        "consistency": 5.0,  # λ, for weights whose median is 1. The paper's 0.1 has no unit.
        "power": 1.0,  # Of the weights in Eq. 10. Higher lets the best views lead.
        "average_textures": True,  # Eq. 8's mean of all M_k. False takes the view's own M_i.
        "follow_best": False,  # Pull views by how far they trail the best one, not by w.
        "keep_fitting": False,  # At the end, undo the moves that gained little agreement.
        "start_from_sources": True,  # M = S in the first iteration.
        "lanczos": True,  # Reprojects sharply. Bilinear samples blur a little more each time.
        "vote_on_entry": True,  # A scale starts from source patches, not from enlarged targets.
        "pure_last_vote": True,  # End with λ = 0, so that targets hold source patches alone.
    }
    return ConfigDict(published | changes)


_SHARP = {
    "consistency": 20.0,
    "power": 6.0,
    "average_textures": False,
    "follow_best": True,
    "start_from_sources": False,
    "lanczos": False,
    "vote_on_entry": False,
}
_ALONE = PAPER | {"reduction": 1.0, "atlas.max_texels": 12_000_000}
_SIZES = {
    "fast": {
        "patches": _patches(
            **_SHARP,
            keep_fitting=True,
            scales=2,
            largest_step=2.6,
            coarsest_side=96,
            first_iterations=6,
            last_iterations=3,
        )
    },
    "paper": _ALONE,
    "reduced": _ALONE
    | {"patches.scales": 5, "patches.first_iterations": 20, "patches.last_iterations": 4},
    "tiny": {
        "neighbours": 4,
        "poses.samples": 400,
        "patches": _patches(**_SHARP, scales=1),
        "fill": _patches(**_SHARP, scales=1, window=1.0),
    },
    "average": _ALONE | {"patches.scales": 0},
    "camouflage": {
        "refine_poses": False,  # The photos disagree on the object by design.
        "level_exposure": False,
        "reject_outliers": False,
        "reject_background": False,
        "check": False,
        "patches": _patches(**_SHARP, scales=4, coarsest_side=32, first_iterations=15, window=0.3),
    },
    "similarity_only": _ALONE | {"patches.consistency": 0.0},
    "consistency_only": _ALONE | {"patches.similarity": False},
    "single_scale": _ALONE | {"patches.scales": 1, "patches.last_iterations": 50},
}
SWEEPS = {
    "terms": named(  # Fig. 5.
        {
            "similarity only": {"patches.consistency": 0.0},
            "consistency only": {"patches.similarity": False},
            "both": {},
        }
    ),
    "scales": named({"one scale": {"patches.scales": 1, "patches.last_iterations": 50}, "all": {}}),
}


def get_config(size: str = "fast") -> ConfigDict:
    size = "fast" if size == "default" else size
    if size not in _SIZES:
        raise ValueError(f"has no size {size!r}; choose from {', '.join(_SIZES)}")
    config = ConfigDict({"verb": "align", "seed": 0})
    config.max_side = 1280  # Larger photos are aligned at this many pixels at most,
    config.reduction = 5.0  # and up to so many times smaller, while 640 pixels are left.
    config.key_frame_gap = 0  # The paper's t, 30 to 60 frames of video. 0 keeps every photo.
    config.neighbours = 8  # The other views that each view works with.
    config.two_sided = False  # Texture faces from behind as well.
    config.check = True  # Stop when the cameras seem to be misread.
    config.fade_edges = True  # Trust a view less towards outlines, masks and its frame.
    config.reject_outliers = True  # Leave out of each photo what the other views contradict,
    config.reject_background = True  # and the sky on a mesh that is too large.
    config.level_exposure = True  # One gain for each photo and colour,
    config.level_light = True  # and with it a smooth field of them.
    config.refine_poses = True
    config.poses = {
        "coarsest_side": 32,  # Pixels along the longer edge.
        "finest_side": 640,
        "iterations": 8,  # At each scale.
        "lenses": False,  # Also refine the focal length and one coefficient of distortion.
        "samples": 1500,  # Pixels of each view.
        "prior": 5e-3,  # The pull of the given poses, relative to that of the photos.
    }
    config.patches = _patches()
    config.fill = _patches(**_SHARP, window=1.0, scales=4, first_iterations=12, last_iterations=4)
    config.seam = _patches(**_SHARP, window=1.0, scales=1)
    config.atlas = {
        "texel_size": 0.0,  # Metres. 0 follows the photos' resolution, up to `max_texels`.
        "max_texels": 64_000_000,
        "full_size": True,  # Take the finest detail from the photos themselves.
        "keep_uvs": False,
        "power": 6.0,  # Of the weights that blend fine detail.
        "sharpen": 0.7,  # An unsharp mask, against the blur of resampling and averaging.
        "unseen_colour": (),  # Red, green and blue. Empty fills from the seen surroundings.
    }
    for key, value in _SIZES[size].items():
        config.update_from_flattened_dict({key: value})
    return config
