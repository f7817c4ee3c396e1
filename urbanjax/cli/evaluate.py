"""Score a run or a model, and print the scores as JSON."""

import argparse
import json
from pathlib import Path

from urbanjax.errors import InputError
from urbanjax.io.files import write_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="RUN_OR_MODEL", help="a run's workdir, a model folder, or `put`")
    add("--photos", help="panoramas to compare with (default: those of the training)")
    add("--blend", choices=["weighted", "average", "none"], default="weighted")
    add("--split", choices=["test", "validation"], default="test", help="the procedural scene")
    add("--blocks", type=int, choices=range(2, 11), default=2, metavar="N", help="along its side")


def run(args: argparse.Namespace) -> None:
    from ml_collections import ConfigDict

    from urbanjax.pretrained import load_model
    from urbanjax.texture.evaluation import evaluate
    from urbanjax.training import runs
    from urbanjax.training.evaluation import evaluate_translation

    is_run = runs.is_run(args.model)
    model = runs.model_of_run(args.model) if is_run else load_model(args.model)
    data = model.training["config"]["data"] if model.training else {}
    if "target" in data and not args.photos:
        scores = evaluate_translation(model, ConfigDict(data))
    else:
        photos = args.photos or data.get("photos", "synthetic")
        named = photos.startswith(("tfds:", "synthetic"))
        if not (args.photos or named or Path(photos).expanduser().is_dir()):
            raise InputError(
                f"{photos}: the training's photos are not here; name some with --photos"
            )
        scores = evaluate(model, photos, args.blend, args.split, args.blocks)
        scores |= {"scene": args.split, "reference": photos}
    if model.training:
        scores["step"] = model.training["step"]
    print(json.dumps(scores, indent=2))
    if is_run:
        write_json(Path(args.model) / "scores.json", scores)
