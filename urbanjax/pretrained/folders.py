"""The model folder: `weights.safetensors`, `config.json` and a card, `README.md`."""

import os
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike, read_bytes, staged, write_json
from urbanjax.io.text import read_json
from urbanjax.nets.cut import Generator
from urbanjax.pretrained.model import Model, Panoramic

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "models"
_ARCHITECTURE = "cut_generator"
_GENERATOR_FIELDS = ("width", "blocks", "outputs", "circumference", "skip", "wrap", "norm_share")


def load_model(name_or_folder: PathLike) -> Model:
    """Loads a model folder, or a shipped model by name, such as `put`."""
    folder = find_model(name_or_folder)
    config, weights = read_json(folder / "config.json"), folder / "weights.safetensors"
    try:
        if config["format_version"] > FORMAT_VERSION or config["architecture"] != _ARCHITECTURE:
            raise InputError(f"{folder}: was written by a newer urbanjax; upgrade to open it")
        generator = Generator(**config["generator"])
        panoramic = config["panoramic"] and Panoramic(**config["panoramic"])
    except (KeyError, TypeError):
        raise InputError(f"{folder}: config.json describes no model; export it again") from None
    try:
        params = traverse_util.unflatten_dict(safetensors.numpy.load(read_bytes(weights)), "/")
    except safetensors.SafetensorError:
        raise InputError(f"{weights}: is damaged or cut short; copy or export it again") from None
    if not fits(generator, params):
        raise InputError(f"{weights}: does not match config.json; export the model again")
    model = Model.from_generator(generator, params, panoramic)
    return model.replace(training=config.get("training"))


def find_model(name_or_folder: PathLike) -> Path:
    for folder in (Path(name_or_folder), SHIPPED / name_or_folder):
        if (folder / "weights.safetensors").is_file():
            return folder
    if (Path(name_or_folder) / "checkpoints").is_dir():
        raise InputError(f"{name_or_folder}: is a run; make a model of it with `urbanjax export`")
    shipped = ", ".join(sorted(path.name for path in SHIPPED.glob("*")))
    raise InputError(f"{name_or_folder}: no such model; name a model folder, or one of: {shipped}")


def fits(generator: Generator, params: Any) -> bool:
    """Whether `params` are exactly the weights that `generator` needs."""
    channels = np.shape(params.get("stem", {}).get("kernel"))[2:3] or (3,)
    wanted = jax.eval_shape(generator.init, jax.random.key(0), jnp.zeros((1, 16, 16, *channels)))
    return jax.tree.map(np.shape, wanted["params"]) == jax.tree.map(np.shape, params)


def save_model(folder: PathLike, model: Model, card: str, dtype: Any = np.float16) -> None:
    """Writes a model folder. An earlier model there is replaced; other files are left alone."""
    folder = Path(folder)
    check_model_output(folder)
    flat = traverse_util.flatten_dict(model.params, sep="/")
    weights = {name: np.ascontiguousarray(value, dtype) for name, value in flat.items()}
    if not all(np.isfinite(value).all() for value in weights.values()):
        raise InputError(f"{folder}: the weights do not fit in {np.dtype(dtype)}; use float32")
    config = {
        "format_version": FORMAT_VERSION,
        "architecture": _ARCHITECTURE,
        "generator": {name: getattr(model.generator, name) for name in _GENERATOR_FIELDS},
        "panoramic": model.panoramic and model.panoramic._asdict(),
        "training": model.training,
    }
    with staged(folder / "weights.safetensors") as scratch:
        scratch.write_bytes(safetensors.numpy.save(weights))
        write_json(folder / "config.json", config)
        with staged(folder / "README.md") as page:
            page.write_text(card, encoding="utf-8")


def check_model_output(folder: PathLike) -> None:
    """Refuses a place where a model would overwrite something that is no model's."""
    folder = Path(folder)
    taken = [name for name in ("config.json", "README.md") if os.path.exists(folder / name)]
    if folder.is_file() or (taken and not (folder / "weights.safetensors").is_file()):
        raise InputError(f"{folder}: exists and is no model folder; name a new folder")
