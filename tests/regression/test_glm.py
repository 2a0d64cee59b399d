import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from checks import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import evidence as ev

PRIORS = [
    ev.priors.Normal(scale=2),
    ev.priors.Cauchy(),
    ev.priors.StudentT(),
    ev.priors.GPrior(),
    ev.priors.ZellnerSiow(),
]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    a, b, n = rng.normal(size=120), rng.normal(3, 2, 120), rng.integers(1, 9, 120)
    p = special.expit(a - 0.3)
    group = rng.choice(["north", "south", "east"], 120)
    return pd.DataFrame(
        {
            "a": a,
            "b": b,
            "n": n,
            "group": group,
            "y": 1 * (rng.random(120) < p),
            "k": rng.binomial(n, p),
            "t": a + rng.normal(size=120),
        }
    )


@pytest.mark.parametrize(
    ("formula", "options", "reference"),
    [
        ("y ~ a", {}, lambda t, x: sm.Logit(t.y, x)),
        ("y ~ a", {"family": "probit"}, lambda t, x: sm.Probit(t.y, x)),
        ("k ~ a", {"trials": "n"}, lambda t, x: sm.GLM(np.c_[t.k, t.n - t.k], x, sm.families.Binomial())),
        (
            "k ~ a",
            {"trials": "n", "family": "probit"},
            lambda t, x: sm.GLM(np.c_[t.k, t.n - t.k], x, sm.families.Binomial(sm.families.links.Probit())),
        ),
        ("k ~ a + offset(log(n))", {"family": "poisson"}, lambda t, x: sm.Poisson(t.k, x, exposure=t.n)),
        ("t ~ a", {"family": "gaussian"}, lambda t, x: sm.OLS(t.t, x)),
    ],
)
def test_likelihoods_match_statsmodels(table, formula, options, reference):
    theirs, beta = reference(table, sm.add_constant(table.a)), np.array([0.2, -0.7])
    gaussian = options.get("family") == "gaussian"
    expected = theirs.loglike(beta, scale=1.5**2) if gaussian else theirs.loglike(beta)
    theta = np.r_[beta, [1.5] * gaussian]
    for ours in (ev.glm(formula, table, standardize=False, **options), ev.Model.from_statsmodels(theirs)):
        assert ours.log_likelihood(theta) == pytest.approx(expected, rel=1e-12)


