"""The one training loop."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from clu import parameter_overview
from flax import serialization
from ml_collections import ConfigDict

from urbanjax.data.pipeline import batches
from urbanjax.errors import Diverged
from urbanjax.io.files import PathLike
from urbanjax.progress import log
from urbanjax.recipes.base import Batch, Recipe, build_recipe
from urbanjax.training import devices, resuming, runs, storage
from urbanjax.training.configs import check_training
from urbanjax.training.logs import Logs
from urbanjax.training.provenance import Provenance
from urbanjax.training.signals import Pauses, on_stop
from urbanjax.training.step import Metrics, State, Step, initial_state
from urbanjax.training.validation import Best, Validator
from urbanjax.training.writers import WeightsAndBiases

_SAMPLES = 8


def train(
    config: ConfigDict,
    workdir: PathLike,
    profile: range = range(0),
    on_start: Callable[[], object] = lambda: None,
) -> State:
    """Trains in `workdir`, or resumes there, and returns the last state as NumPy arrays.

    Every host calls it. SIGTERM or SIGINT to any of them ends the run early, after saving. A loss
    that is not finite raises `Diverged`, and no checkpoint is made of it. The steps in `profile`
    are traced into `workdir/plugins/profile`. `on_start` is called once the config and the data
    have been accepted.
    """
    config = prepared(config, workdir)
    if config.warm_start and not runs.is_run(workdir):
        runs.warm_variables(config.warm_start)
    recipe = build_recipe(config)
    recipe.preload()
    examples = recipe.training_examples(config.seed)
    fixed = recipe.dataset("validation", 0).batch(_SAMPLES)[0]
    digest = resuming.digest([fixed, examples.batch(_SAMPLES)[0]])
    runs.check_config(workdir, config, digest)
    devices.meet("checked")  # All hosts must find the folder as it was.
    runs.write_config(workdir, config, digest)
    on_start()

    with contextlib.ExitStack() as stack:
        stop = threading.Event()
        stack.enter_context(on_stop(stop.set))
        record = _Record(config, recipe, workdir, fixed, stack)
        step, state = int(record.saved.step), devices.to_global(devices.replicate(record.saved))
        advance = configured_step(recipe, config).ahead
        workers = config.get("data_workers", 0)
        stream = batches(examples, config.batch_size, step, devices.host(), workers)
        stack.callback(stream.close)
        trace, last = stack.enter_context(contextlib.ExitStack()), step >= config.num_steps
        first_traced = next((number for number in profile if number > step), None)
        pauses, unread = Pauses(stop), []
        while not last:
            if step + 1 == first_traced:
                trace.enter_context(jax.profiler.trace(str(workdir)))
            batch, waited = _timed(stream)
            state, metrics = advance(state, batch, step)
            step += 1
            unread.append((step, metrics, waited))
            ends_trace = step in profile and step + 1 not in profile
            # Between pauses the host queues steps and their batches, and waits for nothing.
            if pauses.is_due(len(unread)) or record.is_due(step) or ends_trace:
                record.read(unread)
                last = pauses.should_stop(len(unread)) or step == config.num_steps
                unread = []
                if ends_trace:
                    trace.close()
                record.write(state, step, last)
    return record.saved


def prepared(config: ConfigDict, workdir: PathLike) -> ConfigDict:
    """The checked config that `train` follows in `workdir`, with its batch and steps settled."""
    check_training(config)
    storage.check_writable(storage.path(workdir) / "config.json")
    config = runs.settled_config(workdir, config)
    check(config)
    return config


def configured_step(
    recipe: Recipe, config: ConfigDict, on: Sequence[jax.Device] | None = None
) -> Step:
    memory = config.get("accumulate", 1), config.get("remat", False)
    return Step(recipe, config.seed, config.ema, *memory, on=on)


def check(config: ConfigDict) -> None:
    """Fails before any data is built or any code compiled."""
    check_training(config)
    devices.per_device(config.batch_size, config.get("accumulate", 1))
    if config.get("wandb"):
        WeightsAndBiases.check()


class _Record:
    """All that a run writes as it goes. `saved` is the state in its latest checkpoint."""

    def __init__(
        self,
        config: ConfigDict,
        recipe: Recipe,
        workdir: PathLike,
        fixed: Batch,
        stack: contextlib.ExitStack,
    ) -> None:
        self._config, self._logs = config, None
        sample = jax.jit(recipe.samples)
        self._sample = lambda variables: sample(variables, fixed)
        self._checkpoints = runs.Checkpoints(workdir, config.keep_checkpoints)
        stack.callback(self._checkpoints.close)
        self._provenance = Provenance(workdir, self._checkpoints.latest or 0)
        self.saved = _first_state(config, recipe, self._checkpoints, fixed)
        if self._checkpoints.latest is None:
            self._checkpoints.save(self.saved, self._provenance.record(0))
        self._every = {name: config[f"{name}_every"] for name in ("log", "sample", "checkpoint")}
        if config.get("evaluate_every") and recipe.validate:
            self._every["evaluate"] = config.evaluate_every
            self._validator = Validator(recipe, config.get("evaluate_count", 64))
            self._best = stack.enter_context(Best(workdir, config, recipe.headline))
        elif config.get("evaluate_every"):
            log.warning("config.evaluate_every: is ignored, since the recipe has no `validate`")
        if devices.is_leader():
            self._logs = Logs(workdir, int(self.saved.step), config.num_steps, config)
            stack.callback(self._logs.close)
            if self.saved.step == 0:
                self._logs.write_samples(0, self._sample(self.saved.best))

    def is_due(self, step: int, *tasks: str) -> bool:
        """Whether any of `tasks`, or any task at all, falls on this step."""
        periods = [every for name, every in self._every.items() if name in tasks or not tasks]
        return any(step % every == 0 or step == self._config.num_steps for every in periods)

    def read(self, unread: list[tuple[int, Metrics, float]]) -> None:
        """Waits for the queued steps, and checks the losses of each."""
        fetched = devices.to_host([metrics for _, metrics, _ in unread])
        for (step, _, waited), metrics in zip(unread, fetched, strict=True):
            self._check_finite(metrics, "a loss is", step)
            if self._logs:
                self._logs.add(metrics, waited)

    def write(self, state: State, step: int, last: bool) -> None:
        scores = self._evaluate(state, step) if self.is_due(step, "evaluate") else {}
        if self._logs and (last or self.is_due(step, "log", "evaluate")):
            self._logs.write(step, scores)
        if self._logs and self.is_due(step, "sample"):
            self._logs.write_samples(step, self._sample(devices.to_host(state.best)))
        if last or self.is_due(step, "checkpoint"):
            self.saved = self._finite_copy(state, step)
            if self._logs:
                self._logs.flush()
            self._checkpoints.save(self.saved, self._provenance.record(step))

    def _evaluate(self, state: State, step: int) -> dict[str, float]:
        start = time.monotonic()
        scores = self._validator(state.best)
        if self._best.is_beaten(step, scores):
            self._best.save(self._finite_copy(state, step), scores, self._provenance.record(step))
        if self._logs:
            self._logs.add_scoring(time.monotonic() - start)
        return scores

    def _finite_copy(self, replicated: State, step: int) -> State:
        state = devices.to_host(replicated)
        self._check_finite(state, "the weights are", step)
        return state

    def _check_finite(self, tree: object, subject: str, step: int) -> None:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
            raise Diverged(
                f"{subject} not finite at step {step}; the checkpoint of step {self.saved.step} "
                "is kept; try a lower learning rate"
            )


def _timed(stream: Iterator[Batch]) -> tuple[Batch, float]:
    asked = time.monotonic()
    return next(stream), time.monotonic() - asked


def _first_state(
    config: ConfigDict, recipe: Recipe, checkpoints: runs.Checkpoints, batch: Batch
) -> State:
    init = functools.partial(initial_state, recipe, config.seed, config.ema)
    if checkpoints.latest is None:
        state = jax.device_get(jax.jit(init)(batch))
        if config.warm_start:
            state = runs.warm_started(state, config.warm_start)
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
