"""An assumption that decides a verdict is checked, and the remedy that its warning names works."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from checks import warned
from scipy import special

import evidence as ev

HIERARCHICAL = ev.priors.Hierarchical()


def warning(result, words):
    (found,) = (line for line in result.warnings if words in line)
    assert "IN DOUBT" in result.finding
    return found


def of_model(formula, data, **options):
    """Return the warnings of a model, which need no estimate."""
    return " ".join(ev.glm(formula, data, **options)._joint().caveats)


def trials(spread, seed=0, people=20, each=20):
    rng = np.random.default_rng(seed)
    person, a, b, _ = np.indices((people, 2, 2, each)).reshape(4, -1)
    own = rng.normal(0, spread, people)
    eta = rng.normal(size=people)[person] + (own - own.mean() + spread / people**0.5)[person] * (a - 0.5)
    return pd.DataFrame(
        {"id": person, "a": a, "b": b, "y": rng.normal(eta), "hit": rng.random(len(a)) < special.expit(eta)}
    )


def test_missing_slopes_get_the_formula_to_use():
    data = trials(1.5)
    found = ev.anova("y ~ a * b + (1 | id)", data, tol=0.03, rng=0)
    formula = re.search('formula "(.*)"', warning(found, "the effect of a differs by id"))[1]
    assert formula == "y ~ a * b + (1 + a + b + a:b || id)" and found.inclusion.loc["a", "log_bf"] > 3
    mended = ev.anova(formula, data, tol=0.03, rng=0)
    assert not mended.warnings and mended.inclusion.loc["a", "log_bf"] < 1
    models = {f: ev.glm(f"y ~ {f}", data, family="gaussian") for f in ("a + (1 | id)", "(1 | id)")}
    assert warning(ev.compare(models, rng=0), "Random slopes")
    models["slopes"] = ev.glm("y ~ a + (1 + a | id)", data, family="gaussian")
    assert not warned(ev.compare(models, rng=0), "Random slopes")


@pytest.mark.parametrize(
    ("groups", "remedy"),
    [
        ("(1 + b | id)", "(1 + b + a | id)"),
        ("(1 | id) + (0 + b | id)", "(1 + a || id) + (0 + b | id)"),
        ("(1 | id) + (1 | id:a)", None),
    ],
)
def test_the_remedy_keeps_the_group_terms(groups, remedy):
    said = of_model(f"y ~ a + b + {groups}", trials(1.5), family="gaussian")
    assert f'"y ~ a + b + {remedy}"' in said if remedy else "slopes" not in said


def test_missing_slopes_in_binary_trials():
    assert "effect of a differs by id" in of_model("hit ~ a + (1 | id)", trials(2.5))


def spreads(seed, sd=4.0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"g": np.repeat(["few", "many"], [12, 100]), "y": np.r_[rng.normal(0, sd, 12), rng.normal(size=100)]}
    )


def test_unequal_variances_are_seen_and_the_weights_mend_them():
    seen = [bool(ev.ttest(*(own.y for _, own in spreads(seed).groupby("g"))).warnings) for seed in range(20)]
    assert sum(seen) >= 18
    data = spreads(0)
    data["y"] += (data.g == "few") * 2.0 - data.groupby("g").y.transform("mean")
    found = ev.anova("y ~ g", data, rng=0)
    assert found.inclusion.loc["g", "log_bf"] > 3
    mended = ev.anova("y ~ g", data, var_weights=weights_in(warning(found, "variances are unequal")), rng=0)
    assert not mended.warnings and mended.inclusion.loc["g", "log_bf"] < 1.5
    assert warned(ev.estimate(ev.Model.from_statsmodels(smf.ols("y ~ g", data)), rng=0), "variances are unequal")


def weights_in(said):
    return ast.literal_eval(re.search(r"var_weights=(.*?) \(--var-weights", said)[1])


@pytest.mark.parametrize("terms", ["x", "log(x)", "I(x > 1)", "cut", "C(k)", "`odd name`", "w * C(k)"])
@pytest.mark.parametrize("options", [{}, {"var_weights": "v"}, {"freq_weights": "n"}])
def test_the_weights_in_a_warning_can_be_passed_as_they_stand(terms, options):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=400)
    data = pd.DataFrame(
        {"x": x, "cut": pd.cut(x, [0, 1.5, 99]), "k": (x > 1.5) * 1, "odd name": np.where(x > 1.5, "it's", "b")}
    )
    data = data.assign(w=rng.choice(["p", "q"], 400), v=rng.uniform(1, 1.2, 400), n=1 + (np.arange(400) % 20 == 0))
    data["y"] = rng.normal(
        0, 0.3 + x**1.5 if "x" in terms and ">" not in terms else np.where(x > (1 if ">" in terms else 1.5), 4, 1)
    )
    options = {"family": "gaussian", **options}
    weights = weights_in(of_model(f"y ~ {terms}", data, **options))
    assert "unequal" not in of_model(f"y ~ {terms}", data, **options | {"var_weights": weights})


@pytest.mark.slow
def test_ratings_seldom_get_a_warning():
    said = []
    for rng in map(np.random.default_rng, range(80)):
        data = {"a": rng.choice(list("abc"), 90), "b": rng.choice(list("pq"), 90)}
        data["y"] = rng.choice([1, 2, 3, 4, 5], 90, p=[0.03, 0.05, 0.12, 0.3, 0.5])
        said.append(bool(of_model("y ~ a * b", data, family="gaussian")))
    assert np.mean(said) <= 0.12


@pytest.mark.slow
def test_heavy_tails_that_move_no_verdict_put_none_in_doubt():
    said = []
    for rng in map(np.random.default_rng, range(20)):
        data = pd.DataFrame(rng.normal(size=(2000, 10))).add_prefix("x")
        said.append(bool(of_model("y ~ .", data.assign(y=data.x0 + rng.standard_t(6, 2000)), family="gaussian")))
    assert np.mean(said) <= 0.25


def test_wild_values_that_the_fit_follows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "y": rng.normal(size=200), "g": list("abcd") * 50})
    data = data.assign(hit=rng.random(200) < special.expit(1.5 * data.x), count=rng.poisson(3, 200))
    cases = [
        ("y ~ x", ["x", "y"], -999, "gaussian"),
        ("hit ~ x", ["x"], -999, "logistic"),
        ("count ~ g", ["count"], 3000, "negbin"),
    ]
    for formula, columns, code, family in cases:
        spoilt = data.copy()
        spoilt.loc[[5, 9], columns] = code
        assert f"2 rows (5, 9) hold values far beyond all others, such as {columns[0]} = {code}" in of_model(
            formula, spoilt, family=family
        )
        assert "far beyond" not in of_model(formula, data, family=family)


def test_one_outlying_person():
    rng, (person, time) = np.random.default_rng(0), np.indices((20, 3)).reshape(2, -1)
    y = rng.normal(2 * (person % 2) + rng.normal(0, 0.5, 20)[person]) + 20 * (person == 4)
    assert "Group id = 4 lies" in of_model(
        "y ~ g + t + (1 | id)", {"g": person % 2, "t": time, "id": person, "y": y}, family="gaussian"
    )


def test_with_one_row_a_cell_the_highest_interaction_gets_no_slope():
    said = of_model("y ~ a * b + (1 | id)", trials(3.0, each=1, people=40), family="gaussian")
    assert '(1 + a + b || id)"' in said


def test_unequal_variances_between_people():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(112), 4)
    data = spreads(0).iloc[person].assign(id=person)
    data["y"] += rng.normal(0, 0.3, len(data))
    assert "(0 + g | id)" in of_model("y ~ g + (1 | id)", data, family="gaussian")
    assert not of_model("y ~ g + (0 + g | id)", data, family="gaussian")


@pytest.mark.parametrize("formula", ["y ~ a + x", "y ~ a + x + (1 | id)"])
@pytest.mark.parametrize("rows", [[7], [3, 7, 20, 41]])
@pytest.mark.slow
def test_gross_outliers_are_named(formula, rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"a": np.arange(60) % 2, "x": rng.normal(size=60), "id": np.arange(60) // 6}, 100 + np.arange(60)
    )
    data["y"] = rng.normal(20 + 1.5 * data.a)
    data.loc[100 + np.array(rows), "y"] = 99
    said = warning(ev.select(formula, data, family="gaussian", tol=0.05, rng=0), "standard deviations from the fit")
    assert all(str(100 + row) in said for row in rows) and "I(y.rank())" in said
    assert not of_model(formula, data.drop(index=100 + np.array(rows)), family="gaussian")
    assert "from the fit" not in of_model(formula.replace("y ~", "I(y.rank()) ~"), data, family="gaussian")


@pytest.mark.slow
def test_sound_data_seldom_get_a_warning():
    rough = [of_model("y ~ g", spreads(seed, 1.0), family="gaussian") for seed in range(60)]
    rough += [of_model("y ~ a * b + (1 | id)", trials(0, seed, 10, 3), family="gaussian") for seed in range(40)]
    assert np.mean([bool(said) for said in rough]) <= 0.12


@pytest.mark.slow
def test_a_prior_that_fights_one_large_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 30))).add_prefix("x")
    covariates, drug = list(data), np.arange(600) % 2
    data = data.assign(
        arm=np.array(["control", "drug"])[drug], y=rng.random(600) < special.expit(np.log(3) * (drug - 0.5))
    )
    found = ev.select("y ~ .", data, prior=HIERARCHICAL, always=covariates, tol=0.03, rng=0)
    priors = eval(re.search(r"term_priors=(\{.*?\})", warning(found, "prior fights arm"))[1], {"ev": ev})
    mended = ev.select("y ~ .", data, prior=HIERARCHICAL, always=covariates, term_priors=priors, tol=0.03, rng=0)
    shrunk, free = (result.effects.loc["arm[drug vs control]", "mean"] for result in (found, mended))
    plain = smf.logit("I(y * 1) ~ arm", data).fit(disp=False).params.iloc[1]
    assert not mended.warnings and free == pytest.approx(plain, abs=0.08) and shrunk < plain - 0.2
    assert "prior fights arm" in of_model("y ~ .", data, prior=HIERARCHICAL)


def test_a_number_that_anova_makes_a_factor():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "a": np.arange(60) % 2,
            "pretest": rng.binomial(30, 0.5, 60),
            "block": np.arange(60) % 6,
            "y": rng.normal(size=60),
        }
    )
    assert "I(pretest)" in warning(ev.anova("y ~ a + pretest", data, tol=0.05, rng=0), "factor of")
    for formula in ("y ~ a + I(pretest)", "y ~ a + C(pretest)", "y ~ a + block"):
        assert not warned(ev.anova(formula, data, tol=0.05, rng=0), "factor of")
