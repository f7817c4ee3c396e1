"""`urbanjax repair` beside PyPatchMatch on labelled facades, in one run.

    python benchmarks/repair.py [../shared/data/cmp-facade/test] [--validation] [--pictures DIR]

Facade i, at 256 x 256, has a 64 x 64 hole at `default_rng(i).integers(32, 160, 2)`, and then one
of 128 x 128. `--validation` takes only the tenth of the folder that training leaves out.
"""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
from patchmatch import patch_match

from urbanjax.detail.labelling import Labeller
from urbanjax.geometry.preview import contact_sheet
from urbanjax.io.images import save_image
from urbanjax.repair import complete_labels, repair_facade, synthesize
from urbanjax.repair.evaluation import compare, distance, load_cases, mean_colours
from urbanjax.repair.hole_scores import with_holes
from urbanjax.repair.settings import PAPER
from urbanjax.repair.synthesis import QUILT_THRESHOLD, paint, shipped_model
from urbanjax.urban import labels as layout
from urbanjax.urban.labels import CMP


def peer_labels(image, labels, hole, key):
    colours = patch_match.inpaint(CMP.paint(labels), hole.astype(np.uint8), patch_size=3)
    gaps = np.square(colours[hole][:, None] - np.array(CMP.colours)).sum(axis=-1)
    filled = labels.copy()
    filled[hole] = np.array(CMP.ids)[gaps.argmin(axis=-1)]
    return filled


def paper_alone(image, labels, hole, key):
    switches = {name: off for name, off in PAPER.items() if name != "auto_labels"}
    return repair_facade(image, labels, hole, key, **switches)


def without_network(model):
    """A guided model whose last layer is zero, so that it gives back its guide."""
    weights = model.params["params"]
    head = jax.tree.map(np.zeros_like, weights["head"])
    return model.replace(params={"params": weights | {"head": head}})


LABELLER, GUIDE = Labeller(), without_network(shipped_model())
LABELS = {
    "PyPatchMatch": peer_labels,
    "urbanjax": lambda image, *case: complete_labels(*case),
    "the paper's search alone": lambda image, *case: complete_labels(*case, repeats=False),
}
PHOTOS = {
    "PyPatchMatch": lambda image, labels, hole, key: patch_match.inpaint(
        image, hole.astype(np.uint8), patch_size=3
    ),
    "the default": repair_facade,
    "patches alone": lambda *case: repair_facade(*case, method="patches"),
    "the default, without labels": lambda image, labels, *rest: repair_facade(image, None, *rest),
    "the default, with guessed labels": lambda image, labels, *rest: repair_facade(
        image, None, *rest, labeller=LABELLER
    ),
    "network": lambda *case: repair_facade(*case, method="network"),
    "network, without rows": lambda *case: repair_facade(*case, method="network", rows=False),
    "its guide alone": lambda *case: repair_facade(
        *case, method="network", model=GUIDE, quilt_threshold=1
    ),
    "repair:paper": paper_alone,
}


def race(title, methods, cases, truths, score):
    """The methods take turns on each case. Returns their results."""
    print(title)
    first, seconds, results = {}, {name: [] for name in methods}, {name: [] for name in methods}
    for case in cases:
        for name, method in methods.items():
            for _ in range(1 if name in first else 2):  # The first call compiles.
                start = time.perf_counter()
                result = method(*case[:4])
                elapsed = time.perf_counter() - start
                first.setdefault(name, elapsed)
            seconds[name].append(elapsed)
            results[name].append(result)
    for name, made in results.items():
        rows = zip(made, truths, cases, strict=True)
        value = np.mean([score(result[case[4]], truth[case[4]]) for result, truth, case in rows])
        mean = np.mean(seconds[name])
        ratio = np.mean(seconds["PyPatchMatch"]) / mean
        print(f"  {name}: {value:.3f} in {mean:.3f} s ({ratio:.1f}x; first {first[name]:.1f} s)")
    return results


def templates_alone(image, labels):
    indices = CMP.indices(labels)
    distances = layout.edge_distances(indices)
    templates = layout.class_templates(image, indices, distances, len(CMP))
    return layout.guide(indices, distances, templates)[..., :3].round().astype(np.uint8)


def whole_facades(cases):
    print("Whole facade from its labels")
    model, photos = shipped_model(), [image for image, _ in cases]
    others = cases[1:] + cases[:1]
    own = [paint(model, labels, im, labels, None, 0, QUILT_THRESHOLD) for im, labels in cases]
    results = {
        "mean colour per class": [mean_colours(*case) for case in cases],
        "class templates alone": [templates_alone(*case) for case in cases],
        "own style": [painting.image for painting in own],
        "the next facade's style": [
            synthesize(case[1], *other) for case, other in zip(cases, others, strict=True)
        ],
    }
    for name, made in results.items():
        print(f"  {name}:", ", ".join(f"{k} {v:.3f}" for k, v in compare(made, photos).items()))
    print(f"  walls quilted: {sum(painting.quilted for painting in own)} of {len(own)}")
    for name in ("mean colour per class", "own style"):  # Training never sees this network's heads.
        pairs = zip(results[name], photos, strict=True)
        print(f"  {name}: VGG LPIPS {np.mean([distance(*p, 'vgg16') for p in pairs]):.3f}")
    left = np.broadcast_to(np.arange(256) < 128, (256, 256))
    unseen = [
        distance(
            paint(model, labels, im * left[..., None], labels, left, 0, 1).image[:, 128:],
            im[:, 128:],
        )
        for im, labels in cases
    ]
    print(f"  right half, in the style of the left: lpips {np.mean(unseen):.3f}")
    return results


def main(folder, validation, pictures):
    cases = load_cases(folder, CMP, validation)
    holed, (photos, labels) = list(with_holes(cases)), zip(*cases, strict=True)
    print(f"{len(cases)} facades")
    race("Labels in the hole, share correct", LABELS, holed, labels, lambda a, b: np.mean(a == b))
    filled = race("Photo in the hole, LPIPS", PHOTOS, holed, photos, distance)
    few = {
        name: PHOTOS[name] for name in ("PyPatchMatch", "the default", "patches alone", "network")
    }
    large = race("The same in holes of 128", few, list(with_holes(cases, 128)), photos, distance)
    sheets = {"holes": filled, "large": large, "whole": whole_facades(cases)}
    for name, results in sheets.items() if pictures else ():
        rows = [list(made[:6]) for made in (photos, *results.values())]
        save_image(Path(pictures) / f"{name}.png", contact_sheet(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default="../shared/data/cmp-facade/test")
    parser.add_argument("--validation", action="store_true")
    parser.add_argument("--pictures", help="a folder for contact sheets")
    main(**vars(parser.parse_args()))
