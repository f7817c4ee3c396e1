"""Texture a procedural street with the shipped model."""

import argparse
from pathlib import Path

from urbanjax.cli.outputs import write_results
from urbanjax.io import check_mesh_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, help="the folder for city.glb and its preview")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another street")


def run(args: argparse.Namespace) -> None:
    out = Path(args.out) / "city.glb"
    check_mesh_output(out)

    from urbanjax.geometry.procedural import generate_city
    from urbanjax.texture import Settings, texture
    from urbanjax.texture.preview import preview

    city = generate_city(args.seed % 2**32, blocks=(2, 2))
    result = texture(city.mesh, city.streets, settings=Settings(seed=args.seed))
    write_results(out, result.mesh, preview(result.mesh, result.viewpoints), result.report)
