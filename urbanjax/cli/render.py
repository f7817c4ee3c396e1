"""Render a mesh to a picture."""

import argparse
import math
import re
from typing import Any

import numpy as np

from urbanjax.cli import options
from urbanjax.errors import InputError
from urbanjax.io.files import check_writable
from urbanjax.io.images import save_image
from urbanjax.progress import log


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d*)[xX]([1-9]\d*)", text)):
        raise argparse.ArgumentTypeError("give WIDTHxHEIGHT, as in 1280x640")
    if int(match[1]) * int(match[2]) > 4096**2:
        raise argparse.ArgumentTypeError("give at most 4096x4096 pixels")
    return int(match[1]), int(match[2])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_mesh(parser)
    add = parser.add_argument
    xyz: dict[str, Any] = {"type": float, "nargs": 3, "metavar": ("X", "Y", "Z")}
    add("--out", required=True, help="a .png or .jpg file")
    add("--camera", choices=["pinhole", "orthographic", "panorama"], default="pinhole")
    add("--size", type=_size, default=(1280, 640), help="pixels (default: 1280x640)")
    add("--eye", **xyz, help="in absolute metres, Z up (default: outside, seeing it all)")
    add("--target", **xyz, help="what to look at from --eye (default: the middle)")
    add("--azimuth", type=float, default=210, help="degrees from north, without --eye")
    add("--elevation", type=float, default=35, help="degrees over the horizon, without --eye")
    add("--fov", type=float, default=70, help="horizontal degrees of a pinhole at --eye")
    add("--unlit", action="store_true", help="plain colours, without sky and sun")


def run(args: argparse.Namespace) -> None:
    from urbanjax.geometry.cameras import Camera, Equirectangular, Orthographic, Pinhole, look_at
    from urbanjax.geometry.preview import overview
    from urbanjax.geometry.rays import RayCaster
    from urbanjax.geometry.render import SKY, render

    if not 0 < args.fov < 180:
        raise InputError(f"--fov is {args.fov}; give between 0 and 180 degrees")
    if args.eye is None and (args.target or args.camera == "panorama"):
        raise InputError("--target and panoramas need a place to look from; add --eye X Y Z")
    check_writable(args.out)
    mesh = options.read_mesh(args)
    width, height = args.size
    camera: Camera = overview(mesh, width, height, args.azimuth, args.elevation)
    if args.eye:
        eye = args.eye - mesh.origin
        target = args.target - mesh.origin if args.target else mesh.bounds.mean(axis=0)
        if args.camera == "panorama":  # Level, and facing north if the target gives no bearing.
            target = np.array([target[0], target[1] + 1e-6, eye[2]])
        if not 0 < np.linalg.norm(target - eye) < math.inf:
            raise InputError("--eye and --target give no direction; move one of them")
        camera = Pinhole.from_fov(look_at(eye, target), width, height, args.fov)
    if args.camera == "panorama":
        camera = Equirectangular(camera.pose, width, height)
    elif args.camera == "orthographic":
        metres, _ = Orthographic(camera.pose, 0, 0, 1.0).project(mesh.triangles)
        pixel_size = 2.05 * float(np.abs(metres / (width, height)).max())
        camera = Orthographic(camera.pose, width, height, max(pixel_size, 1e-9))
    samples = 2 if width * height <= 2**21 else 1
    picture = render(RayCaster(mesh), camera, lit=not args.unlit, background=SKY, samples=samples)
    save_image(args.out, picture)
    log.info("Wrote %s", args.out)
