"""Models with gradients and exact answers, through the hierarchical map."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_close, assert_same, warned
from scipy import special, stats

import evidence as ev

LOG_ROOT_TAU = np.log(2 * np.pi) / 2


def normal(x, log_sd=0.0):
    return np.sum(-((x * np.exp(-log_sd)) ** 2) / 2 - log_sd - LOG_ROOT_TAU, axis=-1)


def model_of(log_density, gradient, dim):
    return ev.Model.from_log_density(log_density, dim, gradient=gradient, vectorized=True)


def schools(count, centred, sd=1.0, typical=0.0):
    """The model y ~ N(u, 1), u ~ N(mu, tau), mu ~ N(0, 1), log tau ~ N(typical, 1.5), with no word of a scale."""
    y = np.random.default_rng(count).normal(0.5, np.hypot(1, sd), count)

    def log_density(z):
        mu, log_tau, v = z[:, :1], z[:, 1:2], z[:, 2:]
        effects = (
            normal(v - mu, log_tau) + normal(y - v) if centred else normal(v) + normal(y - mu - np.exp(log_tau) * v)
        )
        return normal(mu) + normal(log_tau - typical, np.log(1.5)) + effects

    def gradient(z):
        mu, log_tau, v = z[:, :1], z[:, 1:2], z[:, 2:]
        if centred:
            pull = (v - mu) * np.exp(-2 * log_tau)
            parts = pull, pull * (v - mu) - 1, y - v - pull
        else:
            pull = y - mu - np.exp(log_tau) * v
            parts = pull, pull * np.exp(log_tau) * v, pull * np.exp(log_tau) - v
        by_mu, by_tau = (part.sum(axis=1, keepdims=True) for part in parts[:2])
        return np.hstack([by_mu - mu, by_tau - (log_tau - typical) / 2.25, parts[2]])

    log_tau = np.linspace(-16, 6, 2201)
    variance = 1 + np.exp(2 * log_tau)
    terms = stats.norm.logpdf(log_tau, typical, 1.5) + stats.norm.logpdf(
        y.mean() * count**0.5, 0, (variance + count) ** 0.5
    )
    terms -= (count - 1) / 2 * np.log(2 * np.pi * variance) + count * y.var() / (2 * variance)
    return log_density, gradient, count + 2, special.logsumexp(terms) + np.log(0.01)


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize(("count", "sd"), [(8, 0.5), (60, 0.0), (400, 3.0)])
def test_a_funnel_costs_the_same_at_any_size_and_in_either_form(count, sd, centred):
    *parts, truth = schools(count, centred, sd)
    r = ev.estimate(model_of(*parts), rng=0)
    assert_close(r, truth)
    assert r.diagnostics.map == "hierarchical" and r.n_evals < 150_000


def test_a_scale_that_the_prior_puts_near_zero_is_still_found():
    *parts, truth = schools(40, False, sd=3.0, typical=-6.0)
    assert_close(ev.estimate(model_of(*parts), rng=0), truth)


def test_the_draws_follow_the_funnel():
    log_density, gradient, dim, _ = schools(30, True, sd=0.3)
    draws = ev.estimate(model_of(log_density, gradient, dim), rng=0).draws(4000).to_numpy()
    # Stein's identity: under the posterior, each coordinate times its slope has mean -1. The effects' are summed.
    product = (draws - draws[:, :1])[:, 2:] * gradient(draws)[:, 2:]
    assert product.mean() == pytest.approx(-1, abs=0.05)


@pytest.mark.slow
def test_skew_that_lies_across_the_axes_is_annealed_away(monkeypatch):
    monkeypatch.setattr("evidence.maps.refined.axes._turned", lambda *_: None)  # or the refined map would fit exactly
    rotation, shape = stats.ortho_group.rvs(70, random_state=0), 3.0
    model = model_of(
        lambda z: stats.loggamma.logpdf(z @ rotation, shape).sum(axis=1),
        lambda z: (shape - np.exp(z @ rotation)) @ rotation.T,
        70,
    )
    assert_close(ev.estimate(model, tol=0.03, rng=0), 0.0, cap=0.03)


@pytest.mark.slow
def test_hundreds_of_skewed_and_bounded_effects():
    counts = np.random.default_rng(0).poisson(2, 300)
    model = ev.Model.from_densities(
        lambda x: np.sum(np.log(x) - x, axis=1),
        lambda x: stats.poisson.logpmf(counts, x).sum(axis=1),
        300,
        bounds=[(0, None)] * 300,
        gradient=lambda x: (1 + counts) / x - 2,
        vectorized=True,
    )
    assert_close(ev.estimate(model, tol=0.02, rng=0), stats.nbinom.logpmf(counts, 2, 0.5).sum(), cap=0.02)


def test_at_a_fixed_budget_the_estimate_is_unbiased_and_its_error_is_true():
    *parts, truth = schools(20, True, sd=0.5)
    runs = [ev.estimate(model_of(*parts), n=2000, rng=seed) for seed in range(10)]
    ratio, error = np.exp([r.log_z - truth for r in runs]), np.sqrt(np.mean([r.std_error**2 for r in runs]))
    assert abs(ratio.mean() - 1) < 4.5 * error / np.sqrt(10) < 0.05
    assert 0.3 < ratio.std() / error < 2


@pytest.mark.parametrize("funnel", [False, True])
def test_the_copies_of_a_large_models_mode_are_counted_or_flagged_at_once(funnel):
    import pymc as pm

    rng, grid = np.random.default_rng(0), np.linspace(-6, 6, 401)
    y, z = rng.normal([-3, 3] * 30), rng.normal(0, 1.2, 80)
    with pm.Model() as model:
        pm.NormalMixture("y", [0.5, 0.5], pm.Normal("means", 0, 5, shape=2), 1, observed=y)
        pm.Normal("z", pm.Normal("u", 0, pm.HalfNormal("sd") if funnel else 1, shape=80), 1, observed=z)
    r = ev.estimate(ev.Model.from_pymc(model), rng=0)
    assert r.n_evals < 50_000
    if funnel:
        assert not r.reliable and warned(r, "modes")
    else:
        each, prior = stats.norm.pdf(y, grid[:, None]), stats.norm.logpdf(grid, 0, 5) + np.log(0.03)
        means = special.logsumexp(np.log((each[:, None] + each) / 2).sum(axis=2) + prior + prior[:, None])
        assert_close(r, means + stats.norm.logpdf(z, 0, np.sqrt(2)).sum())


def test_a_model_too_large_to_map_without_a_gradient_is_flagged_at_once():
    r = ev.estimate(ev.Model.from_priors({"x": stats.norm(np.zeros(1500))}, lambda x: normal(x - 3), vectorized=True))
    assert not r.reliable and warned(r, "gradient=") and r.n_evals < 5000


def test_a_model_past_the_limit_is_refused():
    with pytest.raises(ev.EvidenceError, match="10,000"):
        ev.estimate(model_of(normal, np.negative, 10_001))


def test_a_gradient_that_is_wrong_on_one_axis_is_named():
    log_density, gradient, dim, _ = schools(30, False)
    with pytest.raises(ev.EvidenceError, match=r"gradient is not the gradient.*'x7'"):
        ev.estimate(model_of(log_density, lambda z: gradient(z) + 0.5 * (np.arange(dim) == 7), dim), rng=0)


def test_nan_inside_the_posterior_is_an_error():
    log_density, gradient, dim, _ = schools(30, False)
    with pytest.raises(ev.EvidenceError, match="NaN"):
        ev.estimate(model_of(lambda z: np.where(z[:, 5] > 2.5, np.nan, log_density(z)), gradient, dim), rng=0)


@pytest.mark.parametrize("max_evals", [40, 3000, 7000, 12_000, 16_000])
def test_the_cap_on_calls_holds_and_a_short_run_is_right_or_flagged(max_evals):
    *parts, truth = schools(70, True)
    r = ev.estimate(model_of(*parts), max_evals=max_evals, rng=0)
    assert r.n_evals <= max_evals
    assert not r.reliable or abs(r.log_z - truth) < 5 * r.std_error <= 0.05


def test_workers_change_no_digit():
    model = model_of(*schools(40, True)[:3])
    alone = ev.estimate(model, tol=0.03, rng=0)
    with ThreadPoolExecutor(2) as threads:
        assert_same(alone, ev.estimate(model, tol=0.03, rng=0, workers=threads))
    assert_same(alone, ev.estimate(model, tol=0.03, rng=0, workers=2))


def test_a_checkpoint_keeps_the_gradients_work(tmp_path, monkeypatch):
    from evidence.search.density_task import DensityTask

    model, path, calls, run = model_of(*schools(40, True)[:3]), tmp_path / "run.checkpoint", [], DensityTask.__call__

    def counted(task, density):
        if sum(calls) > limit:
            raise KeyboardInterrupt
        calls.append((done := run(task, density)).calls)
        return done

    whole = ev.estimate(model, rng=0)
    monkeypatch.setattr(DensityTask, "__call__", counted)
    limit = 0.7 * whole.n_evals
    with pytest.raises(KeyboardInterrupt):
        ev.estimate(model, rng=0, checkpoint=path)
    limit = whole.n_evals
    assert_same(whole, ev.estimate(model, checkpoint=path))
    assert sum(calls) <= whole.n_evals
    with pytest.raises(ev.EvidenceError, match="another model"):
        ev.estimate(model_of(*schools(40, True, sd=2.0)[:3]), checkpoint=path)
