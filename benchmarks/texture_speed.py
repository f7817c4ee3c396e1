"""Seconds a viewpoint of `texture`, on one street in towns of growing size.

    python benchmarks/texture_speed.py [--copies 1 4] [--model put]

The street and its town are the same each time; copies of that town are added around it.
"""

import argparse
import resource
import time

import numpy as np

import urbanjax
from urbanjax.geometry.mesh import concatenate
from urbanjax.texture import texture
from urbanjax.urban.procedural import generate_city


def measure(copies, model):
    town = generate_city(0, (2, 2))
    shifts = [np.array([130.0 * (i % 2), 130.0 * (i // 2), 0]) for i in range(copies)]
    mesh = concatenate([town.mesh.replace(origin=shift) for shift in shifts])
    start = time.perf_counter()
    result = texture(mesh, town.streets[:1], model)
    counts, peak = result.report["counts"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{counts['faces']:,} faces, {counts['texels']:,} texels: "
        f"{result.report['seconds_per_viewpoint']:.2f} s a viewpoint, "
        f"{time.perf_counter() - start:.0f} s in all, peak {peak / 1e6:.1f} GB",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 4])
    parser.add_argument("--model", default="amsterdam")
    args = parser.parse_args()
    for copies in args.copies:
        measure(copies, urbanjax.load_model(args.model))
