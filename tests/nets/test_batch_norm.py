import flax.linen as nn
import jax
import numpy as np
import pytest

from urbanjax.nets.batch import AXIS, BatchNorm


@pytest.mark.parametrize("train", [True, False])
def test_parts_of_a_batch_are_normalised_as_flax_does_the_whole(train):
    rng = np.random.default_rng(0)
    x = np.float32(rng.normal(size=(4, 5, 6, 3)) + rng.normal(size=(4, 1, 1, 3)))
    stored = {"batch_stats": {"mean": np.float32([1, 2, 3]), "var": np.float32([4, 5, 6])}}
    flax = nn.BatchNorm(not train, momentum=0.9, use_bias=False, use_scale=False)
    expected, statistics = flax.apply(stored, x, mutable="batch_stats")

    def part(x):
        return BatchNorm().apply(stored, x, train, mutable="batch_stats")

    ours, kept = jax.vmap(part, axis_name=AXIS)(x.reshape(2, 2, 5, 6, 3))
    np.testing.assert_allclose(ours.reshape(x.shape), expected, atol=1e-5)
    for name, value in statistics["batch_stats"].items():
        np.testing.assert_allclose(kept["batch_stats"][name], [value, value], rtol=1e-5)
