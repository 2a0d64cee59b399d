"""A flat likelihood is no evidence that nothing is there."""

import floors
import numpy as np
import pytest
from checks import assert_close, warned
from problems.posteriors import normal
from scipy import stats

import evidence as ev


def on_a_box(log_likelihood, dim, vectorized=True):
    return ev.Model.from_priors({"x": stats.uniform(np.full(dim, -10), 20)}, log_likelihood, vectorized=vectorized)


def cut(floor, reach=1.2, sd=0.2, height=0.0):
    return lambda x: np.where(np.all(np.abs(x - 3) < reach, axis=-1), height + normal(x, 3, sd).sum(axis=-1), floor)


@pytest.mark.parametrize("floor", [-np.inf, -300, -1e10, -1e30, -1e98, -1e300])
def test_a_floor_is_as_good_as_zero(floor):
    assert_close(ev.estimate(on_a_box(cut(floor), 4), rng=0), -4 * np.log(20))


def test_a_floor_may_be_any_number():
    assert_close(ev.estimate(on_a_box(cut(0.0, height=500), 2, vectorized=False), rng=0), 500 - 2 * np.log(20))


@pytest.mark.parametrize("guard", [1e-300, 1e-50])
def test_a_guarded_logarithm(guard):
    model = on_a_box(lambda x: np.log(np.exp(normal(x, 3, 0.005).sum(axis=1)) + guard), 2)
    assert_close(ev.estimate(model, rng=0), -2 * np.log(20))


@pytest.mark.parametrize("size", [1e10, 1e17])
def test_a_floor_that_varies_in_its_last_digits_and_slopes_away(size):
    def log_likelihood(x):
        return cut(-size)(x) + np.any(np.abs(x - 3) > 1.2, axis=1) * -np.sum((x + 5) ** 2, axis=1)

    assert_close(ev.estimate(on_a_box(log_likelihood, 4), rng=0), -4 * np.log(20))


def test_a_peak_behind_a_moat():
    assert_close(ev.estimate(on_a_box(cut(-300, reach=4, sd=0.003), 4), rng=0), -4 * np.log(20))


def test_two_islands():
    model = on_a_box(lambda x: np.maximum(cut(-1e10)(x), cut(-1e10)(-x)), 3)
    assert_close(ev.estimate(model, rng=0), np.log(2) - 3 * np.log(20))


def test_a_plateau_with_mass_of_its_own_counts_beside_the_peak():
    model = on_a_box(lambda x: np.logaddexp(-2 * np.log(20), normal(x, 3, 0.02).sum(axis=1)), 2)
    assert_close(ev.estimate(model, rng=0), np.log(2) - 2 * np.log(20))
    assert warned(ev.estimate(model, method="sobol", n=4096, rng=0), "plateau")


def test_the_plain_map_and_laplace_look_past_a_floor():
    assert_close(ev.estimate(on_a_box(cut(-1e10), 4), method="sobol", rng=0), -4 * np.log(20), truth_error=1e-3)
    assert ev.laplace(on_a_box(cut(-1e10), 1)).log_z == pytest.approx(-np.log(20), abs=0.01)
    with pytest.raises(ev.EvidenceError, match="no peak"):
        ev.laplace(on_a_box(cut(-1e10, reach=1e-5), 3))


def test_a_promise_of_one_mode_does_not_hide_the_peak():
    class Promised(ev.Model):
        names, bounds, vectorized, log_concave = ["a", "b"], [(-10, 10)] * 2, True, True
        log_prior = staticmethod(lambda x: np.full(len(x), -2 * np.log(20)))
        log_likelihood = staticmethod(cut(-1e10))

    assert_close(ev.estimate(Promised(), rng=0), -2 * np.log(20))


def test_draws_that_are_stuck_on_the_floor_do_no_harm():
    stuck = np.random.default_rng(0).uniform(-9, 0, (200, 3))
    assert_close(ev.estimate(on_a_box(cut(-1e10), 3), draws=stuck, rng=0), -3 * np.log(20))


@pytest.mark.parametrize("floor", [-1e30, -1e10, -1000.0, np.log(1e-300)])
def test_a_floor_in_the_prior(floor):
    def log_prior(x):
        return np.where(np.abs(x[:, 0] - 3) < 2, -np.log(4), floor)

    result = ev.estimate(ev.Model.from_densities(log_prior, lambda x: normal(x[:, 0]), 1, vectorized=True), rng=0)
    assert_close(result, np.log((stats.norm.cdf(5) - stats.norm.cdf(1)) / 4))
    assert not result.warnings


@pytest.mark.parametrize("level", [0.0, -1234.5, -1e7])
def test_a_constant_likelihood_is_believed_after_a_search(level):
    result = ev.estimate(on_a_box(lambda x: np.full(len(x), level), 3), rng=0)
    assert_close(result, level)
    assert "131,072 draws" in result.notes[0]


def test_a_huge_constant_beside_a_true_likelihood_is_no_floor():
    model = on_a_box(lambda x: normal(x, 3, 0.5).sum(axis=1) - 1e10, 2)
    assert_close(ev.estimate(model, rng=0), -1e10 - 2 * np.log(20))
    assert ev.laplace(model).log_z == pytest.approx(-1e10 - 2 * np.log(20), abs=0.05)


@pytest.mark.parametrize("floor", [-1e10, np.log(1e-300), 7 * np.log(np.finfo(float).tiny)])
def test_a_peak_that_is_not_found_is_flagged(floor):
    result = ev.estimate(on_a_box(cut(floor, reach=0.01), 4), rng=0)
    assert not result.reliable and warned(result, "stands for zero")


def test_a_search_that_the_budget_cuts_short_is_flagged():
    result = ev.estimate(on_a_box(cut(-300, reach=0.03), 4), max_evals=30_000, rng=0)
    assert not result.reliable and warned(result, "Raise max_evals") and result.n_evals <= 30_000


@pytest.mark.slow
def test_random_floors():
    runs = [floors.one_run(seed) for seed in range(70)]
    assert not [run for run in runs if run["reliable"] and abs(run["error"]) > 6 * run["std_error"]]
    assert np.mean([run["reliable"] for run in runs]) >= 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("others", "seed"), [(0, 0), (0, 1), (0, 2), (0, 11), (15, 0), (15, 7)])
def test_a_peak_against_a_wall_with_a_far_edge(others, seed):
    rng = np.random.default_rng(seed)
    low, width = rng.uniform(-4, 3), 10 ** rng.uniform(-1, 0)
    shape = stats.norm(low + width * rng.uniform(1, 2), width * 10 ** rng.uniform(-0.5, 0.3))

    def log_likelihood(x, z=None):
        rest = 0 if z is None else stats.norm.logpdf(z, 0, 0.5).sum(axis=-1)
        return np.where((x > low) & (x < low + width), shape.logpdf(x), -np.inf) + rest

    priors = {"x": stats.uniform(-5, 10)} | ({"z": stats.norm(np.zeros(others), 1)} if others else {})
    found = ev.estimate(ev.Model.from_priors(priors, log_likelihood, vectorized=True), rng=seed)
    truth = np.log((shape.cdf(low + width) - shape.cdf(low)) / 10) + others * stats.norm.logpdf(0, 0, 1.25**0.5)
    assert found.reliable and abs(found.log_z - truth) < 5 * found.std_error < 0.06
