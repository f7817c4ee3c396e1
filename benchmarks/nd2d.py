"""ND2D beside HiGHS on the same linear programme, in one run.

    python benchmarks/nd2d.py [../shared/reference/nd2d/breda.npz]

HiGHS gets the programme's dual, a network flow, which is the form that it solves fastest.
"""

import argparse
import statistics
import time

import jax
import numpy as np
from scipy import optimize, sparse

from urbanjax.solvers import nd2d


def system(depth, normals, edges, h):
    """The differences that count, as a matrix, and how much each should change."""
    index, (a, b, c) = np.arange(depth.size).reshape(depth.shape), np.moveaxis(normals, -1, 0)
    eye, c = sparse.eye_array(depth.size, format="csr"), np.maximum(c, 0.1)
    across, down = index[:, :-1][~edges[:, :-1]], index[:-1][~edges[:-1]]
    rows = [eye[across + 1] - eye[across], eye[down + depth.shape[1]] - eye[down]]
    matrix = sparse.vstack(rows)
    wanted = np.append((h * a / c).flat[across], (-h * b / c).flat[down])
    return matrix, wanted - matrix @ depth.ravel()


def highs(matrix, change):
    differences, pixels = matrix.shape
    flow = sparse.hstack([matrix.T, sparse.eye_array(pixels)], format="csr")
    limits = np.append(np.ones(differences), np.full(pixels, 0.1))
    cost, bounds = np.append(change, np.zeros(pixels)), np.stack([-limits, limits], axis=1)
    start = time.perf_counter()
    result = optimize.linprog(
        cost, A_eq=flow, b_eq=np.zeros(pixels), bounds=bounds, method="highs-ds"
    )
    return -result.fun, time.perf_counter() - start


def main(path):
    case = np.load(path)
    inputs = case["depth"], case["normals"], case["edges"], float(case["pixel_size"])
    matrix, change = system(*inputs)
    optimum, peer = highs(matrix, change)
    print(f"HiGHS: {optimum:.3f} in {peer:.1f} s")
    for tolerance in (0.01, 0.02):
        times = []
        for _ in range(12):
            start = time.perf_counter()
            solution = jax.block_until_ready(nd2d(*inputs, tolerance=tolerance))
            times.append(time.perf_counter() - start)
        moved = (np.asarray(solution.depth, np.float64) - case["depth"]).ravel()
        found = 0.1 * np.abs(moved).sum() + np.abs(matrix @ moved - change).sum()
        seconds = statistics.median(times[1:])
        print(
            f"ND2D to a gap of {tolerance:.0%}: {found / optimum - 1:.2%} over the optimum after "
            f"{solution.iterations} iterations in {seconds:.3f} s, "
            f"{peer / seconds:.0f} times faster"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="../shared/reference/nd2d/breda.npz")
    main(parser.parse_args().case)
