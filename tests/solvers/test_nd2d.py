import jax
import numpy as np
import pytest
from scipy import optimize, sparse

from urbanjax.solvers import nd2d

H = 0.3


def tile(seed, shape=(9, 11)):
    rng = np.random.default_rng(seed)
    normals = rng.normal((0, 0, 1), 0.4, (*shape, 3))
    return rng.normal(20, 0.5, shape), normals, rng.random(shape) < 0.15


def system(depth, normals, edges, h=H):
    """The differences that count, as a matrix, and the values that they should have."""
    index, (a, b, c) = np.arange(depth.size).reshape(depth.shape), np.moveaxis(normals, -1, 0)
    eye, c = sparse.eye_array(depth.size, format="csr"), np.maximum(c, 0.1)
    across, down = index[:, :-1][~edges[:, :-1]], index[:-1][~edges[:-1]]
    rows = [eye[across + 1] - eye[across], eye[down + depth.shape[1]] - eye[down]]
    return sparse.vstack(rows), np.append((h * a / c).flat[across], (-h * b / c).flat[down])


def objective(x, depth, matrix, wanted):
    x = np.asarray(x, np.float64)
    return 0.1 * np.abs(x - depth).sum() + np.abs(matrix @ x.ravel() - wanted).sum()


@pytest.mark.parametrize("seed", range(4))
def test_reaches_the_linear_programmes_optimum(seed):
    depth, normals, edges = tile(seed)
    matrix, wanted = system(depth, normals, edges)
    slack = wanted - matrix @ depth.ravel()
    limits = {"A_ub": sparse.vstack([matrix.T, -matrix.T]), "b_ub": np.full(2 * depth.size, 0.1)}
    optimum = -optimize.linprog(slack, **limits, bounds=(-1, 1)).fun
    solution = nd2d(depth, normals, edges, H)
    found = objective(solution.depth, depth, matrix, wanted)
    assert solution.objective == pytest.approx(found, rel=1e-4)
    assert -1e-5 <= 1 - optimum / found <= solution.gap <= 0.01


def test_least_squares_equals_a_direct_solve():
    depth, normals, edges = tile(0)
    matrix, wanted = system(depth, normals, edges)
    left = (matrix.T @ matrix).toarray() + 0.1 * np.eye(depth.size)
    exact = np.linalg.solve(left, matrix.T @ wanted + 0.1 * depth.ravel())
    solution = nd2d(depth, normals, edges, H, norm="l2", tolerance=1e-6)
    np.testing.assert_allclose(solution.depth.ravel(), exact, atol=5e-3)


def test_each_tile_of_a_batch_stops_by_itself():
    flat = np.full((9, 11), 5.0), np.tile([0.0, 0, 1], (9, 11, 1)), np.zeros((9, 11), bool)
    together, alone = nd2d(*map(np.stack, zip(tile(1), flat, strict=True)), H), nd2d(*tile(1), H)
    assert together.iterations[0] == alone.iterations > together.iterations[1]
    np.testing.assert_allclose(together.depth, [alone.depth, flat[0]], atol=1e-4)


@pytest.mark.parametrize("norm", ["l1", "l2"])
def test_gradients_match_finite_differences(norm):
    depth, normals, edges = tile(2)
    rng = np.random.default_rng(0)
    probe, ahead, aside = (rng.normal(size=x.shape) for x in (depth, depth, normals))

    def loss(depth, normals):
        return (nd2d(depth, normals, edges, H, norm=norm).depth * probe).sum()

    with jax.enable_x64():
        by_depth, by_normals = jax.grad(loss, (0, 1))(depth, normals)
        up, down = (loss(depth + e * ahead, normals + e * aside) for e in (1e-7, -1e-7))
        slope = (by_depth * ahead).sum() + (by_normals * aside).sum()
        assert float(slope) == pytest.approx(float(up - down) / 2e-7, rel=1e-4)


def test_within_a_hundredth_of_highs_on_a_real_tile(shared):
    case = np.load(shared("reference/nd2d/breda.npz"))
    inputs = case["depth"], case["normals"], case["edges"], float(case["pixel_size"])
    solution = nd2d(*inputs)
    found = objective(solution.depth, case["depth"], *system(*inputs))
    assert 0 < 1 - case["optimum"] / found <= solution.gap <= 0.01
