"""The run folder's config and checkpoints."""

import contextlib
import json
import os
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike
from urbanjax.pretrained import AnyModel, load_model
from urbanjax.progress import log
from urbanjax.recipes import build_recipe
from urbanjax.training import devices, resuming, schedules, storage
from urbanjax.training.checkpoints import Checkpoints
from urbanjax.training.step import State

FORMAT_VERSION = 1
# In config.json, beside the config: the number of devices and the data that the run began with.
_BEGAN = "_began"


def is_run(folder: PathLike) -> bool:
    on_hub = os.fspath(folder).startswith("hf://")
    return not on_hub and (storage.path(folder) / "checkpoints").is_dir()


def read_config(workdir: PathLike) -> dict[str, Any]:
    return _read(workdir)[0]


def _read(workdir: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    path = storage.path(workdir) / "config.json"
    config = storage.read_json(path)
    if not isinstance(config, dict) or not {"format_version", "recipe"} <= set(config):
        raise InputError(f"{path}: belongs to no urbanjax run; choose another folder")
    if config.pop("format_version") > FORMAT_VERSION:
        raise InputError(f"{workdir}: was written by a newer urbanjax; upgrade to open it")
    return config, config.pop(_BEGAN, {})


def has_config(workdir: PathLike) -> bool:
    return (storage.path(workdir) / "config.json").exists()


def own_config(workdir: PathLike) -> ConfigDict:
    """A run's config, fit to resume it. JSON has made lists of its tuples."""

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        return tuple(map(restored, value)) if isinstance(value, list) else value

    return ConfigDict(restored(read_config(workdir)))


def settled_config(workdir: PathLike, config: ConfigDict) -> ConfigDict:
    """`config` with its batch fitted: to these devices, or to those that the run began with."""
    if not has_config(workdir):
        return schedules.fitted(config, jax.device_count())
    config, dropped = _resumed(workdir, config)
    if dropped:
        log.warning("The run is older than %s, and goes on without", ", ".join(dropped))
    return config


def check_config(workdir: PathLike, config: ConfigDict, digest: str | None = None) -> None:
    """Refuses any change to an existing run that might change its weights.

    Data at another place passes, unless the `resuming.digest` of its first examples differs.
    """
    if has_config(workdir):
        _resumed(workdir, config, digest)


def _resumed(
    workdir: PathLike, config: ConfigDict, digest: str | None = None
) -> tuple[ConfigDict, list[str]]:
    stored, began = _read(workdir)
    dropped: list[str] = []
    config = schedules.fitted(config, began.get("devices", 1))
    if not began:
        config, dropped = resuming.with_keys_of(own_config(workdir), config)
    step = max(kept_steps(workdir), default=None)
    same_data = began.get("data") and digest in (None, began["data"])
    listed = [
        f"{key} {old!r} -> {new!r}"
        for key, (old, new) in resuming.changes(stored, config, step).items()
        if not (same_data and resuming.may_have_moved(key, new))
    ]
    if listed:
        raise InputError(
            f"{workdir}: holds a run with another config ({', '.join(listed)}); undo that, "
            "leave out --config to go on with the run's own, or use a new workdir"
        )
    if step is not None:
        config.warm_start = stored["warm_start"]
    return config, dropped


def write_config(workdir: PathLike, config: ConfigDict, digest: str | None = None) -> None:
    if not devices.is_leader():
        return
    began = {"devices": jax.device_count(), "data": digest}
    if has_config(workdir):
        began = _read(workdir)[1]
    values = json.loads(config.to_json()) | ({_BEGAN: began} if began else {})
    path = storage.path(workdir) / "config.json"
    storage.write_json(path, {"format_version": FORMAT_VERSION, **values})


def kept_steps(workdir: PathLike, folder: str = "checkpoints") -> list[int]:
    """The steps that have a checkpoint in `folder`, in rising order."""
    path = storage.path(workdir) / folder
    names = [entry.name for entry in path.iterdir()] if path.is_dir() else []
    return sorted(int(name) for name in names if name.isdecimal())


def open_checkpoints(workdir: PathLike) -> Checkpoints:
    """For reading, from a run that has some."""
    if not is_run(workdir) or (checkpoints := Checkpoints(workdir)).latest is None:
        raise InputError(f"{workdir}: has no checkpoints; name the workdir of `urbanjax train`")
    return checkpoints


def warm_variables(source: PathLike) -> dict[str, Any]:
    """The latest variables of a run, or the generator of a model."""
    if not is_run(source):
        params = jax.device_get(load_model(source).params)
        if "params" not in params:
            return {"generator": params}
        # SEAN keeps Flax's collections.
        return {"generator": params["params"], "statistics": params.get("batch_stats", {})}
    with contextlib.closing(open_checkpoints(source)) as checkpoints:
        return checkpoints.restore()["variables"]


def warm_started(state: State, source: PathLike) -> State:
    """`state` with those variables that a run or model has. Step and optimisers start afresh."""
    found = warm_variables(source)
    variables = {name: found.get(name, fresh) for name, fresh in state.variables.items()}
    same_shapes = jax.tree.map(np.shape, variables) == jax.tree.map(np.shape, state.variables)
    if not (same_shapes and found.keys() & variables.keys()):
        raise InputError(f"{source}: has other networks; warm-start from the same architecture")
    return state.replace(variables=variables, averages={k: variables[k] for k in state.averages})


def model_of_run(workdir: PathLike, step: int | None = None, best: bool = False) -> AnyModel:
    """The model at a run's latest checkpoint, with averaged weights if the run kept them.

    Args:
        step: Takes the checkpoint of that step instead.
        best: Takes the checkpoint with the best validation score instead.
    """
    with contextlib.closing(_checkpoints_with(workdir, step, best)) as checkpoints:
        state, metadata = checkpoints.restore(step), checkpoints.metadata(step)
    config = read_config(workdir)
    model = build_recipe(ConfigDict(config)).export(state["variables"] | state["averages"])
    if model is None:
        raise InputError(f"{workdir}: its recipe exports no model; give the recipe an `export`")
    training = {"config": config, "step": int(state["step"]), "hardware": metadata["hardware"]}
    if metadata.get("provenance"):
        training["provenance"] = metadata["provenance"]
    return model.replace(training=training)


def _checkpoints_with(workdir: PathLike, step: int | None, best: bool) -> Checkpoints:
    if not is_run(workdir) or (step is None and not best):
        return open_checkpoints(workdir)
    usual, bests = kept_steps(workdir), kept_steps(workdir, "best")
    if best and not bests:
        raise InputError(f"{workdir}: has no best checkpoint; train with --config.evaluate_every=N")
    if best and step not in (None, bests[-1]):
        raise InputError(f"{workdir}: its best step is {bests[-1]}, not {step}; ask for just one")
    if not best and step not in usual + bests:
        kept = ", ".join(map(str, sorted({*usual, *bests})))
        raise InputError(f"{workdir}: has no checkpoint of step {step}; choose from {kept}")
    return Checkpoints(workdir, folder="checkpoints" if step in usual else "best")
