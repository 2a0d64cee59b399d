"""Every model takes every step: knowing more about one may make it cheaper, and never less safe."""

import re
from dataclasses import replace

import calibration
import numpy as np
import pandas as pd
import pytest
from checks import assert_close, warned
from problems import routes
from problems.posteriors import normal
from routes import one_run
from scipy import special, stats

import evidence as ev
from evidence.estimation import audit
from evidence.estimation.stages import Stage
from evidence.maps import ladder
from evidence.maps.contract import FittedMap
from evidence.models.model import Built
from evidence.numerics.weights import Sample
from evidence.reporting.map_messages import USED

slow = pytest.mark.slow


def two_modes(dim, prior_sd, centre, sd, share=None):
    """L is a mixture of N(0, I) and N(centre, sd^2 I): half of each, or so that the second has this share of Z."""
    masses = np.array([dim * normal(0, 0, np.hypot(prior_sd, 1)), normal(centre, 0, np.hypot(prior_sd, sd)).sum()])
    levels = np.log([0.5, 0.5]) if share is None else np.log([1 - share, share]) - masses

    def heights(x):
        return np.column_stack([normal(x).sum(axis=1), normal(x, centre, sd).sum(axis=1)]) + levels

    def gradient(x):
        first, second = special.softmax(heights(x), axis=1).T[:, :, None]
        return -x / prior_sd**2 - first * x - second * (x - centre) / sd**2

    densities = lambda x: normal(x, 0, prior_sd).sum(axis=1), lambda x: special.logsumexp(heights(x), axis=1)
    model = ev.Model.from_densities(*densities, dim, gradient=gradient, vectorized=True)
    return model, special.logsumexp(masses + levels)


@pytest.mark.parametrize("dim", [4, 5, 12, 13])
def test_a_gradient_does_not_lose_a_narrow_mode(dim):
    model, truth = two_modes(dim, 5.0, np.ones(dim), 1 / 3)
    assert_close(ev.estimate(model, rng=0), truth)


@pytest.mark.parametrize("dim", [20, 21, 61, *(pytest.param(dim, marks=slow) for dim in (300, 301))])
def test_a_gradient_does_not_lose_a_distant_mode(dim):
    model, truth = two_modes(dim, 3.0, 7 * np.eye(dim)[0], 1.0, share=0.5)
    result = ev.estimate(model, rng=0)
    assert_close(result, truth)
    assert result.reach < 0.1 and result.modes["share"].tolist() == pytest.approx([0.5, 0.5], abs=0.03)


@pytest.mark.parametrize("kind", ["smooth", "funnel"])
def test_explore_is_spent_on_a_model_with_a_gradient(kind):
    model = routes.KINDS[kind](np.random.default_rng(1), 70).model(with_gradient=True)
    usual, longer = (ev.estimate(model, explore=explore, tol=0.05, rng=0) for explore in (None, 40_000))
    assert longer.diagnostics.n_explored > 4 * usual.diagnostics.n_explored > 0
    assert longer.reach < usual.reach / 3 < 0.1


def four_groups(gap, seed):
    """Return a table whose gap may be an effect or the groups' variance, and its log Z on a grid of the two scales."""
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(4), 10)
    sign = np.where(group < 2, 1.0, -1.0)
    y = gap * sign / 2 + rng.normal(size=40)
    means = y.reshape(4, 10).mean(axis=1)
    effect, within = 10 * (means @ [1, 1, -1, -1]) ** 2 / 4, np.sum((y - means[group]) ** 2)
    between = 10 * np.sum((means - means.mean()) ** 2) - effect
    log_g, log_h = np.linspace(-12, 30, 841)[:, None], np.linspace(-12, 30, 841)
    of_groups = 1 + 10 * np.exp(log_h)
    of_effect = of_groups + 20 * np.exp(log_g)
    squares = within + between / of_groups + effect / of_effect
    terms = special.gammaln(19.5) - 19.5 * np.log(np.pi * squares) - np.log(40 * of_groups**2 * of_effect) / 2
    for log, scale in ((log_g, 0.5), (log_h, 1.0)):
        terms = terms + stats.invgamma.logpdf(np.exp(log), 0.5, scale=scale**2 / 2) + log
    table = pd.DataFrame({"y": y, "a": np.where(sign > 0, "u", "v"), "g": group})
    return table, special.logsumexp(terms) + 2 * np.log(0.05)


