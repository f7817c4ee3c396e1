"""What a config would cost, found by compiling its step without running it."""

import functools
import json
import math
from typing import Any

import jax
from ml_collections import ConfigDict

from urbanjax.data.records import glimpse
from urbanjax.recipes import build_recipe
from urbanjax.training import devices, loop
from urbanjax.training.step import initial_state


def dry_run(config: ConfigDict) -> dict[str, Any]:
    """The resolved config, the weights by network, and one device's FLOPs and bytes in step 0.

    Every phase is due in that step, so no other costs more. The figures are the compiler's own.
    """
    loop.check(config)
    recipe, parts = build_recipe(config), config.get("accumulate", 1)
    with glimpse(2):
        example = recipe.dataset("train", config.seed).batch(1)[0]
    state = jax.eval_shape(
        functools.partial(initial_state, recipe, config.seed, config.ema), example
    )
    local, share = jax.local_device_count(), devices.per_device(config.batch_size)
    step = loop.configured_step(recipe, config).compile(
        jax.tree.map(lambda x: jax.ShapeDtypeStruct((local, *x.shape), x.dtype), state),
        jax.tree.map(
            lambda x: jax.ShapeDtypeStruct((local, share, *x.shape[1:]), x.dtype), example
        ),
        0,
    )
    memory: Any = step.memory_analysis()
    weights = {
        name: sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(state.variables[name]))
        for name in recipe.optimizers
    }
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return {
        "config": json.loads(config.to_json()),
        "devices": devices.describe(),
        "weights": weights,
        "examples_per_device": share,
        # XLA counts the body of a loop once.
        "flops_per_device": int(parts * (step.cost_analysis() or {}).get("flops", 0)),
        "bytes_per_device": held + memory.temp_size_in_bytes,
    }
