import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import evidence as ev
from evidence.integration.tree import grow_tree


def plain_tree(x, y, units, low, high, ties):
    """Yield the leaves of the paper's algorithm, written for clarity alone."""
    if units == 1:
        yield low, high
        return
    options, scores = [], []
    for below in sorted({units // 2, units - units // 2}):
        for axis in range(len(low)):
            cut = low[axis] + below / units * (high[axis] - low[axis])
            left = x[:, axis] < cut
            options.append((below, axis, cut, left))
            enough = min(left.sum(), (~left).sum()) >= 2
            scores.append(
                below / units * y[left].var(ddof=1) + (1 - below / units) * y[~left].var(ddof=1) if enough else np.inf
            )
    slack = 1e-9 * y.var(ddof=1) if len(y) > 1 else 0
    tied = [option for option, score in zip(options, scores, strict=True) if score <= min(scores) + slack]
    below, axis, cut, left = tied[int(next(ties) * len(tied))]
    on_axis = np.arange(len(low)) == axis
    yield from plain_tree(x[left], y[left], below, low, np.where(on_axis, cut, high), ties)
    yield from plain_tree(x[~left], y[~left], units - below, np.where(on_axis, cut, low), high, ties)


@given(units=st.integers(1, 150), dim=st.integers(1, 5), seed=st.integers(0, 1000))
def test_fast_tree_equals_a_plain_recursive_one(units, dim, seed):
    x = np.random.default_rng(seed).random((3 * units, dim))
    y = np.exp(x[:, 0]) + np.sin(5 * x).sum(axis=1)
    strata, _ = grow_tree(x.copy(), y, units, np.random.default_rng(1))
    ties = iter(np.random.default_rng(1).random(units - 1))
    lower, upper = zip(*plain_tree(x, y, units, np.zeros(dim), np.ones(dim), ties), strict=True)
    np.testing.assert_allclose(strata.lower, lower, atol=1e-15)
    np.testing.assert_allclose(strata.upper, upper, atol=1e-15)


@given(n=st.integers(1, 700), dim=st.integers(1, 6))
def test_leaves_tile_the_cube_for_any_n(n, dim):
    strata = ev.integrate(lambda x: x.sum(axis=1), dim, n=2 * n, method="adastrat", points_per_stratum=1, rng=n).strata
    np.testing.assert_allclose(strata.volume, np.full(n, 1 / n))
    points = np.random.default_rng(0).random((300, 1, dim))
    assert np.all(np.all((strata.lower <= points) & (points < strata.upper), axis=2).sum(axis=1) == 1)


def test_inert_axes_are_not_split_while_the_data_can_tell():
    strata = ev.integrate(lambda x: x[:, 1] + 2 * x[:, 4], 6, n=2**15, method="adastrat", depth=6, rng=0).strata
    assert len(strata) == 64
    assert np.all((strata.upper - strata.lower)[:, [0, 2, 3, 5]] == 1)


def test_ties_fall_on_every_axis():
    x = np.random.default_rng(0).random((64, 3))
    cuts = {int(np.argmin(grow_tree(x, np.ones(64), 2, np.random.default_rng(seed))[0].upper[0])) for seed in range(60)}
    assert cuts == {0, 1, 2}


@pytest.mark.parametrize("active", [1, 2, 4])
def test_oracle_tree_meets_the_rate_of_theorem_1(active):
    slopes = np.r_[1 / np.arange(1, active + 1), np.zeros(5 - active)]
    x = qmc.Sobol(5, rng=0).random(2**16)  # so dense a pilot makes the oracle's choices
    rate = 0.5 - np.log2(1 - 3 / (4 * active)) / 2
    for depth in (2, 5, 8):
        strata, _ = grow_tree(x, x @ slopes, 2**depth, np.random.default_rng(0))
        rmse = np.sqrt(np.sum((slopes * (strata.upper - strata.lower)) ** 2) / 12) / 2**depth
        assert rmse <= 1.0001 * np.sqrt(slopes @ slopes / 12) * 2 ** (-depth * rate)
