"""Detail and texture a small procedural district with the shipped models."""

import argparse
from pathlib import Path

from urbanjax.cli.outputs import write_results
from urbanjax.io import check_mesh_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, help="the folder for city.glb and its preview")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives another town")


def run(args: argparse.Namespace) -> None:
    out = Path(args.out) / "city.glb"
    check_mesh_output(out)

    from urbanjax.city import finish_city, procedural_district
    from urbanjax.detail import Settings, load_styles
    from urbanjax.detail.preview import preview
    from urbanjax.detail.styles import AMSTERDAM

    settings = Settings(args.seed, super_resolution=True)
    made = finish_city(*procedural_district(args.seed), load_styles(AMSTERDAM), settings)
    write_results(out, made.mesh, preview(made.mesh, made.views), made.report)
