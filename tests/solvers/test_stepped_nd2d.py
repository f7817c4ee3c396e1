import numpy as np
import pytest
from scipy import optimize, sparse

from urbanjax.solvers.depth_from_normals import stepped_nd2d

SHAPE = 9, 11


def links():
    """The forward differences as a matrix, and which entries of a pair of maps they are."""
    index, eye = np.arange(np.prod(SHAPE)).reshape(SHAPE), sparse.eye_array(99, format="csr")
    across, down = index[:, :-1].ravel(), index[:-1].ravel()
    matrix = sparse.vstack([eye[across + 1] - eye[across], eye[down + SHAPE[1]] - eye[down]])
    return matrix, np.append(across, 99 + down)


def problem(seed):
    rng = np.random.default_rng(seed)
    field, wanted = rng.normal(8, 0.05, SHAPE), rng.normal(0, 0.05, (2, *SHAPE))
    return np.float32(field), np.float32(wanted), np.float32(rng.uniform(-0.2, 1, wanted.shape))


@pytest.mark.parametrize("seed", range(2))
def test_one_round_reaches_the_weighted_programmes_optimum(seed):
    (field, wanted, trust), (matrix, kept) = problem(seed), links()
    trust = trust.clip(0)
    slack = wanted.ravel()[kept] - matrix @ field.ravel()
    weights = trust.ravel()[kept] / (1 + (slack / 0.06) ** 2)
    limits = {"A_ub": sparse.vstack([matrix.T, -matrix.T]), "b_ub": np.full(2 * field.size, 0.05)}
    optimum = -optimize.linprog(slack, **limits, bounds=np.stack([-weights, weights], 1)).fun
    options = {"rounds": 1, "tolerance": 1e-3, "max_iterations": 4000}
    change = np.ravel(stepped_nd2d(field, tuple(wanted), tuple(trust), **options).depth - field)
    found = 0.05 * np.abs(change).sum() + weights @ np.abs(matrix @ change - slack)
    assert found == pytest.approx(optimum, rel=5e-3)


def test_weighted_least_squares_equals_a_direct_solve():
    (field, wanted, trust), (matrix, kept) = problem(0), links()
    trust = trust.clip(0)
    weighted = matrix.T * trust.ravel()[kept]
    left = (weighted @ matrix).toarray() + 0.05 * np.eye(field.size)
    exact = np.linalg.solve(left, weighted @ wanted.ravel()[kept] + 0.05 * field.ravel())
    solution = stepped_nd2d(field, tuple(wanted), tuple(trust), norm="l2", tolerance=1e-6)
    np.testing.assert_allclose(solution.depth.ravel(), exact, atol=1e-3)


def levelled(profile, **options):
    field = np.tile(np.float32(profile), (8, 1))
    level, trust = (np.zeros_like(field),) * 2, (np.ones_like(field),) * 2
    return np.asarray(stepped_nd2d(field, level, trust, **options).depth[4])


def test_a_ramp_between_two_level_roofs_becomes_a_few_steps():
    ramp = 0.4 * np.tanh((np.arange(80) - 39.5) / 8)
    sharp, plain = np.diff(levelled(ramp)), np.diff(levelled(ramp, rounds=1))
    assert sharp.sum() == pytest.approx(0.8, abs=0.03)
    assert (np.abs(sharp) > 0.01).sum() <= 5 and (np.abs(plain) > 0.01).sum() >= 20


def test_a_dormer_stays_while_a_sag_goes():
    x = np.arange(60)
    dormer = 0.8 * (np.abs(x - 40) < 2)
    roof = levelled(dormer - 0.15 * np.exp(-np.square((x - 15) / 5)))
    np.testing.assert_allclose(roof, dormer, atol=0.02)
