"""Each paper's main claims at a reduced size, with a verdict on each. See docs/claims.md.

    python benchmarks/claims.py PAPER DATA --out DIR [--seeds N]

DATA holds the data sets of docs/data.md. DIR gets the trials and PAPER.md. The same command skips
finished trials, so it also resumes, and adds seeds.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import align as align_benchmark
import numpy as np
from scipy import ndimage

from urbanjax.cli.main import main as urbanjax
from urbanjax.data.sites import scoring_sites
from urbanjax.geometry.rays import RayCaster
from urbanjax.io import load_mesh
from urbanjax.training.sweeps import grid, named, runner, scored, tables
from urbanjax.training.sweeps.plans import Sweep
from urbanjax.training.sweeps.trials import find_sweep, plan_trials
from urbanjax.training.sweeps.verdicts import UNRESOLVED, judge

HIGHER_IS_BETTER = ("psnr", "ssim")
# Differences under these are no finding. `kd_dino` brings its own, which is twice its spread.
NOISE = {"lpips": 0.002}


class Paper(NamedTuple):
    """`run` gives one seed's scores by row.

    Each of `claims` is a row, the row that it is said to beat, and the score. Both must first beat
    `baseline`, in that score and in the first of `scores`.
    """

    run: object
    baseline: str
    scores: tuple
    claims: tuple


def finish(spec, sweep, folder, seed, overrides=None, arguments=()):
    """Runs what is left of one seed of a sweep. Returns each variant's scores and `folder`."""
    arguments = list(map(str, arguments))
    trials = plan_trials(spec, sweep * grid({"seed": [seed]}), folder, overrides or {}, arguments)
    runner.run_here([trial for trial in trials if trial.result()["status"] != "done"])
    rows = tables.collect(trials)
    if open_ := [row for row in rows if row["status"] != "done"]:
        raise SystemExit(f"{open_[0]['folder']}: is {open_[0]['status']}; see its log.txt")
    return {row["variant"]: row for row in rows}


def part(row, suffix):
    """The scores of a baseline or a stage, which `evaluate` reports under a suffix."""
    return {key.removesuffix(suffix): value for key, value in row.items() if key.endswith(suffix)}


def texture(data, out, seed):
    variants = find_sweep("put:reduced", "blends").variants
    photos = {"data.photos": data / "pano-amsterdam"}
    flags = "--paper", "--count", 64
    rows = {}
    for variant, blends in zip(
        variants, (["weighted"], ["none", "average", "weighted"]), strict=True
    ):
        sweep = Sweep((variant,)) * scored("--blend", blends)
        rows |= finish("put:reduced", sweep, out, seed, photos, flags)
    rows = {name.replace(" --blend=", ", "): row for name, row in rows.items()}
    # Of the two untextured renders, each score takes the one that is harder to beat.
    grey, white = (part(rows["PUT, weighted"], suffix) for suffix in ("_grey", "_white"))
    return {"untextured": {key: min(x, white.get(key, x)) for key, x in grey.items()}} | rows


def repair(data, out, seed):
    facades = {"data.facades": data / "cmp-facade/train"}
    rows = finish("sean:reduced", find_sweep("sean:reduced", "ablation"), out, seed, facades)
    return {"mean colours": part(rows["both"], "_mean_colours")} | rows


def detail(data, out, seed):
    facades, model = {"data.facades": data / "cmp-facade/train"}, out / f"layouts-{seed}"
    if not model.exists():
        first = named({"window_layouts": {}})
        rows = finish("bicycle:reduced,window_layouts", first, out, seed, facades)
        urbanjax(["export", rows["window_layouts"]["folder"], "--out", str(model)])
    sweep = find_sweep("bicycle:reduced", "baselines")
    rows = finish("bicycle:reduced", sweep, out, seed, facades | {"partner": model})
    return {"mean colour": part(rows["Pix2Pix"], "_mean_colour")} | rows


def sculpt(data, out, seed):
    heights = {"data.heights": data / "heights-utrecht", "data.held_out": "135000_457000"}
    site, noise = data / "heights-utrecht/train/utrecht_135000_457000.tif", out / "noise.asc"
    if not noise.exists():
        save_noise(site, noise)
    sweep, flags = find_sweep("alis:reduced", "ablation"), ("--paper", "--side", 200)
    rows = finish("alis:reduced", sweep, out, seed, heights, flags)
    flags += ("--baseline", noise)
    stages = finish("normals:reduced", named({"fine": {}}), out, seed, heights, flags)["fine"]
    return {
        "smooth noise": part(stages, "_baseline"),
        "ALIS": part(rows["model.coordconv=False"], "_coarse"),
        "ALIS with CoordConv": part(rows["model.coordconv=True"], "_coarse"),
        "coarse": part(stages, "_coarse"),
        "fine": part(stages, "_fine"),
    }


