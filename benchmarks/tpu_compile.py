"""The tables of docs/pods.md: what the TPU compiler makes of each config, and of the solvers.

    URBANJAX_LIBTPU=DIR unshare -n python benchmarks/tpu_compile.py [--quick] [NAME ...]

A name is a config such as `put:paper`, or one of nd2d, patchmatch and align. By default it takes
the solvers and every `paper` config, which costs 5 to 40 processor minutes each.
"""

import argparse
import time

import jax
import numpy as np
from jax.sharding import SingleDeviceSharding

from urbanjax.align.reproject import Frame, blend
from urbanjax.align.vote import Search, Terms, search_and_vote
from urbanjax.solvers import nd2d, patchmatch
from urbanjax.solvers.patchmatch import patch_corners
from urbanjax.training.configs import load_config
from urbanjax.training.dry_run import dry_run, tpu
from urbanjax.views.conditioning import TASKS

RECIPES = "put", "cut", "normals", "normals_paired", "alis", "flow", "refiner", "sean"
CONFIGS = [f"{name}:paper" for name in RECIPES]
CONFIGS += [f"bicycle:paper,{task}" for task in TASKS if not task.endswith("_direct")]


def solvers():
    """Each function with its arguments: a tile of 256 x 256, or pictures of 640 x 480."""
    tile, plane = np.zeros((256, 256), np.float32), np.zeros((480, 640), np.float32)
    picture, mask = np.zeros((480, 640, 3), np.uint8), plane > 0
    offsets = np.zeros((2, *patch_corners(plane.shape, 7, 3).shape), np.int32)
    frames = Frame(np.zeros((5, 3, 4)), np.zeros((5, 3)), np.stack([plane] * 5), np.zeros(5))
    views = np.zeros((5, 480, 640), np.uint32), frames, np.eye(3), plane, np.stack([plane] * 3), 1.0

    def search(seed, query, source):
        return patchmatch(jax.random.key(seed), query, source, stride=3)

    def align(views, *pictures):
        texture = blend(*views).texture
        return search_and_vote(0, *pictures[:4], texture, *pictures[4:], Search(7, 3, 28))

    return {
        "nd2d": (nd2d, tile, np.dstack([tile] * 3), tile > 0, 0.3),
        "patchmatch": (search, 0, picture, picture),
        "align": (align, views, picture, mask, picture, mask, Terms(2.0, plane), offsets),
    }


def solver_row(name, chips, quick):
    function, *arguments = solvers()[name]
    on_chip = jax.jit(function, in_shardings=SingleDeviceSharding(chips.devices()[0]))
    compiled = on_chip.lower(*arguments).compile(tpu.LEAST_EFFORT if quick else None)
    work, memory = tpu.tally(compiled.as_text()), compiled.memory_analysis().temp_size_in_bytes
    seconds = work.cycles / chips.chip.clock
    return f"{memory / 1e6:.0f} MB of scratch | {1e3 * seconds:.3g} ms | {work.longest_loop} trips"


def config_row(name, topology, quick):
    report = dry_run(load_config(name), topology, quick)
    row = f"{report['examples_per_device']} a chip | {report['bytes_per_device'] / 1e9:.3g} GB"
    if not report["fits"]:
        return f"{row} | does not fit"
    estimate = report["estimate"]
    compute, exchange = (1e3 * estimate[f"{part}_seconds"] for part in ("compute", "exchange"))
    row += f" | {report['flops_per_device'] / 1e12:.3g} TFLOP"
    return f"{row} | {compute:.3g} + {exchange:.3g} ms | {estimate['longest_loop']} trips"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*solvers(), *CONFIGS])
    parser.add_argument("--topology", default="v5e-16")
    parser.add_argument("--quick", action="store_true", help="the compiler's least effort")
    args = parser.parse_args()
    chips = tpu.Slice.named(args.topology)
    chips.devices()
    for name in args.names:
        start = time.process_time()
        if name in solvers():
            row = solver_row(name, chips, args.quick)
        else:
            row = config_row(name, args.topology, args.quick)
        print(f"| `{name}` | {row} | compiled in {time.process_time() - start:.0f} s |", flush=True)
