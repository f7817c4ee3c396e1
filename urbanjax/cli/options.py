"""Options that several verbs share."""

import argparse

from urbanjax.geometry.mesh import Mesh
from urbanjax.io import load_mesh


def add_mesh(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mesh", help="an OBJ, PLY, GLB or CityJSON file")
    parser.add_argument("--up", choices=["y", "z"], help="the file's up axis (default: by format)")
    parser.add_argument("--lod", help="CityJSON's level of detail (default: the highest)")


def read_mesh(args: argparse.Namespace) -> Mesh:
    return load_mesh(args.mesh, lod=args.lod, up=args.up)
