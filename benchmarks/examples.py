"""Processor milliseconds that one training example takes, for each `paper` config.

    python benchmarks/examples.py [SPEC ...] [--set data.photos=FOLDER ...]

Nothing is kept unpacked between examples, as with a data set far larger than memory. The data sets
are cut down, which changes their number of records and not their size. Grain shuffles a handful of
records far more slowly than thousands, so each is listed many times.
"""

import argparse
import time

import grain

from urbanjax.data.pipeline import Cached
from urbanjax.recipes import build_recipe
from urbanjax.training.configs import flatten, load_config
from urbanjax.views.conditioning import NETWORKS

SPECS = [
    "cut",
    "put",
    "sean",
    *(f"bicycle:{task}" for task in NETWORKS),
    "normals",
    "normals_paired",
    "alis",
    "flow",
    "refiner",
]
FEWER = {
    "data.renders.scenes": 1,
    "data.renders.blocks": 2,
    "data.renders.views_per_scene": 12,
    "data.tiles": 8,
}


def milliseconds(spec: str, overrides: dict[str, object], count: int) -> float:
    known = flatten(load_config(spec).to_dict())
    config = load_config(spec, {k: v for k, v in (FEWER | overrides).items() if k in known})
    examples = build_recipe(config).training_examples(0)
    examples[0]
    start = time.process_time()
    for index in range(count):
        examples[index]
    return (time.process_time() - start) / count * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", default=SPECS)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--cached", action="store_true", help="keep records unpacked, as runs do")
    args = parser.parse_args()
    if not args.cached:
        Cached.__getitem__ = lambda self, index: self._items[index]
    shuffle = grain.MapDataset.shuffle
    grain.MapDataset.shuffle = lambda self: shuffle(self.repeat(100))
    overrides = dict(setting.split("=", 1) for setting in args.set)
    for spec in args.specs:
        print(f"{spec}: {milliseconds(spec, overrides, args.count):.1f} ms", flush=True)


if __name__ == "__main__":
    main()
