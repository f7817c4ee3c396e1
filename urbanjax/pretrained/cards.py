"""Model cards: what a model is for, and where its weights come from."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

from urbanjax.pretrained.base import TrainedModel
from urbanjax.pretrained.folders import SAMPLE


class Card(NamedTuple):
    """What only a recipe can say of its models, in Markdown. The run supplies the rest.

    Attributes:
        title: A few words that name this model.
        purpose: What it is for, and how to use it.
        inputs: What it takes and returns, with units.
        limits: Where it fails, and what it must not be taken for.
        data: The values of the config that name its training data.
        samples: What the rows of the sample picture show.
        variant: What follows the size in `--config=RECIPE:SIZE`, such as `,roof_labels`.
        implied: By dotted key, what a config means if it is older than that key.
    """

    title: str
    purpose: str = ""
    inputs: str = ""
    limits: str = ""
    data: tuple[str, ...] = ()
    samples: str = ""
    variant: str = ""
    implied: Mapping[str, Any] = {}


def trained_card(
    model: TrainedModel,
    command: list[str],
    scores: Mapping[str, Any] | None,
    credit: str | None,
    card: Card | None = None,
    sample: str | None = None,
    licence: str | None = None,
) -> str:
    """The `README.md` of a trained model, with the metadata that the Hugging Face Hub reads.

    Args:
        model: One whose `training` is known.
        command: The words of the command that trains it again.
        scores: From `urbanjax evaluate`, for these very weights.
        credit: The data's makers and terms.
        card: The recipe's words.
        sample: The caption of the folder's sample picture, if it has one.
        licence: The model's licence, as the hub names it, such as `cc-by-4.0`.
    """
    assert model.training
    recipe = model.training["config"]["recipe"]
    card = card or Card(f"A model of the {recipe} recipe")
    if not credit:
        synthetic = card.data and all(source.startswith("synthetic") for source in card.data)
        credit = "Synthetic, made by urbanjax." if synthetic else "Credit and licence not stated."
    rows = [f"{name}: {_short(value)}" for name, value in (scores or {}).items()]
    opening = "Open it with `urbanjax.load_model(FOLDER)`. `config.json` holds the whole config."
    sections = {
        "Inputs and outputs": [card.inputs],
        "Limits": [card.limits],
        "Data": [_verbatim(*card.data), credit],
        "Training": [
            *_earlier(model.training),
            _verbatim(shlex.join(command)),
            *_record(model.training),
        ],
        "Scores": [
            "From `urbanjax evaluate`:" if rows else "None measured; run `urbanjax evaluate`.",
            _verbatim(*rows),
        ],
    }
    parts = [_metadata(recipe, licence), f"# {_plain(card.title)}", card.purpose, opening]
    parts += [] if sample is None else [f"![Samples]({SAMPLE})", sample]
    for heading, paragraphs in sections.items():
        parts += [f"## {heading}", *paragraphs] if any(paragraphs) else []
    return "\n\n".join(filter(None, parts)) + "\n"


def imported_card(file_name: str) -> str:
    """The `README.md` of a model that `urbanjax import cut` made from the file `file_name`."""
    return (
        f"{_metadata('cut', None)}\n\n# An imported CUT generator\n\n"
        "It translates RGB pictures of any size. Open it with `urbanjax.load_model(FOLDER)`. "
        f"It was converted by `urbanjax import cut` from\n\n{_verbatim(file_name)}\n\n"
        "Its data, licence, training, limits and scores are those of whoever published that file.\n"
    )


def _metadata(recipe: str, licence: str | None) -> str:
    """YAML, of which JSON's strings and lists are a part."""
    values = {"library_name": "urbanjax", "tags": ["jax", "flax", recipe], "license": licence}
    lines = (f"{key}: {json.dumps(value)}" for key, value in values.items() if value)
    return "\n".join(["---", *lines, "---"])


def _earlier(training: Mapping[str, Any]) -> list[str]:
    """The paragraphs on the stages that a warm start came from."""
    paragraphs = []
    for number, stage in enumerate(training.get("earlier", ()), 1):
        hours = stage["processor_hours"] and f" and {stage['processor_hours']:.3g} processor hours"
        paragraphs.append(
            f"Stage {number} took {stage['step']:,} steps{hours or ''}. "
            f"The next one names its result {_plain(stage['name'])}."
        )
        paragraphs.append(_verbatim(shlex.join(stage["command"])))
    return [*paragraphs, "The last stage:"] if paragraphs else []


def _record(training: Mapping[str, Any]) -> list[str]:
    """The paragraphs on what the run recorded of itself."""
    steps = f"{training['step']:,} steps on {training['hardware']}."
    if not (run := training.get("provenance")):
        return [f"{steps} The run did not record its commit, library versions or hours."]
    dirty = ", with uncommitted changes" if run["uncommitted_changes"] else ""
    hours = f"{run['hours']:.3g}; {run['processor_hours']:.3g} of processors"
    hours += f", {run['chip_hours']:.3g} of chips" if run["chip_hours"] else ""
    hours += f" (from step {run['from_step']:,} on)" if run["from_step"] else ""
    versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
    return [
        steps,
        _verbatim(
            f"commit: {', '.join(run['commits']) or 'unknown'}{dirty}",
            f"versions: {versions}",
            f"devices: {', '.join(run['devices'])}",
            f"hours: {hours}",
        ),
    ]


def _short(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key} ({_short(inner)})" for key, inner in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _plain(text: str) -> str:
    """One line, in which users' text stays text."""
    return re.sub(r"([\\`*\[\]<>&#])", r"\\\1", " ".join(text.split()))


def _verbatim(*texts: str) -> str:
    """An indented code block, in which users' text stays text."""
    return "\n".join(f"    {line}" for text in texts for line in text.splitlines())
