"""Which settings go beyond the paper, and which make no sense."""

import math

from ml_collections import ConfigDict

from urbanjax.additions import additions
from urbanjax.align.views import SMALLEST_SIDE
from urbanjax.errors import InputError

# By a key's last part. Every other number may be anything from 0 up.
_RANGES = {
    "max_side": (SMALLEST_SIDE, math.inf),
    "coarsest_side": (SMALLEST_SIDE, math.inf),
    "finest_side": (SMALLEST_SIDE, math.inf),
    "first_iterations": (1, math.inf),
    "last_iterations": (1, math.inf),
    "max_texels": (1, math.inf),
    "samples": (1, math.inf),
    "patch": (1, SMALLEST_SIDE),
    "power": (0, 8),
    "reduction": (1, math.inf),
}
# The value of each addition in the paper's method.
PAPER = {
    "refine_poses": False,
    "poses.lenses": False,
    "level_exposure": False,
    "level_light": False,
    "reject_outliers": False,
    "reject_background": False,
    "fade_edges": False,
    "patches.power": 1.0,
    "patches.average_textures": True,
    "patches.follow_best": False,
    "patches.keep_fitting": False,
    "atlas.power": 1.0,
    "atlas.sharpen": 0.0,
    "atlas.full_size": False,
}
_PART_OF = {"poses.lenses": "refine_poses", "level_light": "level_exposure"}


def additions_of(config: ConfigDict) -> list[str]:
    """The additions that are on, and that take effect."""
    found = additions({"fade_edges": True} | config.to_dict(), PAPER)
    skipped = () if config.patches.scales else "patches."
    return [key for key in found if _PART_OF.get(key, key) in found and not key.startswith(skipped)]


def check_config(config: ConfigDict, prefix: str = "config.") -> None:
    for key, value in config.items():
        low, high = (1, config.patch) if key == "stride" else _RANGES.get(key, (0, math.inf))
        if isinstance(value, ConfigDict):
            check_config(value, f"{prefix}{key}.")
        elif key == "verb":
            continue
        elif key == "unseen_colour":
            if len(value) not in (0, 3) or not all(v in range(256) for v in value):
                raise InputError(f"{prefix}{key}: {value} is no colour; give one like 255,0,255")
        elif not (low <= value <= high and math.isfinite(value)):
            allowed = f"at least {low}" if high == math.inf else f"{low} to {high}"
            raise InputError(f"{prefix}{key}: {value} is out of range; give {allowed}")
