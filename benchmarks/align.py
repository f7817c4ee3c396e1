"""Quality, time and memory of `urbanjax align`, beside Open3D's colour map optimiser.

    python benchmarks/align.py CASE [METHOD...] --out DIR

Each method runs as a command of its own, so times include start-up and compilation. The house and
the fountain are in ../shared; the peer needs the `bench` extra. DIR gets meshes, renders and
CASE.json.
"""

import argparse
import functools
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from align_captures import OCCLUDERS, Block, occluded
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal

from urbanjax.geometry.cameras import Pinhole, look_at
from urbanjax.geometry.preview import contact_sheet
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.io import load_mesh
from urbanjax.io.cameras import load_cameras
from urbanjax.io.cameras.nerfstudio import transforms_document
from urbanjax.io.files import write_json
from urbanjax.io.images import load_image, save_image
from urbanjax.pixels import to_signed
from urbanjax.pretrained.perceptual import lpips

SHARED = Path(__file__).resolve().parents[2] / "shared"
HOUSE, FOUNTAIN = SHARED / "reference/house", SHARED / "data/capture-fountain"
HOUSE_PEER = ["--subdivisions=6", "--metres=10"]
URBANJAX = [Path(sys.executable).with_name("urbanjax"), "align"]
BAKES = {
    "plain": ["--config.atlas.power=1", "--config.atlas.sharpen=0", "--config.fade_edges=false"],
    "sharp": ["--config.atlas.power=6", "--config.atlas.sharpen=0.7", "--config.fade_edges=true"],
}
METHODS = {
    "median": [sys.executable, Path(__file__).with_name("align_median.py")],
    "average": [*URBANJAX, "--config=align:average"],
    "paper": [*URBANJAX, "--config=align:paper"],
    "no-poses": [*URBANJAX, "--no-refine-poses", "--no-level-exposure"],
    "no-patches": [*URBANJAX, "--config.patches.scales=0"],
    "default": URBANJAX,
    "open3d": [sys.executable, Path(__file__).with_name("align_open3d.py")],
}
# A child inherits its parent's peak memory, so a small process in between does the measuring.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=sys.stderr)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss, used.ru_utime + used.ru_stime)"""


def run(method, mesh, cameras, images, stem, peer_options=(), options=()):
    """The method's mesh, ready to render, and what it cost."""
    peer = method == "open3d"
    out = Path(f"{stem}-{method}{'.ply' if peer else '.glb'}")
    command = [*METHODS[method], mesh, "--cameras", cameras, "--images", images, "--out", out]
    command += peer_options if peer else options
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    start = time.perf_counter()
    usage = subprocess.check_output([sys.executable, "-c", MEASURE, *command], env=environment)
    kilobytes, processor = map(float, usage.split())
    cost = {"seconds": time.perf_counter() - start, "processor_seconds": processor}
    cost["gigabytes"] = kilobytes * 1024 / 1e9
    return RayCaster(load_mesh(out)), cost


def compare(pictures, truths):
    a, b = np.array(pictures, np.float32), np.array(truths, np.float32)
    distance = float(lpips(to_signed(a), to_signed(b)).mean())
    return {"lpips": distance, "psnr": float(10 * np.log10(255**2 / np.mean((a - b) ** 2)))}


def house_views():
    """The left-out cameras of the house, each with its true picture."""
    for view in json.loads((HOUSE / "truth/cameras.json").read_text()):
        truth, pose = load_image(HOUSE / "truth" / view["image"]), np.eye(4)
        pose[:3, :3], pose[:3, 3] = view["R"], view["t"]
        (fx, _, cx), (_, fy, cy), _ = view["K"]
        yield Pinhole(pose, truth.shape[1], truth.shape[0], fx, fy, cx, cy), truth


def house_score(caster, views, picture):
    """The score of ../shared/reference/README.md."""
    pairs = [(render(caster, camera), truth) for camera, truth in views]
    renders, truths = np.array(pairs)[:, :, 32:208, 72:248].swapaxes(0, 1)
    save_image(picture, contact_sheet([truths, renders]))
    return compare(renders, truths)


