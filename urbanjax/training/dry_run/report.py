"""The report of `urbanjax train --dry-run`."""

import functools
import json
import math
from collections.abc import Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from urbanjax.data.records import glimpse
from urbanjax.progress import log
from urbanjax.recipes.base import Batch, build_recipe
from urbanjax.training import devices, loop, schedules
from urbanjax.training.configs import check_training
from urbanjax.training.dry_run import tpu
from urbanjax.training.step import State, Step, initial_state


def dry_run(config: ConfigDict, topology: str | None = None, quick: bool = False) -> dict[str, Any]:
    """The resolved config, the weights by network, and one device's FLOPs and bytes in step 0.

    Every phase is due in that step, so no other costs more. The figures are the compiler's own.

    Args:
        config: Its batch is fitted to the devices, as in training.
        topology: A TPU slice such as `v5e-16`, to compile for in place of this job's devices. The
            report then also says whether the step fits, and estimates its time.
        quick: Compiles for the slice with the least effort. That takes a fraction of the time, and
            gives a slower program than training would use.
    """
    check_training(config)
    chips = None if topology is None else tpu.Slice.named(topology)
    count, parts = chips.count if chips else jax.device_count(), config.get("accumulate", 1)
    config = schedules.fitted(config, count)
    share = parts * devices.per_device(config.batch_size, parts, count)
    advance, state, batch = abstract_step(config, chips.devices() if chips else None)
    step = advance.lower(state, batch, 0)
    report = {
        "config": json.loads(config.to_json()),
        "devices": count if chips else devices.describe(),
        "weights": {
            name: sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(state.variables[name]))
            for name in state.optimizers
        },
        "examples_per_device": share,
    }
    if not chips:
        return report | _costs(step.compile(), parts)
    log.info("Compiling for %s, which can take a quarter of an hour", topology)
    report |= {
        "topology": topology,
        "effort": "least" if quick else "full",
        "chip_bytes": chips.chip.memory,
    }
    try:
        compiled = step.compile(tpu.LEAST_EFFORT if quick else None)
    except jax.errors.JaxRuntimeError as error:
        if (needed := tpu.bytes_refused(str(error))) is None:
            raise
        log.warning("The step does not fit; try config.accumulate, config.remat or a smaller batch")
        return report | {"bytes_per_device": needed, "fits": False, "estimated_seconds": None}
    report |= _costs(compiled, parts)
    report["fits"] = report["bytes_per_device"] <= chips.chip.memory
    return report | chips.estimate(compiled.as_text() or "")


def abstract_step(
    config: ConfigDict, on: Sequence[jax.Device] | None = None
) -> tuple[Step, State, Batch]:
    """The step for this job's devices or those `on`, and the shapes of its state and batch."""
    recipe = build_recipe(config)
    recipe.preload()
    with glimpse(2):
        example = recipe.training_examples(config.seed).batch(1)[0]
        state = jax.eval_shape(  # A recipe may read its data set for this too.
            functools.partial(initial_state, recipe, config.seed, config.ema), example
        )
    rows = len(on) if on else jax.local_device_count()
    share = devices.per_device(config.batch_size, count=len(on) if on else None)
    return (
        loop.configured_step(recipe, config, on),
        jax.tree.map(lambda x: jax.ShapeDtypeStruct((rows, *x.shape), x.dtype), state),
        jax.tree.map(lambda x: jax.ShapeDtypeStruct((rows, share, *x.shape[1:]), x.dtype), example),
    )


def _costs(step: jax.stages.Compiled, parts: int) -> dict[str, Any]:
    memory: Any = step.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    scratch = memory.temp_size_in_bytes + memory.generated_code_size_in_bytes
    return {
        # XLA counts the body of a loop once.
        "flops_per_device": int(parts * (step.cost_analysis() or {}).get("flops", 0)),
        "bytes_per_device": held + scratch,
    }