@pytest.mark.parametrize("gap", [2, 5, 10, 30, 100, 1000])
def test_a_gap_may_be_an_effect_or_the_groups_variance(gap):
    table, truth = four_groups(gap, gap)
    for seed in range(3):
        result = ev.estimate(ev.glm("y ~ a + (1 | g)", table, family="gaussian"), rng=seed)
        assert_close(result, truth)
        assert result.reach > 0 and result.n_evals < 20_000


def orthogonal_design(rows, columns):
    rng = np.random.default_rng(0)
    x = np.linalg.qr(rng.normal(size=(rows, columns)))[0] * np.sqrt(rows)
    return x, x @ np.where(np.arange(columns) < 4, 0.4, 0.0) + rng.normal(0, 0.5, rows)


def lasso(columns):
    """Return a PyMC lasso, and its log Z. On orthogonal columns each slope integrates out in closed form."""
    import pymc as pm

    x, y = orthogonal_design(47, columns)
    with pm.Model() as model:
        slopes = pm.Laplace("b", 0, pm.HalfNormal("s", 0.5), shape=columns)
        pm.Normal("y", x @ slopes, pm.HalfNormal("sigma"), observed=y)
    fitted, s, sigma = (x.T @ y / 47)[:, None, None], np.geomspace(1e-3, 4, 400)[:, None], np.geomspace(0.1, 3, 400)
    error = sigma / np.sqrt(47)
    sides = [side * fitted / s + special.log_ndtr(-side * fitted / error - error / s) for side in (1, -1)]
    each = np.logaddexp(*sides) + (error / s) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * error / (2 * s))
    terms = each.sum(axis=0) + 47 * normal(0, 0, sigma) - (y @ y - 47 * np.sum(fitted**2)) / (2 * sigma**2)
    terms += stats.halfnorm.logpdf(s, scale=0.5) + stats.halfnorm.logpdf(sigma) + np.log(s * sigma)
    return ev.Model.from_pymc(model), special.logsumexp(terms) + np.log(np.log(4000) * np.log(30) / 399**2)


@pytest.mark.parametrize(("columns", "seeds"), [(5, 1), pytest.param(15, 4, marks=slow)])
def test_the_kinks_of_a_lasso_are_seen(columns, seeds):
    model, truth = lasso(columns)
    for seed in range(seeds):
        result = ev.estimate(model, rng=seed)
        assert_close(result, truth)
        assert result.n_evals < 1_000_000


@slow
def test_advice_on_a_horseshoe_can_be_followed():
    import pymc as pm

    x, y = orthogonal_design(47, 15)
    with pm.Model() as model:
        sigma, slab = pm.HalfNormal("sigma"), pm.InverseGamma("c", 1, 1)
        scale = pm.HalfStudentT("tau", 2.0, sigma=sigma / 14) * pm.HalfStudentT("l", 5.0, sigma=1.0, shape=15)
        slopes = pm.Normal("z", shape=15) * scale * pm.math.sqrt(slab / (slab + scale**2))
        pm.Normal("y", (x + x[:, :1] / 2) @ slopes, sigma, observed=y)
    model = ev.Model.from_pymc(model)
    result = ev.estimate(model, rng=0)
    if not (result.reliable or warned(result, "more calls are unlikely to help")):
        advised = re.search(r"max_evals to about ([\d,]+)", " ".join(result.warnings))[1]
        assert ev.estimate(model, max_evals=int(advised.replace(",", "")), rng=0).reliable


def test_weights_that_no_budget_would_mend_are_not_answered_with_a_larger_one():
    problem = routes.one_mode(np.random.default_rng(0), 80, odd=routes.student(1.0), count=80)
    rotation = stats.ortho_group.rvs(80, random_state=0)
    model = replace(problem, log_likelihood=lambda x: problem.log_likelihood(x @ rotation)).model(with_gradient=False)
    result = ev.estimate(model, rng=0)
    assert warned(result, "more calls are unlikely to help") and not warned(result, "Raise max_evals")
    assert not result.reliable and result.n_evals < 1_000_000


def test_advice_to_raise_the_budget_works():
    model, truth = two_modes(3, 5.0, np.ones(3), 1 / 3)
    short = ev.estimate(model, tol=1e-4, max_evals=150_000, rng=0)
    advised = re.search(r"max_evals to about ([\d,]+)", " ".join(short.warnings))[1]
    assert_close(ev.estimate(model, tol=1e-4, max_evals=int(advised.replace(",", "")), rng=0), truth, cap=1e-4)


