"""Run a sweep that a config declares, and sum it up. The same command resumes it.

Overrides such as --config.num_steps=1000 apply to every trial. What follows -- goes to `evaluate`,
or for the aligner's sweeps, to `align`.
"""

import argparse
import shlex

from urbanjax.errors import InputError
from urbanjax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", required=True, help="configs/put.py:tiny, put:small, ...")
    add("--sweep", required=True, metavar="NAME", help="one of the config's SWEEPS")
    add("--workdir", required=True, help="for the trials' folders and the results")
    add("--seeds", type=int, metavar="N", help="run each variant with seeds 0 to N - 1")
    add("--slurm", nargs="*", metavar="KEY=VALUE", help="submit, as in partition=gpu time=600")
    add("--dry-run", action="store_true", help="print the unfinished trials' commands")
    add("arguments", nargs="*", help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    from urbanjax.training import storage
    from urbanjax.training.sweeps import figures, runner, seeds, tables
    from urbanjax.training.sweeps.trials import find_sweep, plan_trials

    sweep, folder = find_sweep(args.config, args.sweep), storage.path(args.workdir)
    if args.seeds is not None:
        if args.seeds < 1:
            raise InputError(f"--seeds {args.seeds}: leaves nothing to run; give 1 or more")
        sweep *= seeds(args.seeds)
    options = dict(map(_slurm_option, args.slurm or ()))
    storage.check_writable(folder / "results.csv")
    trials = plan_trials(args.config, sweep, args.workdir, args.overrides, args.arguments)
    open_trials = [trial for trial in trials if trial.result()["status"] != "done"]
    log.info("%d trials, of which %d are finished", len(trials), len(trials) - len(open_trials))
    if args.dry_run:
        for trial in open_trials:
            print(shlex.join(["urbanjax", *trial.command]))
        return 0
    if args.slurm is None:
        runner.run_here(open_trials)
    elif open_trials:
        from urbanjax.training.sweeps import slurm  # submitit resets logging when imported.

        slurm.run_on_slurm(open_trials, args.workdir, options)

    rows = tables.collect(trials)
    table = tables.as_markdown(rows)
    outputs = {
        "results.csv": tables.as_csv(rows).encode(),
        "results.md": table.encode(),
        "curves.png": figures.curves(trials),
        "samples.png": figures.samples(trials),
    }
    for name, data in outputs.items():
        if data:
            storage.write_bytes(folder / name, data)
    print(table, end="")
    return int(any(row["status"] != "done" for row in rows))


def _slurm_option(text: str) -> tuple[str, str | int]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--slurm {text}: is no KEY=VALUE; give options like partition=gpu")
    return key.replace("-", "_"), int(value) if value.isdecimal() else value
