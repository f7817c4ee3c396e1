"""Build a config's data set once, so that training needs neither the originals nor the time."""

import argparse
import os

from urbanjax.errors import InputError
from urbanjax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", required=True, help="NAME[:SIZE] or FILE.py[:SIZE], as for `train`")
    add("--workers", type=int, metavar="N", help="processes to use (default: one a core, up to 16)")


def run(args: argparse.Namespace) -> None:
    from urbanjax.data.records import preparing
    from urbanjax.recipes import build_recipe
    from urbanjax.training.configs import load_config

    workers = min(os.cpu_count() or 1, 16) if args.workers is None else args.workers
    if workers < 1:
        raise InputError(f"--workers: is {workers}; give 1 or more")
    config = load_config(args.config, args.overrides)
    if "recipe" not in config:
        raise InputError(f"{args.config}: trains nothing, so it has no data set; try put:tiny")
    with preparing(workers):
        recipe = build_recipe(config)
        recipe.dataset("train", config.seed)  # Both splits are built together.
        if recipe.packed:
            recipe.packed(config.seed)
    log.info("The data set is in %s", os.environ.get("TFDS_DATA_DIR") or "~/tensorflow_datasets")