@pytest.mark.parametrize(("error", "reliable"), [(0.002, True), (0.3, False)])
def test_the_error_of_an_approximate_likelihood_joins_the_error_bar(error, reliable, german):
    joint = ev.glm("bad ~ age", german)._joint()
    abilities = replace(joint.abilities, finer_log_likelihood=lambda x: joint.log_likelihood(x).values + error)
    exact, rough = (ev.estimate(Built(j), rng=0) for j in (joint, replace(joint, abilities=abilities)))
    assert rough.std_error == pytest.approx(np.hypot(exact.std_error, error))
    assert rough.reliable == reliable != warned(rough, "quadrature")


@pytest.fixture(scope="module")
def wedge():
    """A peak in the corner of two walls, with a log Z of 0."""

    def log_likelihood(x):
        return np.where(np.all(x > 0, axis=1), np.log(8) - np.sum(x**2, axis=1) / 2, -np.inf)

    return ev.Model.from_priors({"x": stats.norm([0, 0])}, log_likelihood, vectorized=True)


def test_the_result_records_each_map_and_why_it_was_dropped(wedge, tmp_path):
    result = ev.estimate(wedge, rng=0)
    assert_close(result, 0.0)
    (first, _, reason), (second, _, outcome) = attempts = result.diagnostics.attempts
    assert (first, second, outcome) == ("refined", "tempered mixture", USED) and "pilot" in reason
    assert 0 < sum(calls for _, calls, _ in attempts) < result.n_evals
    result.save(tmp_path / "r")
    assert ev.load(tmp_path / "r").diagnostics.attempts == attempts


def test_a_rung_cannot_spend_the_calls_of_those_below(wedge, monkeypatch):
    def for_ever(run, findings, tried):
        while True:
            run.target(np.zeros((1000, 2)))

    greedy = ladder.Rung("greedy", lambda _: True, for_ever, 0.3)
    monkeypatch.setattr("evidence.estimation.descent.LADDER", (greedy, *ladder.LADDER))
    result = ev.estimate(wedge, max_evals=600_000, rng=0)
    assert_close(result, 0.0)
    assert 150_000 < result.diagnostics.attempts[0][1] <= 180_000


def test_the_manual_gives_the_ladder_as_it_is(root):
    section = (root / "docs" / "method.md").read_text("utf-8").partition("## The ladder")[2].partition("\n#")[0]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in section.splitlines() if line.startswith("| `")]
    files = [rung.fit.__module__.removeprefix("evidence.").replace(".", "/") for rung in ladder.LADDER]
    assert [(row[0], row[1], row[-2], row[-1]) for row in rows] == [
        (f"`{rung.name}`", " ".join(rung.applies.__doc__.split()), f"{rung.share:.0%}", f"`{file}.py`")
        for rung, file in zip(ladder.LADDER, files, strict=True)
    ]


def test_a_broad_peak_replaces_a_spike_of_the_same_height():
    def log_likelihood(x):
        return np.logaddexp(0.5 - np.sum((x / 0.005) ** 2, axis=1) / 2, -np.sum(((x - 3) / 0.5) ** 2, axis=1) / 2)

    model = ev.Model.from_priors({"x": stats.uniform(np.full(4, -10), 20)}, log_likelihood, vectorized=True)
    assert_close(ev.estimate(model, rng=0), 4 * np.log(np.sqrt(2 * np.pi) * 0.5 / 20))


@pytest.mark.parametrize("max_evals", [14_000, 18_000, 22_000, 30_000])
def test_no_map_that_left_out_a_heavy_floor_is_believed(max_evals):
    def log_likelihood(x):
        ridge = normal(x[:, 0], 0, 0.3) + normal(x[:, 1], 3 * x[:, 0] ** 2, 0.1) + normal(x[:, 2], 0, 0.2)
        return np.logaddexp(0.0, np.log(200) + ridge)

    model = ev.Model.from_priors({"x": stats.uniform(np.full(3, -5), 10)}, log_likelihood, vectorized=True)
    for seed in range(3):
        result = ev.estimate(model, tol=0.02, max_evals=max_evals, rng=seed)
        assert not result.reliable or abs(result.log_z - np.log(1.2)) < 5 * result.std_error <= 0.1


@slow
def test_draws_lead_to_a_mode_of_a_large_model_with_no_scan():
    centre = np.r_[np.full(4, 9.0), np.zeros(60)]
    model, truth = two_modes(64, 2.0, centre, 1.0, share=0.5)
    draws = np.random.default_rng(0).normal(0.8 * np.outer(np.arange(600) % 2, centre), np.sqrt(0.8))
    assert_close(ev.estimate(model, explore=0, draws=draws, rng=0), truth)


