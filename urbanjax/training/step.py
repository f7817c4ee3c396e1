"""The training state, and one step of any recipe."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from clu import metrics as clu_metrics
from flax import struct
from jaxtyping import Array, Int, PRNGKeyArray

from urbanjax.recipes.base import Batch, Outcome, Phase, Recipe, Variables
from urbanjax.training import devices

Metrics = dict[str, clu_metrics.Average]


class State(struct.PyTreeNode):
    """All that a run needs to go on. `averages` is empty without a moving average."""

    step: Int[Array, ""]
    variables: Variables
    optimizers: dict[str, optax.OptState]
    averages: Variables

    @property
    def best(self) -> Variables:
        """The variables to sample from and to export."""
        return self.variables | self.averages


def initial_state(recipe: Recipe, seed: int, ema: float, batch: Batch) -> State:
    variables = recipe.init(jax.random.split(jax.random.key(seed))[0], batch)
    optimizers = {name: rule.init(variables[name]) for name, rule in recipe.optimizers.items()}
    averages = {name: variables[name] for name in optimizers} if ema else {}
    return State(jnp.int32(0), variables, optimizers, averages)


def make_step(recipe: Recipe, seed: int, ema: float) -> Callable[[State, Batch, int], Any]:
    """A function from replicated state, sharded batch and step number to state and metrics."""
    mapped = devices.parallel(functools.partial(_step, recipe, seed, ema))

    def step(state: State, batch: Batch, number: int) -> tuple[State, Metrics]:
        # Which phases are due is static: convolutions inside `lax.cond` are slow on CPU.
        return mapped(state, batch, tuple(number % phase.every == 0 for phase in recipe.phases))

    return step


def _step(
    recipe: Recipe, seed: int, ema: float, state: State, batch: Batch, due: tuple[bool, ...]
) -> tuple[State, Metrics]:
    key = jax.random.fold_in(jax.random.split(jax.random.key(seed))[1], state.step)
    scalars: dict[str, Array] = {}
    for phase, is_due in zip(recipe.phases, due, strict=True):
        if is_due:
            state, values = _update(recipe, phase, state, batch, key)
            scalars |= {f"{phase.name}/{name}": value for name, value in values.items()}
    # The decay ramps up, so that the average soon forgets the random start.
    decay = jnp.minimum(ema, (1 + state.step) / (10 + state.step))
    latest = {name: state.variables[name] for name in state.averages}
    averages = optax.incremental_update(latest, state.averages, 1 - decay)
    metrics = {name: clu_metrics.Average.from_model_output(v) for name, v in scalars.items()}
    return state.replace(step=state.step + 1, averages=averages), metrics


def _update(
    recipe: Recipe, phase: Phase, state: State, batch: Batch, key: PRNGKeyArray
) -> tuple[State, dict[str, Array]]:
    def loss(trained: Variables) -> tuple[Array, Outcome]:
        return phase.loss(state.variables | trained, batch, key)

    trained = {name: state.variables[name] for name in phase.trains}
    (value, outcome), gradients = devices.average(jax.value_and_grad(loss, has_aux=True)(trained))
    variables, optimizers = state.variables | dict(outcome.state or {}), dict(state.optimizers)
    for name, weights in trained.items():
        rule = recipe.optimizers[name]
        updates, optimizers[name] = rule.update(gradients[name], optimizers[name], weights)
        variables[name] = optax.apply_updates(weights, updates)
    state = state.replace(variables=variables, optimizers=optimizers)
    return state, {"loss": value, **outcome.metrics}
