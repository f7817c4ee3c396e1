"""Give the buildings of a mass model windows, doors, roofs and textures."""

import argparse
import os
from pathlib import Path
from typing import Any

from urbanjax.cli import options
from urbanjax.cli.outputs import write_beside, write_results
from urbanjax.errors import InputError
from urbanjax.io import check_mesh_output
from urbanjax.io.files import check_writable
from urbanjax.io.images import load_image
from urbanjax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mesh(parser)
    add = parser.add_argument
    add("--out", required=True, help=options.OUTPUT_HELP + "; tileset.json writes 3D Tiles")
    _add_looks(parser)
    add("--save-style", metavar="FILE", help="write the styles as JSON, for --style")
    add("--layouts", metavar="FILE", help="windows and doors to use, as --save-layouts writes them")
    add("--save-layouts", metavar="FILE", help="write every wall's windows and doors, for editing")
    add("--building", action="append", metavar="ID", help="detail only this one; may repeat")
    add("--tile-size", type=float, help="metres; writes tiles, and 0 never does")
    options.add_config(parser, "detail")


def add_style_options(parser: argparse.ArgumentParser) -> None:
    """The options that `city` and `studio` share with `detail`."""
    _add_looks(parser)
    parser.add_argument("--seed", type=int, default=0, help="with a building's id, sets its looks")


def _add_looks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--style",
        action="append",
        default=[],
        metavar="[PROPERTY=]FILE",
        help="a facade's photo, a picture for one property, a style file, or amsterdam; may repeat",
    )
    add("--variance", type=float, help="of styles around an exemplar (default: 0.03)")
    add("--model", action="append", default=[], help="a model, or a folder of some; may repeat")
    add("--super-resolution", **options.ON, help="add bricks and tiles")
    add("--texel-size", type=float, help="metres (default: 0.06; 0.025 with super-resolution)")


def read_style_options(args: argparse.Namespace) -> tuple[Any, Any, Any]:
    """The styles, the settings and the networks."""
    return _looks(args.style, options.read_config(args, "detail"))


def _looks(style_arguments: list[str], config: Any) -> tuple[Any, Any, Any]:
    from urbanjax import detail
    from urbanjax.detail.styles import AMSTERDAM

    settings = options.read_settings(detail.Settings, config)
    networks, base, pictures = detail.Networks(config.model), detail.Styles(), []
    for text in style_arguments:
        text = str(AMSTERDAM) if text == "amsterdam" and not os.path.isfile(text) else text
        name, equals, path = text.partition("=")
        if not equals or os.path.exists(text):
            name, path = "", text
        elif name not in detail.PROPERTIES:
            raise InputError(
                f"{text}: no such file or property; use {', '.join(detail.PROPERTIES)}"
            )
        if path.lower().endswith(".json"):
            loaded = detail.load_styles(path)
            base = detail.Styles(base.sets + loaded.sets, loaded.variance)
        else:
            pictures.append((name or None, load_image(path), Path(path).name))
    styles = detail.styles_from_pictures(networks, pictures, base)
    if config.variance is not None:
        styles = styles.with_variance(config.variance)
    return styles, settings, networks


def run(args: argparse.Namespace) -> None:
    check_mesh_output(args.out, args.mesh)
    _check_extra_outputs(args)
    mesh = options.read_mesh(args)

    from urbanjax import detail
    from urbanjax.detail.preview import preview
    from urbanjax.detail.tiles import choose_tiling, detail_tiles
    from urbanjax.urban.buildings import with_mass_models

    config = options.read_config(args, "detail")
    styles, settings, networks = _looks(args.style, config)
    layouts = detail.load_layouts(args.layouts) if args.layouts else {}
    out = Path(args.out)
    try:
        mesh = with_mass_models(mesh)
        detailer = detail.Detailer(mesh, networks)
        detailer.check(layouts)
        buildings = detailer.named(args.building)
        if tiling := choose_tiling(out, args.tile_size, len(buildings)):
            made = detail_tiles(detailer, *tiling, styles, settings, layouts, args.building)
        else:
            made = detailer(buildings, styles, settings, layouts, range(len(mesh.faces)))
    except InputError as error:
        raise InputError(f"{args.mesh}: {error}") from None
    if made.report["plain"]:
        count = len(made.report["plain"])
        log.warning("%d buildings stay as they were; the report says which, and why", count)
    inputs = {name: getattr(args, name) for name in ("mesh", "style", "layouts")}
    inputs["model"] = list(config.model)
    picture, report = preview(made.mesh, made.views), {"inputs": inputs, **made.report}
    if tiling:
        write_beside(out, picture, report)
    else:
        write_results(out, made.mesh, picture, report)
    if args.save_style:
        detail.save_styles(args.save_style, styles)
    if args.save_layouts:
        detail.save_layouts(args.save_layouts, {**layouts, **made.layouts})


def _check_extra_outputs(args: argparse.Namespace) -> None:
    taken = [args.mesh, args.out, *(s for s in args.style if not s.lower().endswith(".json"))]
    for path, others in (
        (args.save_style, [args.layouts, args.save_layouts]),
        (args.save_layouts, [args.layouts, *args.style]),
    ):
        if path:
            check_writable(path)
            if any(
                other and Path(other).resolve() == Path(path).resolve() for other in taken + others
            ):
                raise InputError(f"{path}: is used twice, and would be lost; name another file")
