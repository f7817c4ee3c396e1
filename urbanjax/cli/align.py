"""Texture a rough mesh sharply from photos with rough poses."""

import argparse
import contextlib
import dataclasses
import os
from pathlib import Path

from urbanjax.cli import options
from urbanjax.errors import InputError
from urbanjax.threads import cores

_CPU_DEVICES = 8
_FLAGS = {  # Those whose key in the config has another name.
    "key_frames": "key_frame_gap",
    "texel_size": "atlas.texel_size",
    "refine_lenses": "poses.lenses",
    "keep_uvs": "atlas.keep_uvs",
    "unseen_colour": "atlas.unseen_colour",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("mesh", type=Path, metavar="MESH")
    add("--cameras", type=Path, required=True, help="a COLMAP model or other camera file")
    add("--images", type=Path, required=True, metavar="DIR", help="the photos")
    add("--out", type=Path, required=True, metavar="FILE", help=options.OUTPUT_HELP)
    options.add_config(parser, "align")
    options.add_mesh_options(parser)

    add = parser.add_argument_group("reading the capture").add_argument
    add("--intrinsics", type=Path, metavar="JSON", help="Open3D's (default: beside the .log)")
    add("--masks", type=Path, metavar="DIR", help="named like the photos; black is ignored")
    add("--key-frames", metavar="GAP", help="of a video, keep sharp frames GAP to 2 GAP apart")
    add("--poses", choices=("world-to-camera", "camera-to-world"), help="default: the format's")
    add("--axes", choices=("opencv", "opengl"), help="default: the format's")
    add("--world-up", choices=("z", "y", "-y"), help="the cameras' axis that is up in the mesh")

    add = parser.add_argument_group("method").add_argument
    switch = argparse.BooleanOptionalAction
    add("--refine-poses", action=switch, help="default: on")
    add("--level-exposure", action=switch, help="default: on")
    add("--refine-lenses", **options.ON, help="also refine focal length and distortion")
    add("--reject-outliers", action=switch, help="leave out cars, trees and people (default: on)")
    add("--two-sided", **options.ON, help="texture faces from behind too")

    add = parser.add_argument_group("editing").add_argument
    drawn: dict = {"nargs": 2, "action": "append", "default": [], "metavar": ("PHOTO", "MASK")}
    add("--fill", **drawn, help="remove what is white in MASK, drawn over PHOTO")
    add("--reshuffle", **drawn, help="copy what is red in MASK to where it is yellow")
    add("--camouflage", action="store_true", help="hide MESH, which is not in the photos")

    add = parser.add_argument_group("output").add_argument
    add("--texel-size", metavar="METRES", help="default: from the photos' resolution")
    add("--keep-uvs", **options.ON, help="bake into the mesh's own UVs")
    add("--unseen-colour", metavar="R,G,B", help="default: fill from the surroundings")
    add("--unseen-masks", type=Path, metavar="DIR", help="write where the atlas is unseen")
    add("--aligned", type=Path, metavar="DIR", help="write the aligned images and their cameras")
    add("--outlier-masks", type=Path, metavar="DIR", help="write what is left out of each photo")
    add("--overlay", type=Path, metavar="PNG", help="first draw the mesh over some photos")


def run(args: argparse.Namespace) -> None:
    _use_all_cores()
    from urbanjax.align import align, check_cameras, pictures, read_views
    from urbanjax.align.checks import choose_world
    from urbanjax.align.edits import read_edits
    from urbanjax.align.settings import check_config
    from urbanjax.cli.outputs import write_results
    from urbanjax.geometry.rays import RayCaster
    from urbanjax.io import check_mesh_output, load_mesh
    from urbanjax.io.cameras import load_cameras
    from urbanjax.io.images import save_image
    from urbanjax.io.readers import default_up

    check_mesh_output(args.out, args.mesh)
    _check_arguments(args)
    config = options.read_config(args, "align", "camouflage" if args.camouflage else "fast", _FLAGS)
    check_config(config)

    # The cameras share the file's unit, so its CRS must not move the mesh away from them.
    scale = 1.0 if args.scale is None else args.scale
    reading = options.mesh_options(args)
    reading["scale"] = scale
    mesh = load_mesh(args.mesh, **reading)
    capture = load_cameras(args.cameras, args.images, args.intrinsics, args.masks).scaled(scale)
    stated = {key: value for key in ("poses", "axes", "world_up") if (value := getattr(args, key))}
    capture = capture._replace(convention=dataclasses.replace(capture.convention, **stated))
    views, caster = read_views(mesh, capture, config), RayCaster(mesh)
    up = args.up or default_up(args.mesh)
    capture, views = choose_world(caster, views, capture, up == "y" and not args.world_up)
    edits = [
        edit
        for reshuffle, drawings in ((False, args.fill), (True, args.reshuffle))
        for photo, drawing in drawings
        for edit in read_edits(views, photo, Path(drawing), reshuffle)
    ]
    if args.overlay:
        save_image(args.overlay, pictures.overlay(caster, views))
    score = check_cameras(caster, views, capture) if config.check else None

    result = align(mesh, views, config, edits)
    inputs = {"photos": len(capture.shots), **dataclasses.asdict(capture.convention)}
    report = {**inputs, "agreement": score, **result.report}
    write_results(args.out, result.mesh, pictures.preview(result, views), report)
    if args.aligned:
        pictures.save_aligned(args.aligned, result.views, mesh, config.max_side)
    if args.outlier_masks:
        pictures.save_left_out(args.outlier_masks, result)
    if args.unseen_masks:
        pictures.save_unseen(args.unseen_masks, result)


def _check_arguments(args: argparse.Namespace) -> None:
    from urbanjax.io.files import check_writable

    if (args.seed or 0) < 0:
        raise InputError(f"--seed {args.seed}: is negative; give 0 or more")
    if args.camouflage and args.config:
        raise InputError("--camouflage is a config of its own; drop --config, or --camouflage")
    for folder in filter(None, (args.aligned, args.unseen_masks, args.outlier_masks)):
        check_writable(folder / "transforms.json")
        inputs = [path.resolve() for path in (args.images, args.cameras, args.masks) if path]
        if any(path.is_relative_to(folder.resolve()) for path in inputs):
            raise InputError(f"{folder}: holds inputs, which could be overwritten; name another")


def _use_all_cores() -> None:
    """Makes each CPU core a device, since views run in parallel better than their pixels do."""
    import jax

    if jax.config.values["jax_num_cpu_devices"] < 0 and "device_count" not in os.getenv(
        "XLA_FLAGS", ""
    ):
        with contextlib.suppress(RuntimeError):  # JAX is running already.
            jax.config.update("jax_num_cpu_devices", min(cores(), _CPU_DEVICES))
