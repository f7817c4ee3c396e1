"""Train a model from a config, or resume its run.

Any value can be overridden, as in --config.num_steps=1000 or --config.data.photos=FOLDER.
"""

import argparse
import signal

from urbanjax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", required=True, help="configs/put.py:tiny, put:small, ...")
    parser.add_argument("--workdir", required=True, help="the run's folder")


def run(args: argparse.Namespace) -> int:
    from urbanjax.training.configs import load_config

    config = load_config(args.config, args.overrides)

    from urbanjax.training import devices, loop

    devices.reuse_freed_memory()
    state = loop.train(config, args.workdir)
    if state.step < config.num_steps:
        log.info("Stopped and saved at step %d; the same command resumes", state.step)
        return 128 + signal.SIGTERM
    log.info("Finished at step %d", state.step)
    return 0