def house(method, out, stem="house", images=HOUSE / "images"):
    inputs = HOUSE / "mesh.ply", HOUSE / "sparse", images
    caster, cost = run(method, *inputs, out / stem, HOUSE_PEER)
    return house_score(caster, house_views(), out / f"{stem}-{method}.png") | cost


def bakes(method, out):
    """The house again, with the method's aligned images blended by either bake."""
    if method in ("median", "open3d"):  # They have no aligned images, and one bake of their own.
        return house(method, out)
    mesh, folder, scores = HOUSE / "mesh.ply", out / f"aligned-{method}", {}
    inputs, options = (HOUSE / "sparse", HOUSE / "images"), ["--aligned", folder]
    caster, cost = run(method, mesh, *inputs, out / "house", options=options)
    for name, options in BAKES.items():
        baked = run("average", mesh, folder, folder, out / name, options=options)[0]
        scores[name] = house_score(baked, house_views(), out / f"{name}-{method}.png")["lpips"]
    return house_score(caster, house_views(), out / f"house-{method}.png") | cost | scores


def occluders(method, out):
    """The house, with something before it in every third photo."""
    rng = np.random.default_rng(1)
    for i, path in enumerate(sorted((HOUSE / "images").iterdir())):
        picture = load_image(path)
        picture = picture if i % 3 else occluded(picture, OCCLUDERS[i // 3 % 4], rng)
        save_image(out / "occluded" / path.name, picture)
    return house(method, out, "occluders", out / "occluded")


def exact(method, out):
    """Photos of the textured box itself, with their true poses: there is nothing to align."""
    if not (out / "house-default.glb").exists():
        house("default", out)
    scene, folder = RayCaster(load_mesh(out / "house-default.glb")), out / "exact"
    cameras = cameras_of(load_cameras(HOUSE / "sparse", HOUSE / "images"))
    for name, camera in cameras.items():
        save_image(folder / name, render(scene, camera, background=(200, 200, 200), samples=2))
    write_json(folder / "transforms.json", transforms_document(cameras, np.zeros(3)))
    caster, cost = run(method, HOUSE / "mesh.ply", folder, folder, folder, HOUSE_PEER)
    views = [(camera, render(scene, camera, samples=2)) for camera, _ in house_views()]
    return house_score(caster, views, out / f"exact-{method}.png") | cost


def fountain_cameras():
    return cameras_of(load_cameras(FOUNTAIN / "trajectory.log", FOUNTAIN / "images"))


def cameras_of(capture):
    cameras = {}
    for shot in capture.shots:
        lens, pose = shot.lens, capture.convention.pose(shot.matrix, np.zeros(3))
        focus = lens.fx, lens.fy, lens.cx, lens.cy
        cameras[shot.photo.name] = Pinhole(pose, lens.width, lens.height, *focus)
    return cameras


def fountain(method, out):
    """All 33 views, and a close look at the mosaic."""
    inputs = FOUNTAIN / "mesh.ply", FOUNTAIN / "trajectory.log", FOUNTAIN / "images"
    caster, cost = run(method, *inputs, out / "fountain", ["--subdivisions=2"])
    camera = fountain_cameras()["00013.jpg"].resized(960, 720)
    save_image(out / f"fountain-{method}.png", render(caster, camera))
    return cost


def left_out(method, out):
    """Textures from 28 views of the fountain, scored on the other five."""
    cameras = fountain_cameras()
    tests = {name: cameras.pop(name) for name in list(cameras)[2::7]}
    write_json(out / "left-out-cameras.json", transforms_document(cameras, np.zeros(3)))
    inputs = FOUNTAIN / "mesh.ply", out / "left-out-cameras.json", FOUNTAIN / "images"
    caster, cost = run(method, *inputs, out / "left-out", ["--subdivisions=2"])
    rough, pairs = RayCaster(load_mesh(FOUNTAIN / "mesh.ply")), []
    for name, camera in tests.items():
        photo, covered = load_image(FOUNTAIN / "images" / name), rough.cast(*camera.rays()).found
        pairs += registered_tiles(render(caster, camera), photo, covered)
    tiles, truths = zip(*pairs, strict=True)
    save_image(out / f"left-out-{method}.png", contact_sheet([truths[::4], tiles[::4]]))
    return compare(tiles, truths) | {"tiles": len(tiles)} | cost


def registered_tiles(rendered, photo, covered, size=96, reach=16):
    """Tiles of the photo, each with the shifted tile of the render that differs least.

    The poses of the photos left out are as rough as the others, hence the shifts.
    """
    for top in range(reach, len(photo) - size - reach + 1, size):
        for left in range(reach, photo.shape[1] - size - reach + 1, size):
            around = np.s_[top - reach : top + size + reach, left - reach : left + size + reach]
            if not covered[around].all():
                continue
            tile, area = photo[top : top + size, left : left + size], rendered[around]
            grey, wanted = area.mean(axis=-1), tile.mean(axis=-1)
            spread = sliding_window_view(grey, (size, size)).var(axis=(2, 3))
            alike = signal.correlate(grey, wanted - wanted.mean(), "valid") / size**2
            y, x = np.unravel_index(np.argmin(spread - 2 * alike), spread.shape)
            yield area[y : y + size, x : x + size], tile


def large(method, out, count=100):
    """Photos of 4000 x 3000 pixels, on a million faces.

    `fine` is how well the finest detail of a wall correlates with the truth, and `fine_1280` the
    same for a photo of that wall at 1,280 pixels, taken square on.
    """
    block, folder = Block(), out / f"large-{count}"
    if not (folder / "transforms.json").exists():
        block.save(folder, count, 1_000_000, (4000, 3000))
    caster, cost = run(method, folder / "mesh.ply", folder, folder, folder, ["--subdivisions=0"])
    photo = Pinhole.from_fov(look_at((32, 0, 8), (0, 0, 8)), 4000, 3000, 60)
    crop = photo.replace(width=512, height=512, cx=256.0, cy=256.0)
    reduced = block.photograph(photo).resize((1280, 960), 1).resize((4000, 3000), 1)
    pictures = [np.asarray(block.photograph(crop)), render(caster, crop)]
    pictures.append(np.asarray(reduced)[1244:1756, 1744:2256])
    save_image(out / f"large-{count}-{method}.png", contact_sheet([pictures]))
    truth, *others = (x[..., 1] - ndimage.gaussian_filter(x[..., 1] * 1.0, 1.2) for x in pictures)
    # Poses that agree with each other may still move a whole wall by a few pixels.
    inner = truth[16:-16, 16:-16]
    fine = [signal.correlate(x, inner, "valid").max() / inner.size / x.std() for x in others]
    return dict(zip(("fine", "fine_1280"), fine / inner.std(), strict=True)) | cost


CASES = {
    "house": house,
    "bakes": bakes,
    "occluders": occluders,
    "exact": exact,
    "fountain": fountain,
    "left-out": left_out,
    "large": large,
    "large-25": functools.partial(large, count=25),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=CASES)
    parser.add_argument("methods", nargs="*", default=list(METHODS), help=", ".join(METHODS))
    parser.add_argument("--out", type=Path, required=True)
    args = parser.parse_args()
    if unknown := set(args.methods) - set(METHODS):
        parser.error(f"no method {unknown.pop()}; choose from {', '.join(METHODS)}")
    args.out.mkdir(parents=True, exist_ok=True)
    results = {}
    for method in args.methods:
        results[method] = CASES[args.case](method, args.out)
        figures = (f"{name} {value:.3f}" for name, value in results[method].items())
        print(f"{args.case} {method}:", ", ".join(figures), flush=True)
        write_json(args.out / f"{args.case}.json", results)


if __name__ == "__main__":
    main()
