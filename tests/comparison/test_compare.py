import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import evidence as ev


@pytest.fixture(scope="module")
def models(german):
    return {"small": ev.glm("bad ~ duration", german), "large": ev.glm("bad ~ duration + age", german)}


def test_bayes_factors_probabilities_and_prior_odds(models):
    c = ev.compare(models, prior_odds=pd.Series({"large": 1, "small": 3}), rng=0)
    small, large = c.results.values()
    factor = c.bayes_factor("large", "small")
    assert factor.log_bf == large.log_z - small.log_z == pytest.approx(np.log(factor.value))
    assert factor.std_error == pytest.approx(np.hypot(small.std_error, large.std_error))
    assert c.table.loc["large", "probability"] == pytest.approx(special.expit(factor.log_bf - np.log(3)))
    assert c.table["probability"].is_monotonic_decreasing
    assert pickle.loads(pickle.dumps(c)).table.equals(c.table)


def test_a_starved_model_keeps_its_flag(models):
    c = ev.compare({"small": models["small"], "large": ev.estimate(models["large"], max_evals=60, rng=0)}, rng=0)
    assert c.table["reliable"].to_dict() == {"small": True, "large": False}
    assert not c.reliable and not c.bayes_factor("large", "small").reliable
    assert "Warning: large:" in str(c)


def test_a_bayes_factor_past_the_largest_float():
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    table = {"x": x, "y": rng.random(5000) < special.expit(5 * x)}
    c = ev.compare({"null": ev.glm("y ~ 1", table), "x": ev.glm("y ~ x", table)}, rng=0)
    assert 1000 < c.bayes_factor("x", "null").log_bf < np.inf
    assert np.isfinite(c.table.select_dtypes("number")).all(axis=None)


def test_different_rows_are_refused_but_shuffled_ones_are_not(german, models):
    holes = german.assign(age=german["age"].mask(german.index < 5))
    with pytest.raises(ValueError, match=r"1000 rows.*995 rows"):
        ev.compare({"a": ev.estimate(models["small"], rng=0), "b": ev.glm("bad ~ age", holes)})
    shuffled = ev.glm("bad ~ duration", german.sample(frac=1, random_state=0, ignore_index=True))
    factor = ev.compare({"a": models["small"], "b": shuffled}, rng=0).bayes_factor("a", "b")
    assert abs(factor.log_bf) < 5 * factor.std_error < 0.01


def test_an_improper_prior_must_be_shared():
    flat = ev.Model.from_densities(lambda x: 0, lambda x: -(x[0] ** 2), 1)
    proper = ev.Model.from_priors({"x": stats.norm()}, lambda x: -(x**2))
    assert not ev.compare({"flat": flat, "proper": proper}, rng=0).reliable
    assert ev.compare({"flat": flat, "again": flat}, rng=0).reliable


def test_bad_input_is_named(models):
    with pytest.raises(ValueError, match="prior_odds"):
        ev.compare(models, prior_odds=[1, -1])
    with pytest.raises(ValueError, match="Did you mean 'large'"):
        ev.compare(models, rng=0).bayes_factor("larg", "small")


def test_names_cannot_steer_the_terminal(models):
    assert "\x1b" not in str(ev.compare({"\x1b[2J": models["small"]}, rng=0))


def test_other_trials_and_other_improper_priors_do_not_pass(german):
    with pytest.raises(ValueError, match="different rows"):
        ev.compare({str(n): ev.glm("bad ~ age", german.assign(n=n), trials="n") for n in (2, 3)})
    counts = ev.glm("bad ~ age", german, family="poisson", prior=ev.priors.GPrior())
    assert not ev.compare({"a": ev.glm("bad ~ age - 1", german, family="gaussian"), "b": counts}, rng=0).reliable