@given(st.lists(st.floats(-1000, 1000), min_size=1, max_size=40), st.sampled_from([1, 70]))
def test_the_logistic_likelihood_is_exact(slopes, copies):
    x = np.tile(np.linspace(0.5, 1, 16), copies)
    model = ev.glm("y ~ x - 1", {"x": x, "y": np.ones(len(x))}, standardize=False)
    beta = np.array([*slopes, -1000, 1000, 0, 80])
    expected = -np.logaddexp(0, -np.outer(beta, x)).sum(axis=1)
    np.testing.assert_allclose(model.log_likelihood(beta[:, None]), expected, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize(("terms", "factor"), [("complaints", 417938.6), ("complaints + learning", 207271.9)])
def test_attitude_bayes_factors(attitude, terms, factor):
    models = {t: ev.glm(f"rating ~ {t}", attitude, family="gaussian") for t in (terms, "1")}
    assert ev.compare(models, rng=0).bayes_factor(terms, "1").value == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("prior", [PRIORS[0], *PRIORS[3:]], ids=str)
@pytest.mark.parametrize("formula", ["t ~ a + group", "t ~ a + b - 1"])
def test_gaussian_closed_forms_match_integration(table, prior, formula):
    model = ev.glm(formula, table, family="gaussian", prior=prior)
    exact = ev.estimate(model, rng=0)
    assert exact.std_error < 1e-8
    assert_close(ev.estimate(model, method="sobol", tol=0.005, rng=0), exact.log_z)


@pytest.mark.parametrize("prior", PRIORS, ids=str)
@pytest.mark.parametrize("family", ["logistic", "probit", "poisson"])
def test_every_prior_matches_a_grid(table, prior, family):
    model = ev.glm("y ~ a", table, family=family, prior=prior)
    fit = ev.laplace(model)
    axes = fit.mode[:, None] + np.sqrt(np.diag(fit.covariance))[:, None] * np.linspace(-9, 9, 61)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    if isinstance(prior, ev.priors.GPrior | ev.priors.ZellnerSiow):
        p = table.y.mean()
        unit = {
            "logistic": p * (1 - p),
            "probit": stats.norm.pdf(special.ndtri(p)) ** 2 / (p * (1 - p)),
            "poisson": p,
        }[family] ** -0.5
        log_prior = (stats.norm(0, unit) if prior == PRIORS[3] else stats.cauchy(0, unit * prior.scale)).logpdf(
            grid[:, 1]
        )
    else:
        log_prior = (
            [stats.norm(0, 2), stats.cauchy(0, 2.5), stats.t(3, 0, 2.5)][PRIORS.index(prior)].logpdf(grid).sum(axis=1)
        )
    truth = special.logsumexp(log_prior + model.log_likelihood(grid)) + np.log(axes[:, 1] - axes[:, 0]).sum()
    assert_close(ev.estimate(model, rng=0), truth)


def test_separation_matches_a_grid():
    x = np.linspace(-1, 1, 20)
    model = ev.glm("y ~ x", {"x": x, "y": x > 0})
    grid = np.mgrid[-30:30:0.1, -30:40:0.1].reshape(2, -1).T
    assert_close(
        ev.estimate(model, rng=0),
        special.logsumexp(model.log_prior(grid) + model.log_likelihood(grid)) + np.log(0.01),
    )


@pytest.mark.parametrize("prior", [PRIORS[0], PRIORS[1], PRIORS[4]], ids=str)
def test_labels_order_and_units_do_not_matter(table, prior):
    changed = table.assign(group=table.group.map({"north": "=1+1", "south": "<b>", "east": "z"}), b=1e6 * table.b + 5)
    changed = changed.sample(frac=1, random_state=0).iloc[:, ::-1].rename(columns={"a": "rate (%)", "b": "a:b"})
    one = ev.glm("y ~ a * b + group + group:a", table, prior=prior)
    other = ev.glm("y ~ group * `rate (%)` + `a:b` + `a:b`:`rate (%)`", changed, prior=prior)
    assert ev.laplace(one).log_z == pytest.approx(ev.laplace(other).log_z, abs=1e-5)


@pytest.mark.parametrize(
    ("values", "success", "level"),
    [
        (["no", "Yes"], None, "Yes"),
        ([False, True], None, "True"),
        ([1, 2], None, "2"),
        ([-1, 1], None, "1"),
        (["bad", "good"], "good", "good"),
        ([1, 0], 0, "0"),
    ],
)
def test_codings_of_the_response(table, values, success, level):
    result = ev.estimate(ev.glm("y ~ a", table.assign(y=np.array(values)[table.y]), success=success), rng=0)
    assert result.log_z == ev.estimate(ev.glm("y ~ a", table), rng=0).log_z
    assert f"success is {level}" in result.notes[0]


@pytest.mark.parametrize(
    ("formula", "extra", "options", "words"),
    [
        ("y ~ grup", {}, {}, "Did you mean 'group'"),
        ("y ~ . - grup", {}, {}, "Did you mean 'group'"),
        ("y ~ log(bb)", {}, {}, "no column 'bb'"),
        ("y a", {}, {}, "one '~'"),
        ("y ~ a +* b", {}, {}, "Could not read"),
        ("y ~ 1 | group", {}, {}, "formula|brackets"),
        ("y ~ log(a)", {}, {}, r"log\(a\)' is nan"),
        ("k ~ a", {}, {}, "'k' must have two values"),
        ("t ~ a", {}, {"family": "poisson"}, "'t' must be a count"),
        ("group ~ a", {}, {"family": "gaussian"}, "'group' must be numeric"),
        ("n ~ a", {}, {"trials": "k"}, "more than 'k'"),
        ("y ~ c", {"c": 1}, {}, "'c' is constant"),
        ("y ~ c", {"c": [np.inf, *range(119)]}, {}, "'c' is inf"),
        ("y ~ c", {"c": ["twelve", *range(119)]}, {}, "'c' holds numbers, but also 'twelve'"),
        ("y ~ .", {"c": range(120)}, {}, "'c' numbers the rows"),
        ("y ~ .", {"c": [f"p{i}" for i in range(120)]}, {}, "'c' has 120 different"),
        ("y ~ .", {"c": [1, 2, *[None] * 118]}, {}, "'c' is empty in 118"),
        ("t ~ a + b + c", {"c": lambda t: 2 * t.a}, {"family": "gaussian"}, "'a', 'c' are collinear"),
        ("t ~ c", {"c": lambda t: 2 * t.t}, {"family": "gaussian"}, "fit the response exactly"),
    ],
)
def test_bad_tables_and_formulas_are_named(table, formula, extra, options, words):
    with pytest.raises(ValueError, match=words):
        ev.glm(formula, table.assign(**extra), **options)


def test_column_names_are_never_run(table, tmp_path):
    code = f"open('{tmp_path}/ran', 'w')"
    odd = table[["y", "a", "b", "n", "t"]].set_axis(["y", code, 1, "class", "x`y"], axis=1)
    assert len(ev.glm("y ~ .", odd).names) == 5
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("poly(a, 2)", "a + I(a**2)"),
        ("I(exp**2) + log(`M.F`) + C(`class`)", "I(a**2) + log(n) + group"),
        ("I(size >= 'mid')", "I(n > 2)"),
        ("class + `1`", "group + b"),
    ],
)
def test_transforms_of_awkward_columns(table, formula, same):
    size = pd.cut(table.n, [0, 2, 5, 9], labels=["low", "mid", "high"])
    odd = table.assign(**{"exp": table.a, "M.F": table.n, "class": table.group, "size": size, "1": table.b})
    one, other = (ev.estimate(ev.glm(f"t ~ {f}", odd, family="gaussian"), rng=0).log_z for f in (formula, same))
    assert one == pytest.approx(other, abs=1e-8)
