import numpy as np
import pytest
from scipy import stats

from urbanjax.training.sweeps.verdicts import CONTRADICTED, HOLDS, UNRESOLVED, judge


def test_the_chance_is_that_of_a_paired_one_sided_t_test():
    a, b = [1.0, 5.2, 9.1], [2.0, 6.0, 10.3]
    found = judge(a, b)
    assert found.p == pytest.approx(stats.ttest_rel(a, b, alternative="less").pvalue)
    assert (found.word, found.gain) == (HOLDS, pytest.approx(1))
    assert judge(b, a) == (CONTRADICTED, -found.gain, found.p)


@pytest.mark.parametrize("seeds", [2, 3])
def test_equal_variants_get_each_verdict_once_in_twenty(seeds):
    words = [judge(a, b).word for a, b in np.random.default_rng(0).normal(size=(1500, 2, seeds))]
    for word in (HOLDS, CONTRADICTED):
        assert words.count(word) / len(words) == pytest.approx(0.05, abs=0.02)


@pytest.mark.parametrize(
    ("a", "b", "noise"),
    [([1], [9], 0), ([1, 2], [1, 2], 0), ([1, 2], [2, 3], 1.5), ([1, np.nan], [2, 3], 0)],
)
def test_one_seed_a_tie_a_small_gain_or_a_diverged_run_decides_nothing(a, b, noise):
    assert judge(a, b, noise).word == UNRESOLVED


def test_a_missing_seed_is_refused():
    with pytest.raises(ValueError, match="each seed"):
        judge([1, 2], [1])
