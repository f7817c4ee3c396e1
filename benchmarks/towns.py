"""How real the sculpted towns are, at each stage, and how long they take.

python benchmarks/towns.py HEIGHTS [--style NAME] [--stages coarse fine flattened] [--picture FILE]

HEIGHTS is a folder of real height maps, such as Utrecht's test tiles.
"""

import argparse
import dataclasses
import time

import numpy as np
from PIL import Image
from scipy import ndimage

import urbanjax
from urbanjax.geometry.preview import contact_sheet
from urbanjax.sculpt import Settings, generate_heights, sculpt
from urbanjax.sculpt.evaluation import upright_share
from urbanjax.sculpt.settings import PAPER
from urbanjax.training.scores.towns import pitched_share, score_town, shade, town_squares
from urbanjax.urban.heightmaps import from_mesh

STAGES = {
    "coarse": Settings("coarse"),
    "coarse-flattened": Settings(yaws=()),
    "fine": Settings(iron=0),
    "flattened": Settings(),
    "paper": Settings(**PAPER),  # With `--style alis_wide`, this is `--config=sculpt:paper`.
}


class Median:
    """A trivial fine model: the median of the normals in squares of so many pixels."""

    panoramic, channels = None, 3

    def __init__(self, side):
        self.side = side

    def __call__(self, pictures):
        return ndimage.median_filter(pictures, self.side, axes=(1, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("real")
    parser.add_argument("--style", default="town")
    parser.add_argument("--no-refiner", action="store_true")
    parser.add_argument("--median", type=int, help="pixels of a filter, in place of the fine model")
    parser.add_argument("--max-edge", type=float, default=0.5)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=list(STAGES)[:-1])
    parser.add_argument("--side", type=float, default=400)
    parser.add_argument("--picture", help="a real square, then the same square of each stage")
    args = parser.parse_args()
    size, model, rows = (args.side, args.side), urbanjax.load_model(args.style), []
    print("| Seed | Stage | `kd_dino` | Upright | Pitched | Processor seconds |")
    for seed in args.seeds:
        start = time.process_time()
        heights = generate_heights(size, seed, model, refiner=not args.no_refiner)
        drawing = time.process_time() - start
        rows.append([shade(max(town_squares(args.real, 12, seed), key=pitched_share))])
        for stage in args.stages:
            start = time.process_time()
            settings = dataclasses.replace(STAGES[stage], max_edge=args.max_edge)
            mesh = sculpt(heights, args.median and Median(args.median), settings, size).mesh
            seconds = drawing + time.process_time() - start
            above = from_mesh(mesh, 0.5)
            found = score_town(above, args.real)
            print(
                f"| {seed} | {stage} | {found['kd_dino']:.1f} ± {found['kd_dino_spread']:.1f} "
                f"| {upright_share(mesh):.0%} | {found['pitched']:.0%} | {seconds:.0f} |",
                flush=True,
            )
            rows[-1].append(shade(above.window(np.divide(size, 2), 224, 0.5)))
    if args.picture:
        Image.fromarray(contact_sheet(rows)).save(args.picture, quality=88)


if __name__ == "__main__":
    main()