def test_a_window_of_an_endless_range_proves_nothing():
    models = [
        ev.Model.from_priors({"k": prior}, lambda k: -k, vectorized=True)
        for prior in (stats.zipf(3), stats.binom(9, 0.5))
    ]
    endless, whole = (ev.estimate(model, rng=0) for model in models)
    assert endless.reach > whole.reach == 0


@slow
def test_a_mode_that_differs_a_little_along_every_axis_is_another_mode():
    model, truth = two_modes(301, 3.0, np.full(301, 8 / 301**0.5), 1.0, share=0.5)
    assert_close(ev.estimate(model, rng=0), truth)


def wave_beside_groups(seed, groups=70):
    """A wave, group effects and noise. The parameters are the frequency, the effects' log sd, and the effects."""
    rng = np.random.default_rng(seed)
    t, true = rng.uniform(0, 100, (groups, 4)), rng.uniform(1, 9)
    y = np.sin(true * t) / 2 + rng.normal(0, 0.7, (groups, 1)) + rng.normal(0, 0.5, t.shape)

    def residuals(x):
        return y - np.sin(x[:, :1, None] * t) / 2 - x[:, 2:, None]

    def log_prior(x):
        return normal(x[:, 1]) + normal(x[:, 2:], 0, np.exp(x[:, 1:2])).sum(axis=1) - np.log(10)

    def gradient(x):
        pull, precision = 4 * residuals(x), np.exp(-2 * x[:, 1])
        of_w = np.sum(pull * t * np.cos(x[:, :1, None] * t) / 2, axis=(1, 2))
        of_scale = precision * np.sum(x[:, 2:] ** 2, axis=1) - groups - x[:, 1]
        return np.column_stack([of_w, of_scale, pull.sum(axis=2) - precision[:, None] * x[:, 2:]])

    model = ev.Model.from_densities(
        log_prior, lambda x: normal(residuals(x), 0, 0.5).sum(axis=(1, 2)), groups + 2, gradient=gradient,
        bounds=[(0, 10)] + [(None, None)] * (groups + 1), vectorized=True,
    )  # fmt: skip
    w, log_sd = true + np.arange(-0.02, 0.02, 1e-4), np.arange(-3, 2, 0.02)
    left = y - np.sin(w[:, None, None] * t) / 2
    means = left.mean(axis=2, keepdims=True)
    within = normal(left, means, 0.5).sum(axis=(1, 2)) - groups * normal(0, 0, 0.25)
    between = normal(means, 0, np.hypot(0.25, np.exp(log_sd))).sum(axis=1)
    return model, special.logsumexp(within[:, None] + between + normal(log_sd)) + np.log(1e-4 * 0.02 / 10)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_frequency_is_found_beside_many_group_effects(seed):
    model, truth = wave_beside_groups(seed)
    assert_close(ev.estimate(model, rng=seed), truth)


def test_a_fit_that_was_cut_short_is_promised_no_figure():
    result = ev.estimate(two_modes(3, 3.0, np.zeros(3), 1.0)[0], max_evals=20, rng=0)
    assert warned(result, "omit it") and not warned(result, "to about")


@slow
@pytest.mark.parametrize("seed", [100_618, 100_810])
def test_a_gradient_does_not_lose_a_shoulder(seed):
    """Two modes overlap. In the first problem they pass for a funnel, and in the second only one has a top."""
    run = one_run(seed, with_gradient=True)
    assert run["reliable"] and abs(run["error"]) < 5 * run["std_error"] <= 0.05


@pytest.mark.parametrize(("factor", "doubted"), [(1.0, False), (1.6, True)])
def test_a_dropped_stage_with_wild_weights_still_counts(factor, doubted):
    def trial(log_weights, std_error):
        terms = log_weights - np.log(len(log_weights))
        stage = Stage(special.logsumexp(terms), std_error, 13, len(terms), terms, Sample(terms[:0], terms[:0]))
        return audit.Trial(FittedMap(map=None, name="some", findings=None), (stage,))

    wild = trial(np.random.default_rng(0).normal(-4.5, 3, 400_000) + np.log(factor), 0.3)
    found = audit.doubts(trial(np.zeros(2000), 0.003), [wild])
    assert any("some" in doubt for doubt in found) == doubted


@slow
def test_a_climb_to_the_last_float_of_a_funnel_is_no_peak():
    """With this seed the effects round to their mean, where the density is thousands above the evidence."""
    model, truth = calibration.CASES["eight schools, centred"]()
    assert_close(ev.estimate(model, rng=1003), truth)


@slow
def test_a_true_gradient_is_not_refused_down_a_funnel():
    assert not one_run(300_469)["wrong"]
