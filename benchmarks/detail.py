"""How well a picture steers `detail`, and what a facade costs at both sizes.

python benchmarks/detail.py steering [../shared/data/cmp-facade/test] [--picture FILE]
python benchmarks/detail.py paper
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np

from urbanjax import detail
from urbanjax.data.facades import find_pairs, split_pairs
from urbanjax.data.label_files import load_labels
from urbanjax.geometry.cameras import Orthographic, look_at
from urbanjax.geometry.preview import contact_sheet
from urbanjax.geometry.rays import RayCaster
from urbanjax.geometry.render import render
from urbanjax.io.images import load_image, resize, save_image
from urbanjax.io.meshes.textures import srgb_to_linear
from urbanjax.recipes.bicycle import Chain
from urbanjax.training.configs import load_config
from urbanjax.urban.labels import CMP
from urbanjax.urban.procedural.houses import mass_model
from urbanjax.views.conditioning import NETWORKS, TASKS, Sketch

TO_XYZ = np.array([[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0178, 0.1095, 0.8727]])


def median_lab(picture):
    x, y, z = np.cbrt(srgb_to_linear(picture.reshape(-1, 3) / 255) @ TO_XYZ.T).T
    return np.median([116 * y - 16, 500 * (x - y), 200 * (y - z)], axis=1)


def steering(folder, picture, validation):
    """The share of pairs in which a house's median CIELAB colour is nearer its own exemplar's."""
    detailer = detail.Detailer(mass_model(12, 8, 9.6, 3))
    camera = Orthographic(look_at((6, -20, 4.8), (6, 0, 4.8)), 120, 96, 0.1)
    pairs = find_pairs(Path(folder))
    pairs = split_pairs(pairs, "validation") if validation else pairs
    photos, fronts = [load_image(photo) for photo, _ in pairs], []
    for seed, photo in enumerate(photos):
        styles = detail.styles_from_pictures(detailer.networks, [(None, photo, "")])
        made = detailer(detailer.named(None), styles, detail.Settings(seed))
        fronts.append(render(RayCaster(made.mesh), camera, samples=2))
    ours = np.array([median_lab(front) for front in fronts])
    walls = [
        photo[load_labels(pair[1], CMP) == CMP.wall]
        for photo, pair in zip(photos, pairs, strict=True)
    ]
    for name, parts in (("whole photo", photos), ("labelled wall", walls)):
        theirs = [
            median_lab(part if part.size else photo)
            for part, photo in zip(parts, photos, strict=True)
        ]
        gaps = np.linalg.norm(ours[:, None] - theirs, axis=-1)
        wins = (np.diag(gaps)[:, None] < gaps).sum() / (gaps.size - len(gaps))
        print(f"{len(photos)} exemplars, by their {name}: nearer its own in {wins:.1%} of pairs")
    if picture:
        small = [resize(photo, 120, 96) for photo in photos]
        rows = [row[i : i + 10] for i in (0, 10) for row in (small, fronts)]
        save_image(picture, contact_sheet(rows))


def paper(**_):
    """The paper's networks are untrained, so they get the openings that the shipped ones drew.

    Their layout network is then timed apart, on the same walls, and added.
    """
    house, rng = mass_model(8, 8, 9.6, 3), np.random.default_rng(0)
    layouts, models = detail.detail(house).layouts, []
    for task in NETWORKS:
        chain = Chain(load_config(f"bicycle:paper,{task}"))
        size = chain.config.data.size
        inputs = [np.zeros((1, size, size, c), np.float32) for c in (TASKS[task].channels, 3)]
        shapes = jax.eval_shape(chain.network.init, jax.random.key(0), *inputs)["params"]
        weights = jax.tree.map(lambda x: np.full(x.shape, rng.normal(0, 1e-3), "f4"), shapes)
        models.append(chain.export({"generator": weights}))
    for name, networks in (("ours", detail.Networks()), ("paper", detail.Networks(models))):
        blank = Sketch(np.ones((96, 80), bool), np.zeros((96, 80, 3), "u1"), (0.1, 0.1), None)
        for _ in range(2):  # The first round compiles.
            start = time.perf_counter()
            count = detail.detail(house, layouts=layouts, networks=networks).report["counts"][
                "facades"
            ]
            networks["window_layouts"]([blank] * count, np.zeros((count, 8)))
        print(f"{name}: {(time.perf_counter() - start) / count:.2f} s a facade")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["steering", "paper"])
    parser.add_argument("folder", nargs="?", default="../shared/data/cmp-facade/test")
    parser.add_argument("--picture", help="a PNG of exemplars over their results")
    parser.add_argument(
        "--validation", action="store_true", help="the tenth that training leaves out"
    )
    options = vars(parser.parse_args())
    {"steering": steering, "paper": paper}[options.pop("what")](**options)
