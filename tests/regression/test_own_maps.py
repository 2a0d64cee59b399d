"""Skewed regressions stay on their own maps, at a modest cost, and agree with references that use no map."""

import math

import numpy as np
import pandas as pd
import pytest
from problems import simulated_tables
from scipy import linalg, special, stats

import evidence as ev
from evidence.regression.fitting.log_posterior import LogPosterior

SCALE = 2.5


def assert_right(model, truth, most_calls, doubt=0.002, tol=0.01):
    r = ev.estimate(model, tol=tol, rng=0)
    assert r.reliable and r.diagnostics.map == "own" and r.n_evals < most_calls
    assert r.std_error <= tol and doubt < 2 * tol
    assert abs(r.log_z - truth) < 5 * math.hypot(r.std_error, doubt)


def ranked(rows, classes, noise, rng):
    """One standardised predictor, and classes of like size that rise with it."""
    x = stats.zscore(rng.normal(size=rows))
    return pd.DataFrame({"x": x, "y": np.argsort(np.argsort(x + noise * rng.normal(size=rows))) * classes // rows})


def log_z_of_counts(counts, sd):
    """A softmax of independent normal scores. Its sum to the power -n is a gamma integral, which parts the classes."""
    score, shift = np.linspace(-8, 8, 801) * sd, np.linspace(-12, 12, 1201)
    mass = stats.norm.pdf(score, scale=sd) * (score[1] - score[0])
    log_rate = score + shift[:, None]
    by_count = {n: np.log(np.exp(n * log_rate - np.exp(log_rate)) @ mass + 1e-300) for n in set(counts)}
    return special.logsumexp(sum(by_count[n] for n in counts), b=shift[1] - shift[0]) - math.lgamma(sum(counts))


def log_z_of_ranks(data, slopes, nodes):
    """Given the slope, each class ties only its two cut-points, so they can be summed out one after another."""
    places, groups = np.linspace(-2.2, 2.2, nodes), [x.to_numpy() for _, x in data.groupby("y").x]
    cuts, widths = 2.5 * np.sinh(places), 2.5 * np.cosh(places) * (places[1] - places[0])
    mass, values = stats.norm.pdf(cuts, scale=SCALE) * widths, []
    for slope in slopes:
        below = [special.expit(cuts - slope * x[:, None]) for x in groups]
        chain = mass * below[0].prod(axis=0)
        for rows in below[1:-1]:
            chain = mass * (chain @ np.triu(math.prod(row - row[:, None] for row in rows)))
        values.append(np.log(chain @ (1 - below[-1]).prod(axis=0)) + stats.norm.logpdf(slope, scale=SCALE))
    assert max(values[0], values[-1]) < max(values) - 8
    return special.logsumexp(values, b=slopes[1] - slopes[0]) + math.lgamma(len(groups))


@pytest.mark.parametrize(("classes", "rows"), [(8, 16), (22, 100)])
def test_many_classes_of_a_multinomial(classes, rows):
    # In an orthogonal design with as many cells as columns, the cells' scores are independent.
    rng, cells = np.random.default_rng(0), linalg.hadamard(4)[:, 1:].astype(float)
    y = np.array([rng.permutation(np.r_[:classes, rng.integers(classes, size=rows - classes)]) for _ in cells])
    data = pd.DataFrame(np.repeat(cells, rows, axis=0)).add_prefix("x").assign(y=y.ravel())
    truth = sum(log_z_of_counts(np.bincount(own), math.sqrt(2)) for own in y)
    assert_right(ev.glm("y ~ .", data, family="multinomial", prior=ev.priors.Normal(scale=1)), truth, 100_000)


@pytest.mark.parametrize(("rows", "classes", "order"), [(100, 30, 4), (60, 40, 2)])
def test_many_classes_of_an_ordinal_response(rows, classes, order):
    # The grid's error falls as this power of its step, which the smallest class sets.
    data = ranked(rows, classes, 1.0, np.random.default_rng(0))
    model = ev.glm("y ~ x", data, family="ordinal", prior=ev.priors.Normal(scale=SCALE))
    rough, fine = (log_z_of_ranks(data, np.linspace(0, 4, 13), nodes) for nodes in (201, 401))
    assert_right(model, fine + (fine - rough) / (2**order - 1), 200_000, doubt=0.008)


@pytest.mark.parametrize(("family", "rows", "terms"), [("logistic", 10, 20), ("probit", 10, 5)])
def test_separated_rows_under_a_learned_scale(family, rows, terms):
    rng = np.random.default_rng(0)
    data = simulated_tables.table(family, rows, rng.normal(0, 10, terms), rng)
    truth, doubt = simulated_tables.by_the_prior(family, data, rng, n=2**20)
    assert_right(ev.glm("y ~ .", data, family=family, prior=ev.priors.Hierarchical()), truth, 200_000, doubt, 0.02)


def test_separated_classes_under_a_wide_prior():
    # Two cells, so that their scores are independent; each lacks two of the classes.
    y = np.array([np.repeat([0, 1], 6), np.repeat([2, 3], 6)])
    data = pd.DataFrame({"x": np.repeat([-1.0, 1.0], 12), "y": y.ravel()})
    model = ev.glm("y ~ x", data, family="multinomial", prior=ev.priors.Normal(scale=SCALE))
    assert_right(model, 2 * log_z_of_counts([6, 6, 0, 0], SCALE), 200_000)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_derivatives_match_differences(family):
    rng = np.random.default_rng(0)
    data = ranked(40, 6, 1.0, rng).assign(w=rng.integers(1, 4, 40))
    regression = ev.glm("y ~ x", data, family=family, freq_weights="w")._joint().abilities.rescalable.regression
    posterior = LogPosterior(regression, regression.family.likelihood(regression))
    point = rng.normal(0, 0.3, len(posterior.likelihood.start))
    steps, (gradient, information) = 1e-5 * np.eye(len(point)), posterior.slopes(point)
    for function, derivative in ((posterior.values, gradient), (posterior.gradients, -information)):
        np.testing.assert_allclose((function(point + steps) - function(point - steps)) / 2e-5, derivative, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_counts_that_are_nearly_all_zero(seed):
    rng = np.random.default_rng(seed)
    data = simulated_tables.table("poisson", 9, np.zeros(3), rng)
    data["y"] = 4 * (data.x0 == data.x0.max())
    truth, doubt = simulated_tables.by_the_prior("poisson", data, rng)
    assert_right(ev.glm("y ~ .", data, family="poisson", prior=ev.priors.Hierarchical()), truth, 200_000, doubt, 0.03)


def test_a_stage_that_meets_no_point_of_the_guards_allows_for_them():
    """Such a stage is too high by the guards' share, and its nets all agree."""
    rng = np.random.default_rng(0)
    group = np.arange(2000) // 2
    model = ev.glm("y ~ 1 + (1 | g)", {"g": group, "y": rng.normal(rng.normal(0, 4, 1000)[group])}, family="gaussian")
    truth, runs = ev.estimate(model, n=20_000, rng=0), [ev.estimate(model, rng=seed) for seed in range(1, 60)]
    assert all(abs(run.log_z - truth.log_z) < 5 * run.std_error < 0.05 for run in runs)
    assert min(run.std_error for run in runs) > 0.5 * np.std([run.log_z for run in runs])
