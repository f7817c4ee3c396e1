"""Make a finished city from a city model, an OSM extract, or nothing."""

import argparse
import contextlib

from urbanjax.cli import options
from urbanjax.cli.detail import add_style_options, read_style_options
from urbanjax.cli.outputs import write_results
from urbanjax.errors import InputError
from urbanjax.io import check_mesh_output, load_streets
from urbanjax.io.compression import format_suffix


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mesh", nargs="?", metavar="INPUT", help="any mesh or OSM XML (default: procedural)")
    add("--out", required=True, help=options.OUTPUT_HELP)
    add("--streets", help="GeoJSON or OSM centre lines (default: the input's, or found)")
    add("--blocks", type=int, choices=range(2, 11), default=2, metavar="N", help="without INPUT")
    add("--viewpoints", type=int, default=100, help="that paint the ground (default: 100)")
    add_style_options(parser)
    options.add_mesh_options(parser)


def run(args: argparse.Namespace) -> None:
    check_mesh_output(args.out, args.mesh)
    if args.mesh:
        mesh = options.read_mesh(args)
        streets = load_streets(args.streets, mesh) if args.streets else None

    from urbanjax.city import finish_city, procedural_district
    from urbanjax.detail.preview import preview

    if not args.mesh:
        mesh, streets = procedural_district(args.seed, (args.blocks, args.blocks))
    elif not args.streets and format_suffix(args.mesh) in (".osm", ".xml", ".geojson"):
        with contextlib.suppress(InputError):  # It may hold buildings alone.
            streets = load_streets(args.mesh, mesh)
    looks = read_style_options(args)
    try:
        made = finish_city(mesh, streets, *looks, args.viewpoints)
    except InputError as error:
        raise InputError(f"{args.mesh or 'the procedural city'}: {error}") from None
    inputs = {name: getattr(args, name) for name in ("mesh", "streets", "style", "model")}
    picture = preview(made.mesh, made.views)
    write_results(args.out, made.mesh, picture, {"inputs": inputs, **made.report})
