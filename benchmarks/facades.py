"""How real `detail`'s facades are, and whether their layouts copy a training facade.

    python benchmarks/facades.py CMP_FOLDER [--paper] [--picture FILE]

CMP_FOLDER holds `train/` and `test/`. The picture shows views over their nearest training photos.
"""

import argparse
from pathlib import Path

import numpy as np

from urbanjax import detail
from urbanjax.detail.facade_scores import cubes
from urbanjax.detail.settings import PAPER
from urbanjax.geometry.preview import contact_sheet
from urbanjax.io.images import load_image, save_image
from urbanjax.training import scores
from urbanjax.training.scores.facades import photo_squares, wall_views


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--paper", action="store_true", help="as `--config=detail:paper`")
    parser.add_argument("--picture")
    args = parser.parse_args()
    settings = detail.Settings(super_resolution=True, **(PAPER if args.paper else {}))
    made = detail.detail(cubes(24), settings=settings)
    views = list(wall_views(made.mesh, 48))
    ours, real = map(scores.dino_features, (views, photo_squares(args.folder / "test", 100)))
    found = scores.compare_features(ours, real)
    print(f"kd_dino {found['kd_dino']:.1f} ± {found['kd_dino_spread']:.1f}", made.report["counts"])
    if args.picture:
        photos = sorted((args.folder / "train").glob("*.jpg"))
        squares = [next(photo_squares([load_image(path)], 1)) for path in photos]
        known = scores.dino_features(squares)
        for name, features in (("Generated", ours), ("Test", real)):
            gaps = np.linalg.norm(features[:, None] - known, axis=-1).min(axis=1)
            print(f"{name}: least {gaps.min():.2f} and median {np.median(gaps):.2f} from training")
        nearest = [squares[index] for index in (ours @ known.T).argmax(axis=1)]
        rows = [row[start : start + 7] for start in (0, 7) for row in (views, nearest)]
        save_image(args.picture, contact_sheet(rows))


if __name__ == "__main__":
    main()
