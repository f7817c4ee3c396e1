"""Generate a city mesh from noise, or sculpt one from a height map."""

import argparse
import re
from pathlib import Path

from urbanjax.cli import options
from urbanjax.cli.outputs import write_results
from urbanjax.errors import InputError
from urbanjax.geometry.clay import Clay
from urbanjax.geometry.mesh import Mesh
from urbanjax.io import check_mesh_output
from urbanjax.io.readers import named_like_a_mesh
from urbanjax.progress import Stopwatch
from urbanjax.sculpt.settings import DEFAULT_MODEL, DEFAULT_REFINER, Settings
from urbanjax.urban.heightmaps import HeightMap


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", required=True, help=options.OUTPUT_HELP)
    add("--size", help="metres north by metres east (default: 100x200, or the height map's)")
    styles = "town (the default), highrise, alis_wide, alis, or the folder of a flow or ALIS model"
    add("--style", "--model", dest="model", metavar="NAME", help=styles)
    add("--refiner", metavar="NAME", help="the folder of a style's second network, or none")
    add("--density", type=float, help="the built share of the ground (default: it varies)")
    add("--direction", type=float, help="of the rows, in degrees from north (default: it varies)")
    add("--fine-model", help="the fine model's folder (default: the shipped one)")
    add("--stage", choices=["coarse", "fine"], help="where to stop (default: fine)")
    add("--yaws", type=float, nargs="+", help="degrees of each fine pass (default: 0 180)")
    add("--max-edge", type=float, help="metres (default: 0.5)")
    add("--max-move", type=float, help="metres that a pass moves a vertex (default: 2)")
    add("--edge-threshold", type=float, help="metres a pixel that are a jump (default: 1)")
    add("--norm", choices=["l1", "l2"], help="ND2D's objective (default: l1)")
    rounds = "0 flattens nothing; else facets for a flow model, or a filter's rounds (default: 120)"
    add("--flatten", "--iron", dest="iron", type=int, metavar="N", help=rounds)
    add("--buildings", action="store_true", default=None, help="separate, with planar faces")
    add("--heightmap", metavar="FILE", help="a GeoTIFF, PNG, .asc or mesh to start from")
    add("--canopy", metavar="FILE", help="a raster of trees' heights to stand on it")
    add("--pixel-size", type=float, help="metres a cell (default: the raster's; a mesh: 0.5)")
    add("--unit", help="of its heights: m, ft, us-ft, cm, mm or metres as a number")
    options.add_mesh_options(parser)
    options.add_config(parser, "sculpt")


def run(args: argparse.Namespace) -> None:
    check_mesh_output(args.out, args.heightmap)
    config = options.read_config(args, "sculpt")
    settings = options.read_settings(Settings, config)
    size, watch = _size(config.size or "100x200"), Stopwatch()
    settings.check_size(size)
    _check_options(args)
    if args.heightmap:
        heights = _heights(args)
        east, north = heights.extent
        size = (min(size[0], east), min(size[1], north)) if config.size else (east, north)
        try:
            settings.check_size(size)
        except InputError as error:
            raise InputError(f"{args.heightmap}: {error}, or take a corner with --size") from None

    from urbanjax.pretrained import AlisModel, FlowModel, RefinerModel, load_model
    from urbanjax.sculpt.fine import FINE_MODELS
    from urbanjax.sculpt.pipeline import (
        check_fine_model,
        default_fine_model,
        generate_heights,
        refiner_for,
        sculpt,
    )
    from urbanjax.sculpt.preview import preview

    # A model that the user names is loaded, or refused, before the long work.
    name = config.fine_model if settings.stage == "fine" else None
    fine = load_model(name, FINE_MODELS) if name else None
    if fine:
        check_fine_model(fine)
    added = {}
    if not args.heightmap:
        with watch("heights"):
            model = load_model(config.model, (FlowModel, AlisModel))
            named = {DEFAULT_REFINER: True, "none": False}.get(config.refiner)
            refiner = refiner_for(
                model, load_model(config.refiner, RefinerModel) if named is None else named
            )
            steering = config.density, config.direction
            heights = generate_heights(size, config.seed, model, *steering, refiner or False)
        added = {"model": isinstance(model, FlowModel), "refiner": refiner is not None}
    if settings.stage == "fine":
        name = name or default_fine_model(heights, settings)
        fine = fine or load_model(name, FINE_MODELS)
        added["fine_model"] = (fine.training or {}).get("config", {}).get(
            "recipe"
        ) == "normals_paired"
    pictures = []
    observe = None if settings.buildings else lambda tiles: pictures.append(preview(tiles))
    result = sculpt(heights, fine, settings, size, observe)
    if settings.buildings:
        pictures.append(preview([Clay(result.mesh.vertices, result.mesh.faces)]))
    source = (
        {"heightmap": args.heightmap}
        if args.heightmap
        else {key: config[key] for key in ("model", "refiner", "seed", "density", "direction")}
    )
    report = {"inputs": source | {"fine_model": name}, **result.report}
    report["additions"] = [key for key, on in added.items() if on] + report["additions"]
    report["seconds"] = watch.seconds | result.report["seconds"]
    write_results(args.out, result.mesh, pictures[0], report)


def sculpted_buildings(size: str, seed: int, style: str | None) -> Mesh:
    """A generated town for `city`, which fits planes to it and so needs no fine pass."""
    settings, sides = Settings("coarse", max_edge=1.0), _size(size)
    settings.check_size(sides)

    from urbanjax.pretrained import AlisModel, FlowModel, load_model
    from urbanjax.sculpt.pipeline import generate_heights, sculpt
    from urbanjax.urban.masses import mass_models

    model = load_model(style or DEFAULT_MODEL, (FlowModel, AlisModel))
    return mass_models(sculpt(generate_heights(sides, seed, model), None, settings, sides).mesh)


def _check_options(args: argparse.Namespace) -> None:
    """An option for another kind of input would silently do nothing."""
    for_mesh = list(options.mesh_options(args))
    if not args.heightmap:
        unused, remedy = ["pixel_size", "unit", "canopy", *for_mesh], "give --heightmap"
    elif named_like_a_mesh(Path(args.heightmap)):
        unused, remedy = ["unit", "canopy"], "give --heightmap a raster"
    else:
        unused, remedy = for_mesh, "give --heightmap a mesh"
    remedies = dict.fromkeys(unused, remedy)
    if args.heightmap:
        remedies |= dict.fromkeys(("density", "direction", "refiner"), "leave out --heightmap")
    for name, remedy in remedies.items():
        if getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')}: has nothing to describe; {remedy}")


def _heights(args: argparse.Namespace) -> HeightMap:
    from urbanjax.io.rasters import heights_of_mesh, load_heights

    if named_like_a_mesh(Path(args.heightmap)):
        return heights_of_mesh(args.heightmap, args.pixel_size, **options.mesh_options(args))
    return load_heights(
        args.heightmap, pixel_size=args.pixel_size, unit=args.unit, canopy=args.canopy
    )


def _size(text: str) -> tuple[float, float]:
    """Metres along x and y, from NORTHxEAST."""
    try:
        north, east = map(float, re.split("[xX×]", text))
    except ValueError:
        raise InputError(f"{text}: is no size; give metres, as in 100x1600") from None
    return east, north
