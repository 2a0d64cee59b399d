"""Likelihoods with randomness of their own, and rough ones."""

import numpy as np
import pytest
from checks import assert_close, warned
from problems.posteriors import normal
from scipy import special, stats

import evidence as ev

EXACT = 2 * normal(1, 0, 1.25**0.5)


def model(noise):
    return ev.Model.from_priors(
        {"x": stats.norm(np.zeros(2))}, lambda x: normal(x, 1, 0.5).sum(axis=1) + noise(x), vectorized=True
    )


def noisy(sd, seed=0):
    rng = np.random.default_rng(seed)
    return model(lambda x: rng.normal(-(sd**2) / 2, sd, len(x)))


@pytest.mark.parametrize(("sd", "seed"), [(0.3, 0), pytest.param(1.0, 1, marks=pytest.mark.slow)])
def test_unbiased_noise_gets_a_note(sd, seed):
    result = ev.estimate(noisy(sd, seed), rng=seed)
    assert_close(result, EXACT)
    assert any("is random" in note for note in result.notes)


@pytest.mark.parametrize("spare", [0, 3, 20])
def test_the_check_keeps_within_max_evals(spare):
    rng = np.random.default_rng(0)
    coin = ev.Model.from_priors({"k": stats.bernoulli(0.5)}, lambda k: rng.normal(0, 0.5, len(k)), vectorized=True)
    result = ev.estimate(coin, n=2048, max_evals=2060 + spare, rng=0)
    assert result.n_evals <= 2060 + spare


def test_a_spent_budget_still_tells_noise_from_roughness():
    result = ev.estimate(noisy(0.5), tol=1e-4, max_evals=8000, rng=0)
    assert result.n_evals <= 8000
    assert any("is random" in note for note in result.notes) and not warned(result, "last digits")


def test_loud_noise_is_flagged():
    assert warned(ev.estimate(noisy(3.5), max_evals=8000, rng=0), "too much randomness")


def test_roughness_is_flagged():
    result = ev.estimate(model(lambda x: 3 * np.sin(1e18 * x.sum(axis=1))), max_evals=8000, rng=0)
    assert warned(result, "last digits") and not result.notes


@pytest.mark.parametrize("size", [3, 300, 5000, 200_000])
def test_a_likelihood_in_single_precision_is_right_or_flagged(size):
    counts = np.random.default_rng(size).poisson(size, 365).astype(np.float32)

    def log_likelihood(rate):
        rate = rate.astype(np.float32)[:, None]
        return (counts * np.log(rate) - rate - special.gammaln(counts + 1)).sum(axis=1)

    result = ev.estimate(ev.Model.from_priors({"rate": stats.expon(0, size)}, log_likelihood, vectorized=True), rng=0)
    total, rest = counts.sum(dtype=float) + 1, np.log(size) + special.gammaln(counts.astype(float) + 1).sum()
    truth = special.gammaln(total) - total * np.log(365 + 1 / size) - rest
    assert abs(result.log_z - truth) < 5 * result.std_error
    assert result.reliable == (size == 3) and warned(result, "single precision") == (size > 3)
