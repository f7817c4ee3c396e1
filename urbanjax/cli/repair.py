"""Inpaint occluded or missing parts of a facade's picture, or of a mesh's walls.

A label map with --style becomes a new facade. For a mesh, --export-walls writes each wall's
picture, mask and labels; edit those, and give the folder back with --walls.
"""

import argparse
import os
from pathlib import Path
from typing import Any

from urbanjax.additions import additions
from urbanjax.cli import options
from urbanjax.cli.outputs import write_results
from urbanjax.errors import InputError
from urbanjax.io import check_mesh_output
from urbanjax.io.files import check_writable, write_json
from urbanjax.io.images import is_picture, save_image
from urbanjax.io.images.listing import is_foreign_picture
from urbanjax.progress import log

_INPUTS = ("input", "labels", "mask", "walls", "style", "style_labels", "palette")
_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
_BESIDE = (".preview.png", ".report.json", ".completed.png", ".found.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="?", metavar="IMAGE_OR_MESH", help="a rectified photo, label map or mesh")
    add("--out", help="a .png, .jpg or .tif file; for a mesh, " + options.OUTPUT_HELP)
    add("--mask", help="white or painted on the hole, or the photo with the hole erased")
    add("--no-find", dest="find_occluders", **options.OFF, help="look for no trees, cars or people")
    add("--labels", help="the photo's label map, indexed or in the palette's colours")
    add("--no-auto-labels", dest="auto_labels", **options.OFF, help="guess no labels")
    add("--occluders", nargs="+", default=[], metavar="CLASS", help="names, ids or #rrggbb")
    add("--keep-labels", **options.ON, help="follow the labels within the mask too")
    add("--palette", help="a JSON file of the classes (default: the model's, which are CMP's)")
    add("--style", help="a photo whose look to take")
    add("--style-labels", help="its label map (default: NAME.labels.png or NAME.png beside it)")
    add("--method", choices=["patches", "network"], help="(default: patches, then --mender)")
    add("--quilt-threshold", type=float, help="0 quilts the network's walls, 1 never does")
    add("--model", help="a model folder (default: the shipped model)")
    add("--mender", help="a model folder that mixes patches (default: the shipped one)")
    options.add_config(parser, "repair")
    add = parser.add_argument_group("for a mesh").add_argument
    add("--export-walls", metavar="DIR", help="write the walls' pictures for editing")
    add("--walls", metavar="DIR", help="that folder; --mask and --labels may also name it")
    options.add_mesh_options(parser)


def run(args: argparse.Namespace) -> None:
    if not (args.input or (args.labels and args.style)):
        raise InputError("there is nothing to repair; name a photo, a label map or a mesh")
    if args.style_labels and not args.style:
        raise InputError("--style-labels belongs to a style picture; add --style")
    if args.input and not (is_picture(args.input) or is_foreign_picture(args.input)):
        _of_mesh(args)
    else:
        _of_picture(args)


def _of_picture(args: argparse.Namespace) -> None:
    if args.walls or args.export_walls:
        raise InputError(f"{args.input}: is a picture and has no walls; give --mask and --labels")
    if not args.out or Path(args.out).suffix.lower() not in _PICTURES:
        raise InputError(
            f"--out {args.out or 'is missing'}: name a .png or .jpg file to write, or a .tif"
        )
    out = Path(args.out)

    from urbanjax.data.label_files import save_labels
    from urbanjax.repair import picture_files

    args.style_labels = args.style_labels or picture_files.labels_of(
        args.style, args.input, args.labels
    )
    _check_outputs(args)
    config = options.read_config(args, "repair")
    key, settings, style = _prepare(args, config)
    found: list[Any] = []
    made, preview = picture_files.repair_files(
        args.input, args.labels, args.mask, _occluders(args), style, key, settings, found.append
    )
    picture_files.save_result(out, made, args.input)
    if made.labels is not None and "hole_pixels" in made.report:
        save_labels(out.with_suffix(".completed.png"), made.labels, settings.palette)
    for hole in found:
        save_image(out.with_suffix(".found.png"), hole.astype("uint8") * 255)
    save_image(out.with_suffix(".preview.png"), preview)
    report = {"format_version": 1, **_describe(args, config), **made.report}
    write_json(out.with_suffix(".report.json"), report)
    log.info("Wrote %s, with its preview and report beside it", out)


def _of_mesh(args: argparse.Namespace) -> None:
    if not (args.out or args.export_walls):
        raise InputError(f"{args.input}: has nowhere to go; give --out, or --export-walls")
    if args.out:
        check_mesh_output(args.out, args.input)
        _check_outputs(args)
    if args.occluders and not (args.labels or args.walls):
        raise InputError("--occluders names classes of label maps; add --walls")
    args.mesh = args.input
    mesh = options.read_mesh(args)

    from urbanjax import repair
    from urbanjax.repair import picture_files, previews

    args.style_labels = args.style_labels or picture_files.labels_of(args.style, None, None)
    config = options.read_config(args, "repair")
    key, settings, style = _prepare(args, config)
    if args.export_walls:
        count = repair.export_walls(args.export_walls, mesh, settings.palette)
        log.info("Wrote %d walls to %s; edit them, then give --walls", count, args.export_walls)
    if args.out:
        masks, labels = (name and Path(name) for name in (args.mask, args.labels))
        walls = args.walls and Path(args.walls)
        folders = repair.WallFolders(masks or walls, labels or walls, _occluders(args))
        made = repair.repair_mesh(mesh, folders, key, settings, style)
        preview = previews.of_mesh(mesh, made)
        report = _describe(args, config) | made.report
        # A wall without labels is patched or tiled, whatever method was asked for.
        if any(row["method"] != "network" for row in report["repairs"]):
            report["additions"] = list(dict.fromkeys(["method", *report["additions"]]))
        write_results(args.out, made.mesh, preview, report)


def _prepare(args: argparse.Namespace, config: Any) -> tuple[Any, Any, Any]:
    """The key, the settings and the style."""
    import jax

    from urbanjax.data.label_files import load_palette
    from urbanjax.detail.labelling import Labeller
    from urbanjax.pretrained import MenderModel, SeanModel, load_model
    from urbanjax.repair import Settings
    from urbanjax.repair.picture_files import load_style
    from urbanjax.urban.labels import CMP

    # The shipped model is loaded only if it comes to be used.
    model = None if config.model == "sean" and not Path("sean").exists() else config.model
    model = model and load_model(model, SeanModel)
    palette = load_palette(args.palette) if args.palette else model.palette if model else CMP
    labeller = Labeller(seed=config.seed) if config.auto_labels and palette == CMP else None
    mender = load_model(config.mender, MenderModel) if config.mender else None
    settings = options.read_settings(
        Settings, config, palette=palette, model=model, labeller=labeller, mender=mender
    )
    style = args.style and load_style(args.style, args.style_labels, palette, _occluders(args))
    return jax.random.key(config.seed % 2**32), settings, style or None


def _occluders(args: argparse.Namespace) -> list[str]:
    return [word.strip() for words in args.occluders for word in words.split(",") if word.strip()]


def _check_outputs(args: argparse.Namespace) -> None:
    out = Path(args.out)
    inputs = [path for name in _INPUTS if (path := getattr(args, name)) and os.path.exists(path)]
    for path in (out, *(out.with_suffix(suffix) for suffix in _BESIDE)):
        check_writable(path)
        if path.exists() and any(os.path.samefile(path, given) for given in inputs):
            raise InputError(f"{path}: is an input, which would be lost; choose another --out")


def _describe(args: argparse.Namespace, config: Any) -> dict[str, Any]:
    from urbanjax.repair.settings import PAPER

    chosen = {key: value for key, value in config.items() if key not in ("verb", "model")}
    return {
        "inputs": {name: getattr(args, name) for name in _INPUTS} | {"model": config.model},
        "settings": chosen | {"occluders": _occluders(args)},
        "additions": additions(chosen, PAPER),
    }