def save_noise(site, path, side=400):
    """Noise in cells of 0.5 m, blurred over 5 m, with the heights of the site in its own order."""
    rng, real = np.random.default_rng(0), scoring_sites(str(site)).load("validation")[0].above
    field = ndimage.gaussian_filter(rng.normal(size=(side, side)), 10)
    heights = np.sort(rng.choice(np.nan_to_num(real.heights).ravel(), side * side))
    header = f"ncols {side}\nnrows {side}\nxllcorner 0\nyllcorner 0\ncellsize 0.5"
    ranks = field.ravel().argsort().argsort().reshape(side, side)
    np.savetxt(path, heights[ranks], "%.2f", header=header, comments="")


def align(data, out, seed):
    house = align_benchmark.HOUSE
    inputs = house / "mesh.ply", "--cameras", house / "sparse", "--images", house / "images"
    one_scale = Sweep(find_sweep("align:reduced", "scales").variants[:1])
    sweep = named({"average": {"patches.scales": 0}}) + find_sweep("align:reduced", "terms")
    return {
        name: align_benchmark.house_score(
            RayCaster(load_mesh(Path(row["folder"]) / "mesh.glb")),
            align_benchmark.house_views(),
            Path(row["folder"]) / "renders.png",
        )
        for name, row in finish("align:reduced", sweep + one_scale, out, seed, {}, inputs).items()
    }


PAPERS = {
    "texture": Paper(
        texture,
        "untextured",
        ("fd_vgg_crop", "kd_dino", "view_disagreement"),
        (
            ("PUT, weighted", "CUT, weighted", "fd_vgg_crop"),
            ("PUT, weighted", "CUT, weighted", "kd_dino"),
            ("PUT, weighted", "CUT, weighted", "view_disagreement"),
            ("PUT, weighted", "PUT, none", "fd_vgg_crop"),
            ("PUT, weighted", "PUT, average", "fd_vgg_crop"),
        ),
    ),
    "repair": Paper(
        repair,
        "mean colours",
        ("lpips", "psnr", "ssim", "kd_dino"),
        tuple(
            (favoured, "neither", score)
            for favoured in ("no regularity", "no detail", "both")
            for score in ("lpips", "psnr", "ssim")
        ),
    ),
    "detail": Paper(
        detail,
        "mean colour",
        ("kd_dino", "fd_vgg", "recall"),
        (("FrankenGAN", "Pix2Pix", "kd_dino"), ("FrankenGAN", "BicycleGAN", "kd_dino")),
    ),
    "sculpt": Paper(
        sculpt,
        "smooth noise",
        ("fd_vgg", "lpips", "kd_dino", "flat_walls", "flat_roofs"),
        (
            ("ALIS with CoordConv", "ALIS", "kd_dino"),
            ("fine", "coarse", "fd_vgg"),
            ("fine", "coarse", "lpips"),
            ("fine", "coarse", "kd_dino"),
        ),
    ),
    "align": Paper(
        align,
        "average",
        ("lpips", "psnr"),
        tuple(
            ("both", rival, "lpips")
            for rival in ("average", "similarity only", "consistency only", "one scale")
        ),
    ),
}


def report(paper, seeds, trained):
    """Markdown tables of the scores and the verdicts. `seeds` has the rows of each seed."""
    values = defaultdict(list)
    for rows in seeds:
        for name, row in rows.items():
            for score, value in row.items():
                values[name, score].append(value)

    def costs(row, score):
        return np.array(values[row, score]) * (-1 if score in HIGHER_IS_BETTER else 1)

    def beats_baseline(row, score):
        known = [x for x in (paper.scores[0], score) if trained and values[paper.baseline, x]]
        return all((costs(row, x) < costs(paper.baseline, x)).all() for x in known)

    def verdict(favoured, rival, score):
        noise = NOISE.get(score) or 2 * max(values[rival, f"{score}_spread"], default=0)
        found = judge(costs(favoured, score), costs(rival, score), noise)
        failed = [name for name in (favoured, rival) if not beats_baseline(name, score)]
        word = f"{UNRESOLVED}: {failed[0]} is no better than trivial" if failed else found.word
        return f"{found.gain:.3g}", f"{found.p:.3f}", word

    scores = [
        [name, *(", ".join(f"{x:.4g}" for x in values[name, score]) for score in paper.scores)]
        for name in seeds[0]
    ]
    claims = [[f"{a} beats {b}", score, *verdict(a, b, score)] for a, b, score in paper.claims]
    header = "Claim", "Score", "Gain", "p", "Verdict"
    return f"{table(('Row', *paper.scores), scores)}\n{table(header, claims)}"


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("paper", choices=PAPERS, help="by the verb that implements it")
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=2)
    args = parser.parse_args()
    if args.seeds < 1:
        parser.error("--seeds: give 1 or more")
    paper, folder = PAPERS[args.paper], args.out / args.paper
    folder.mkdir(parents=True, exist_ok=True)
    seeds = [paper.run(args.data, folder, seed) for seed in range(args.seeds)]
    text = report(paper, seeds, trained=args.paper != "align")
    (args.out / f"{args.paper}.md").write_text(text)
    print(text, end="")


if __name__ == "__main__":
    main()
