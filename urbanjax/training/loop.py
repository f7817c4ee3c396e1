"""The one training loop."""

import contextlib
import functools
import signal
import threading
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from clu import parameter_overview
from flax import serialization
from ml_collections import ConfigDict

from urbanjax.data.pipeline import batches
from urbanjax.errors import Diverged, InputError
from urbanjax.io.files import PathLike, check_writable
from urbanjax.progress import log
from urbanjax.recipes.base import Batch, Recipe, build_recipe
from urbanjax.training import devices, runs
from urbanjax.training.configs import flatten
from urbanjax.training.logs import Logs
from urbanjax.training.step import State, initial_state, make_step

_SAMPLES = 8
_COUNTS = ("batch_size", "log_every", "sample_every", "checkpoint_every", "keep_checkpoints")


def train(config: ConfigDict, workdir: PathLike) -> State:
    """Trains in `workdir`, or resumes there, and returns the last state as NumPy arrays.

    SIGTERM or SIGINT ends the run early, after saving. A loss that is not finite raises
    `Diverged`, and no checkpoint is made of it.
    """
    workdir = Path(workdir)
    _check(config, workdir)
    recipe = build_recipe(config)
    examples = recipe.dataset("train", config.seed)
    fixed = recipe.dataset("validation", 0).batch(_SAMPLES)[0]
    runs.write_config(workdir, config)

    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(_stop_on_signal())
        checkpoints = runs.Checkpoints(workdir, config.keep_checkpoints)
        stack.callback(checkpoints.close)
        saved = _first_state(config, recipe, checkpoints, fixed)
        step = int(saved.step)
        logs = Logs(workdir, step, config.num_steps)
        stack.callback(logs.close)
        sample = jax.jit(recipe.samples)
        if step == 0:
            logs.write_samples(0, sample(saved.best, fixed))

        state, advance = devices.replicate(saved), make_step(recipe, config.seed, config.ema)
        stream = batches(examples, config.batch_size, step)
        while step < config.num_steps and not stop.is_set():
            state, metrics = advance(state, devices.shard(next(stream)), step)
            step += 1
            metrics = devices.to_host(metrics)
            _check_finite(metrics, "a loss is", step, saved)
            logs.add(metrics)
            last = step == config.num_steps
            if last or step % config.log_every == 0:
                logs.write(step)
            if last or step % config.sample_every == 0:
                logs.write_samples(step, sample(devices.to_host(state.best), fixed))
            if last or step % config.checkpoint_every == 0:
                saved = _save(checkpoints, state, saved)
        if step > saved.step:
            logs.write(step)
            saved = _save(checkpoints, state, saved)
    return saved


def _check(config: ConfigDict, workdir: Path) -> None:
    """Fails before any data is built or any code compiled."""
    if "recipe" not in config:
        raise InputError("the config names no recipe, so there is nothing to train; try put:tiny")
    for key, least in (dict.fromkeys(_COUNTS, 1) | {"num_steps": 0, "seed": 0}).items():
        if config[key] < least:
            raise InputError(f"config.{key}: is {config[key]}; give {least} or more")
    for key, value in flatten(config.to_dict()).items():
        if key.startswith("model.") and key.endswith("width") and value < 1:
            raise InputError(f"config.{key}: is {value}; give 1 or more")
    if not 0 <= config.ema < 1:
        raise InputError(f"config.ema: is {config.ema}; give a decay below 1, or 0 for none")
    devices.per_device(config.batch_size)
    check_writable(workdir / "config.json")
    runs.check_config(workdir, config)
    if config.warm_start and not runs.is_run(workdir):
        runs.warm_variables(config.warm_start)


def _first_state(
    config: ConfigDict, recipe: Recipe, checkpoints: runs.Checkpoints, batch: Batch
) -> State:
    init = functools.partial(initial_state, recipe, config.seed, config.ema)
    if checkpoints.latest is None:
        state = jax.device_get(jax.jit(init)(batch))
        if config.warm_start:
            state = runs.warm_started(state, config.warm_start)
        checkpoints.save(state)
    else:
        state = serialization.from_state_dict(jax.eval_shape(init, batch), checkpoints.restore())
        log.info("Resuming at step %d of %d", state.step, config.num_steps)
    for name in recipe.optimizers:
        count = parameter_overview.count_parameters(state.variables[name])
        log.info(f"{name}: {count:,.0f} weights")
    log.info(
        "A batch of %d on each of %s", devices.per_device(config.batch_size), devices.describe()
    )
    return state


def _save(checkpoints: runs.Checkpoints, replicated: State, saved: State) -> State:
    state = devices.to_host(replicated)
    _check_finite(state, "the weights are", int(state.step), saved)
    checkpoints.save(state)
    return state


def _check_finite(tree: object, subject: str, step: int, saved: State) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
        raise Diverged(
            f"{subject} not finite at step {step}; the checkpoint of step {saved.step} is kept; "
            "try a lower learning rate"
        )


@contextlib.contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """An event that SIGTERM and SIGINT set, in place of ending the process."""
    stop = threading.Event()
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGINT) if on_main else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
