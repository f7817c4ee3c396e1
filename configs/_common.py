"""What the configs share."""

from typing import Any

from ml_collections import ConfigDict


def training(recipe: str) -> ConfigDict:
    """The keys that the training loop reads."""
    return ConfigDict(
        {
            "recipe": recipe,  # A module in urbanjax.recipes, or the dotted name of your own.
            "seed": 0,
            "warm_start": "",  # A run or a model, whose weights to start from.
            "num_steps": 0,
            "batch_size": 1,  # Over all devices.
            "ema": 0.0,  # Decay of a moving average of the weights; 0 keeps none.
            "bfloat16": False,  # For the convolutions' products; weights stay float32.
            "accumulate": 1,  # A device takes its share of a batch in so many parts.
            "remat": False,  # Recompute what is cheap in the backward pass, to save memory.
            "log_every": 100,
            "sample_every": 2000,
            "checkpoint_every": 2000,
            "keep_checkpoints": 3,
        }
    )


def sites() -> dict[str, Any]:
    """The keys that say where height and normal tiles are cut."""
    return {
        "heights": "synthetic",  # Surface models or meshes: files or folders, between commas.
        "held_out": "",  # Part of the name of the file for validation; by default the last.
        "unit": "",  # Of the rasters' heights, where their own is missing or wrong.
        "squareness": 0.0,  # Over 0: only tiles whose walls agree so well, turned to the axes.
    }


def sized(config: ConfigDict, size: str, **sizes: dict[str, Any]) -> ConfigDict:
    """Applies the overrides of one size to the `paper` config."""
    if size != "paper" and size not in sizes:
        raise ValueError(f"has no size {size!r}; choose from paper, {', '.join(sizes)}")
    config.lock()
    config.update_from_flattened_dict(sizes.get(size, {}))
    return config
