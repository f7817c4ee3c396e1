"""From a run to a model folder, with its card."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from urbanjax.errors import InputError
from urbanjax.io.files import PathLike
from urbanjax.io.images import decode_image, resize, to_rgb
from urbanjax.pretrained import TrainedModel, load_model, save_model
from urbanjax.pretrained.cards import Card, trained_card
from urbanjax.recipes.base import recipe_module
from urbanjax.training import runs, storage
from urbanjax.training.configs import differences, flatten, load_config

_SAMPLE_WIDTH = 1280  # Pixels at most.


def export_model(
    model: TrainedModel,
    workdir: PathLike,
    folder: PathLike,
    dtype: Any = np.float16,
    *,
    title: str | None = None,
    credit: str | None = None,
    licence: str | None = None,
    sample: bool = True,
) -> None:
    """Writes a model folder that is also a repository for the Hugging Face Hub.

    Args:
        model: From `runs.model_of_run`.
        workdir: That run, for its scores and its sample grids.
        folder: Where to write, on the disc or in a bucket.
        dtype: The type in which the weights are stored.
        title: The card's title, in place of the recipe's.
        credit: The data's makers and terms.
        licence: The model's licence, as the hub names it.
        sample: Whether to add a sample grid, which shows some of the validation data.
    """
    assert model.training
    config, step = model.training["config"], model.training["step"]
    recipe = recipe_module(config["recipe"])
    card = Card(f"A model of the {config['recipe']} recipe")
    card = recipe.card(config) if hasattr(recipe, "card") else card
    card = card._replace(title=title or card.title)
    path = storage.path(workdir) / "scores.json"
    scores = storage.read_json(path) if path.exists() else {}
    scores = scores if scores.get("step") == step else {}
    picture, shown = _sample(workdir, step) if sample else (None, 0)
    caption = None if picture is None else f"Validation samples at step {shown:,}. {card.samples}"
    command = training_command(config, card)
    if earlier := _earlier_stages(config, card):
        model = model.replace(training=model.training | {"earlier": earlier})
    text = trained_card(model, command, scores, credit, card, caption and caption.strip(), licence)
    finished = recipe.finish(model) if hasattr(recipe, "finish") else model
    save_model(folder, finished, text, dtype, picture)


def training_command(config: Mapping[str, Any], card: Card) -> list[str]:
    """The shortest command that gives `config`, from a packaged config of its recipe."""
    commands, wanted = [], dict(card.implied) | flatten(config)
    for size in ("paper", "small", "wide", "holes", "tiny"):
        spec = f"{config['recipe']}:{size}{card.variant}"
        try:
            changed = differences(json.loads(load_config(spec).to_json()), wanted)
        except InputError:
            continue
        # `examples.*` act only through other keys, which are all stated.
        stated = {key: new for key, (_, new) in changed.items() if not key.startswith("examples.")}
        overrides = [f"--config.{k}={v}" for k, v in stated.items() if v is not None]
        commands.append([f"--config={spec}", "--workdir=RUN", *overrides])
    unknown = ["--config=YOUR_CONFIG.py", "--workdir=RUN"]
    return ["urbanjax", "train", *min(commands, key=len, default=unknown)]


def _earlier_stages(
    config: Mapping[str, Any], card: Card, seen: tuple[str, ...] = ()
) -> list[dict[str, Any]]:
    """The runs that led to a warm start, first to last, as far as they can still be found."""
    if not (source := config.get("warm_start")) or source in seen:
        return []
    try:
        training = (runs.model_of_run if runs.is_run(source) else load_model)(source).training
    except InputError:
        return []
    if not training:
        return []
    stage = {
        "name": source,
        "command": training_command(training["config"] | {"num_steps": training["step"]}, card),
        "step": training["step"],
        "processor_hours": training.get("provenance", {}).get("processor_hours"),
    }
    before = training.get("earlier") or _earlier_stages(training["config"], card, (*seen, source))
    return [*before, stage]


def _sample(workdir: PathLike, step: int) -> tuple[np.ndarray | None, int]:
    """The run's sample grid nearest to `step`, and its own step."""
    files = (storage.path(workdir) / "samples").glob("*.png")
    if not (grids := {int(file.stem): file for file in files if file.stem.isdecimal()}):
        return None, 0
    nearest = min(grids, key=lambda other: (abs(other - step), -other))
    grid = to_rgb(decode_image(grids[nearest].read_bytes(), grids[nearest]))
    if (zoom := _SAMPLE_WIDTH / grid.shape[1]) < 1:
        grid = resize(grid, _SAMPLE_WIDTH, max(round(len(grid) * zoom), 1))
    return grid, nearest
