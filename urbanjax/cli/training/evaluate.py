"""Score a run, a model or a result, and print the scores as JSON."""

import argparse
import dataclasses
import json
from typing import Any

from urbanjax.cli.training import evaluate_result
from urbanjax.cli.training.export import add_checkpoint_arguments
from urbanjax.errors import InputError

Scores = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="RUN_OR_MODEL", help="a run's workdir, a model, or a result to score")
    add_checkpoint_arguments(parser)
    add("--split", choices=["test", "validation"], default="test", help="the generated scene")
    add("--count", type=int, metavar="N", help="pictures to compare (default: the config's)")
    add(
        "--inception",
        nargs="?",
        const="",
        metavar="FILE",
        help="add FID, with pytorch-fid's Inception weights from FILE or downloaded",
    )
    add("--recipe", metavar="MODULE", help="import this recipe, and score the model with it")
    add("--paper", action="store_true", help="run `texture` or `sculpt` without our additions")
    add = parser.add_argument_group("for a model of `texture`").add_argument
    add("--photos", help="panoramas to compare with (default: those of the training)")
    add("--blend", choices=["weighted", "average", "none"], default="weighted")
    add("--blocks", type=int, choices=range(2, 11), default=2, metavar="N", help="along its side")
    add(
        "--frankengan",
        nargs="*",
        metavar="MODEL",
        help="score the same views of the town after `detail:paper`, with any such networks",
    )
    add = parser.add_argument_group("for a model of `sculpt`").add_argument
    add("--heights", help="the real site (default: the one held out of the training)")
    add("--partner", metavar="MODEL", help="the other stage's model, or a chain's label network")
    add("--baseline", metavar="SITE", help="another mesh or raster to score, such as 3DBAG's")
    add("--patches", type=int, default=300, help="of each stage, and of the site (default: 300)")
    add("--side", type=float, default=150.0, help="metres of generated city (default: 150)")
    add = parser.add_argument_group("for a model of `repair` or `detail`").add_argument
    add("--facades", help="labelled photos (default: those held out of the training)")
    evaluate_result.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    evaluate_result.use_weights(args)
    if evaluate_result.wanted(args):
        return evaluate_result.run(args)

    from urbanjax.pretrained import load_model
    from urbanjax.pretrained.folders import is_model
    from urbanjax.recipes.base import EvaluationOptions, recipe_module
    from urbanjax.training import evaluation, runs, storage
    from urbanjax.training.fid import Fid

    names = [field.name for field in dataclasses.fields(EvaluationOptions) if field.name in args]
    fid = None if args.inception is None else Fid(args.inception or None)
    options = EvaluationOptions(fid=fid, **{name: getattr(args, name) for name in names})
    if getattr(args, "frankengan", None) is not None:
        options = dataclasses.replace(options, painter=_frankengan(args.frankengan))
    if args.recipe:
        recipe_module(args.recipe)  # Its model class must be known before the folder is read.
    # Opening a run imports its recipe, so a downloaded model must never pass for one.
    is_run = not is_model(args.model) and runs.is_run(args.model)
    if is_run:
        scores = evaluation.evaluate_run(args.model, options, args.step, args.best, args.recipe)
    elif args.step is not None or args.best:
        raise InputError(
            f"{args.model}: is no run, so it has no checkpoints; drop --step or --best"
        )
    else:
        scores = evaluation.evaluate_model(load_model(args.model), options, args.recipe)
    print(json.dumps(scores, indent=2))
    if is_run and not options.painter:
        storage.write_json(storage.path(args.model) / "scores.json", scores)


def _frankengan(models: list[str]) -> Any:
    from urbanjax import detail
    from urbanjax.detail.settings import PAPER

    settings, networks = detail.Settings(0, True, None, **PAPER), detail.Networks(models)
    return lambda mesh: detail.detail(mesh, settings=settings, networks=networks).mesh
