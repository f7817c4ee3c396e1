"""Texture a city model in the style of street panoramas."""

import argparse

from urbanjax.cli import options
from urbanjax.cli.outputs import write_results
from urbanjax.errors import InputError
from urbanjax.io import check_mesh_output, load_streets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mesh(parser)
    add = parser.add_argument
    add("--out", required=True, help=options.OUTPUT_HELP)
    add("--streets", help="GeoJSON or OSM centre lines (default: found in the free space)")
    add("--model", "--style", help="amsterdam (default), france, put, or a model folder")
    add("--blend", choices=["weighted", "average", "none"], help="(default: weighted)")
    add("--spacing", type=float, help="metres between viewpoints (default: 5)")
    add("--eye-height", type=float, help="metres over the ground (default: 2.5)")
    add("--reach", type=float, help="metres that a viewpoint paints (default: 40)")
    add("--lowest-angle", type=float, help="degrees used under the horizon (default: 45)")
    add("--texel-size", type=float, help="metres (default: 0.033 along the route, or more)")
    add("--page-size", type=int, help="texels along an atlas page (default: 2048)")
    add("--keep-uvs", **options.ON, help="paint into the mesh's own UVs")
    add("--keep-textures", **options.ON, help="paint only the faces that have none")
    add("--most-viewpoints", type=int, metavar="N", help="thin them out to so many")
    add("--no-sketch", dest="sketch", **options.OFF, help="leave blank walls blank")
    add("--no-calibrate", dest="calibrate", **options.OFF, help="normalise views apart")
    add("--no-grain", dest="grain", **options.OFF, help="add no bricks, tiles or paving")
    add("--bricks", help="a model folder that paints bricks (default: the shipped one)")
    options.add_config(parser, "texture")


def run(args: argparse.Namespace) -> None:
    check_mesh_output(args.out, args.mesh)
    mesh = options.read_mesh(args)
    streets = load_streets(args.streets, mesh) if args.streets else None

    from urbanjax.pretrained import BrickModel, CutModel, PainterModel, load_model
    from urbanjax.texture import Settings, texture
    from urbanjax.texture.pipeline import NoViewpoints
    from urbanjax.texture.preview import preview

    config = options.read_config(args, "texture")
    settings = options.read_settings(Settings, config)
    name = config.model or settings.default_model
    model = load_model(name, (CutModel, PainterModel))
    if settings.bricks:  # Here, or its fault would be laid on the mesh.
        load_model(settings.bricks, BrickModel)
    try:
        result = texture(mesh, streets, model, settings)
    except InputError as error:
        culprit = args.streets if isinstance(error, NoViewpoints) and args.streets else args.mesh
        raise InputError(f"{culprit}: {error}") from None
    inputs = {"mesh": args.mesh, "streets": args.streets, "model": name}
    picture = preview(result.mesh, result.viewpoints)
    write_results(args.out, result.mesh, picture, {"inputs": inputs, **result.report})
