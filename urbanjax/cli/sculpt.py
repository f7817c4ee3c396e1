"""Generate a city mesh from noise, or sculpt one from a height map."""

import argparse
import dataclasses
import re

from urbanjax.cli.options import OUTPUT_HELP
from urbanjax.cli.outputs import write_results
from urbanjax.errors import InputError
from urbanjax.io import check_mesh_output
from urbanjax.progress import Stopwatch
from urbanjax.sculpt.settings import Settings

_RASTER_OPTIONS = ("pixel_size", "unit", "canopy")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, help=OUTPUT_HELP)
    add("--size", help="metres north by metres east (default: 100x200, or the height map's)")
    add("--seed", type=int, default=0, help="another seed gives another city")
    add("--model", default="alis", help="the coarse model's folder (default: the shipped one)")
    add("--fine-model", default="normals", help="the fine model's folder (default: likewise)")
    add("--stage", choices=["coarse", "fine"], help="where to stop (default: fine)")
    add("--yaws", type=float, nargs="+", help="degrees of each fine pass (default: 0 180)")
    add("--max-edge", type=float, help="metres (default: 0.5)")
    add("--max-move", type=float, help="metres that a pass moves a vertex (default: 2)")
    add("--edge-threshold", type=float, help="metres a pixel that are a jump (default: 1)")
    add("--norm", choices=["l1", "l2"], help="ND2D's objective (default: l1)")
    add(
        "--iron", type=int, metavar="N", help="rounds that flatten planes (default: 120; 0 is none)"
    )
    add("--heightmap", metavar="FILE", help="a GeoTIFF, PNG or .asc raster to start from")
    add("--canopy", metavar="FILE", help="a raster of trees' heights to stand on it")
    add("--pixel-size", type=float, help="metres a cell (default: the raster's own)")
    add("--unit", help="of its heights: m, ft, us-ft, cm, mm or metres as a number")


def run(args: argparse.Namespace) -> None:
    check_mesh_output(args.out)
    given = {field.name: getattr(args, field.name) for field in dataclasses.fields(Settings)}
    given["yaws"] = args.yaws and tuple(args.yaws)
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    size, watch = _size(args.size or "100x200"), Stopwatch()
    settings.check_size(size)
    raster = {name: getattr(args, name) for name in _RASTER_OPTIONS}
    if args.heightmap:
        from urbanjax.io.rasters import load_heights

        heights = load_heights(args.heightmap, **raster)
        east, north = heights.extent
        size = (min(size[0], east), min(size[1], north)) if args.size else (east, north)
        try:
            settings.check_size(size)
        except InputError as error:
            raise InputError(f"{args.heightmap}: {error}, or take a corner with --size") from None
    elif any(value is not None for value in raster.values()):
        raise InputError("--canopy, --pixel-size and --unit describe a raster; give --heightmap")

    from urbanjax.pretrained import HeightModel, Model, load_model
    from urbanjax.sculpt.pipeline import generate_heights, sculpt
    from urbanjax.sculpt.preview import preview

    fine = load_model(args.fine_model, Model) if settings.stage == "fine" else None
    if not args.heightmap:
        with watch("heights"):
            heights = generate_heights(size, args.seed, load_model(args.model, HeightModel))
    pictures = []
    result = sculpt(heights, fine, settings, size, lambda tiles: pictures.append(preview(tiles)))
    source = (
        {"heightmap": args.heightmap}
        if args.heightmap
        else {"model": args.model, "seed": args.seed}
    )
    report = {"inputs": source | {"fine_model": fine and args.fine_model}, **result.report}
    report["seconds"] = watch.seconds | result.report["seconds"]
    write_results(args.out, result.mesh, pictures[0], report)


def _size(text: str) -> tuple[float, float]:
    """Metres along x and y, from NORTHxEAST."""
    try:
        north, east = map(float, re.split("[xX×]", text))
    except ValueError:
        raise InputError(f"--size {text}: is no size; give metres, as in 100x1600") from None
    return east, north
