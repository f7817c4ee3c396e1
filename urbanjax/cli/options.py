"""Options that several verbs share."""

import argparse
from typing import Any

from urbanjax.errors import InputError
from urbanjax.geometry.mesh import Mesh
from urbanjax.io import load_mesh

OUTPUT_HELP = "a .glb, .obj, .ply or .city.json file"


def add_mesh(parser: argparse.ArgumentParser) -> None:
    """The argument `mesh`, and the options for reading it."""
    parser.add_argument("mesh", help="OBJ, PLY, glTF, CityJSON, CityGML, GeoJSON or OSM XML")
    add_mesh_options(parser)


def add_mesh_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the mesh").add_argument
    add("--lod", help="a city model's level of detail (default: the highest)")
    add("--up", type=str.lower, choices=["y", "z"], help="its up axis (default: by format)")
    add("--scale", type=float, help="metres in one of its units (default: by its CRS, or 1)")
    add("--crs", help="its CRS, as in EPSG:28992, if it names none or a wrong one")
    add("--region", nargs="+", metavar="N", help="keep WEST SOUTH EAST NORTH: metres or degrees")


def mesh_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `load_mesh`."""
    options = {name: getattr(args, name, None) for name in ("lod", "up", "scale", "crs", "region")}
    if words := options["region"]:
        text = " ".join(words)
        try:
            options["region"] = [float(number) for number in text.replace(",", " ").split()]
        except ValueError:
            raise InputError(f"--region {text}: is no box; give WEST SOUTH EAST NORTH") from None
    return options


def read_mesh(args: argparse.Namespace) -> Mesh:
    return load_mesh(args.mesh, **mesh_options(args))
