"""Seconds a training step of CUT's networks, in urbanjax and in PyTorch, taking turns.

    python benchmarks/train_step.py [--sizes small paper] [--steps 7] [--bfloat16]

Needs the `bench` extra and an idle machine. A step is batch 1 with the identity term: the
discriminator's update, then the generator's. Both run with the allocator of `urbanjax train`.
"""

import argparse
import functools
import statistics
import time

import jax
import numpy as np
import torch
from torch_cut import Trainer

from urbanjax.recipes import build_recipe
from urbanjax.training import devices
from urbanjax.training.configs import load_config
from urbanjax.training.step import initial_state, make_step

SIZES = {"small": (32, 128, 256), "paper": (64, 256, 512)}


def compare(size, steps, bfloat16):
    width, *shape = SIZES[size]
    overrides = {"model.width": width, "model.discriminator_width": width, "bfloat16": bfloat16}
    config = load_config("cut", overrides)
    pictures = np.random.default_rng(0).uniform(-1, 1, (2, 1, *shape, 3)).astype(np.float32)
    batch = dict(zip(("source", "target"), pictures, strict=True))

    recipe = build_recipe(config)
    first = jax.device_get(jax.jit(functools.partial(initial_state, recipe, 0, 0.0))(batch))
    state, advance = devices.replicate(first), make_step(recipe, 0, 0.0)
    peer = Trainer(config.model, bfloat16)
    tensors = [torch.from_numpy(x.transpose(0, 3, 1, 2).copy()) for x in pictures]
    weights = sum(leaf.size for leaf in jax.tree.leaves(first.variables))
    assert weights == sum(p.numel() for network in peer.networks for p in network.parameters())

    ours, theirs = [], []
    for step in range(steps + 2):
        start = time.perf_counter()
        state, _ = jax.block_until_ready(advance(state, devices.shard(batch), step))
        middle = time.perf_counter()
        peer.step(*tensors)
        ours.append(middle - start)
        theirs.append(time.perf_counter() - middle)
    a, b = (statistics.median(times[2:]) for times in (ours, theirs))
    print(
        f"width {width}, {shape[0]}x{shape[1]}, {'bfloat16' if bfloat16 else 'float32'}: "
        f"urbanjax {a:.2f} s, PyTorch {b:.2f} s, ratio {a / b:.2f} (first step {ours[0]:.0f} s)",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--steps", type=int, default=7)
    parser.add_argument("--bfloat16", action="store_true")
    args = parser.parse_args()
    devices.reuse_freed_memory()
    for size in args.sizes:
        compare(size, args.steps, args.bfloat16)
