"""The sentence that people quote says what the data say: which term, which way, how much, and what is in doubt."""

import html
import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import evidence as ev

HIERARCHICAL = ev.priors.Hierarchical()


def page_of(result, tmp_path, **options):
    page = result.report(tmp_path / "r.html", **options).read_text()
    return html.unescape(re.sub(r"\s+", " ", re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.S)))


def lead(result):
    return result.finding.split(" on Kass")[0]


def cells(levels, each, seed=0):
    """Return a balanced design, with noise that sums to zero in every cell."""
    grid = pd.DataFrame(itertools.product(*levels.values(), range(each)), columns=[*levels, "copy"])
    noise = np.random.default_rng(seed).normal(size=(len(grid) // each, each))
    return grid.assign(y=(noise - noise.mean(axis=1, keepdims=True)).ravel())


def test_a_crossover_claims_no_main_effect(tmp_path):
    data = cells({"a": ["lo", "hi"], "b": ["x", "z"]}, 25)
    data["y"] += np.where((data.a == "lo") == (data.b == "x"), 0.8, -0.8)
    found = ev.anova("y ~ a * b", data, rng=0)
    assert found.inclusion.loc["a", "log_bf"] > 5 and found.inclusion.loc["a", "log_bf_matched"] < -1
    assert lead(found) == "The data favour a:b (very strong evidence),"
    assert re.search("against an overall effect of (a and b|b and a)", found.finding)
    assert re.search(
        r"lo rather than hi goes with a change of \+1\.\d+ .* where b is x, .* of -1\.\d+ .* where b is z",
        found.finding,
    )
    page = page_of(found, tmp_path, sensitivity=False)
    assert " a positive against " in page and "The fitted mean of y by a and b" in page and found.finding in page
    compared = ev.compare(
        {f: ev.glm(f"y ~ {f}", data, family="gaussian", prior=ev.priors.JZS()) for f in ("a * b", "1")}, rng=0
    )
    assert "by itself, the effect of a and b is not clear" in compared.finding


def test_an_unbalanced_crossover_lends_its_parts_nothing():
    data = cells({"a": ["lo", "hi"], "b": ["x", "z"]}, 120)
    data = data[(data.b == "x") | (data["copy"] < 12)].copy()
    data["y"] += np.where((data.a == "lo") == (data.b == "x"), 0.8, -0.8) - data.groupby(["a", "b"]).y.transform("mean")
    found = ev.anova("y ~ a * b", data, rng=0)
    assert found.inclusion.loc["a", "log_bf_matched"] > 5
    assert lead(found) == "The data favour a:b (very strong evidence),"


@pytest.mark.parametrize("prior", [ev.priors.JZS(), ev.priors.ZellnerSiow()], ids=str)
def test_a_main_effect_whose_sign_depends_on_the_weighting_is_left_open(prior):
    sizes = [90, 90, 10, 10]
    data = {"a": np.repeat(list("uuvv"), sizes), "b": np.repeat(list("pqpq"), sizes)}
    data["y"] = np.random.default_rng(0).normal(np.repeat([0, 1.5, 0, -4], sizes))
    found = ev.anova("y ~ a * b", data, prior=prior, rng=0)
    assert found.inclusion.loc["b", "log_bf_matched"] > 3 and found.finding.endswith("leave b open.")


def test_a_square_is_credited_with_its_bend_and_a_product_qualifies_its_parts():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 10, 200), rng.normal(2, 1, 200)
    data = {"x": x, "z": z, "id": np.arange(200) % 10, "y": rng.normal(3 * x - 0.1 * (x - 5) ** 2)}
    models = {
        f: ev.glm(f"y ~ {f}", data, family="gaussian", prior=ev.priors.GPrior(1e4))
        for f in ("x", "x + I(x**2)", "x + (1 | id)")
    }
    bend = re.search(r"it lies ([\d.]+) .* above the straight line", ev.compare(models, rng=0).finding)
    assert float(bend[1]) == pytest.approx(2.4, abs=0.7)
    del models["x"]
    assert "also differ in their group terms" in ev.compare(models, rng=0).finding
    product = ev.select("y ~ x + z + I(x * z)", data | {"y": rng.normal(2 * x * (z - 1))}, family="gaussian", rng=0)
    assert "only with I(x * z) held fixed" in product.finding


@pytest.mark.slow
def test_heredity_buries_no_term():
    data = cells(dict.fromkeys("abcde", (0, 1)), 3)
    data["y"] += 0.9 * data.a
    found = ev.anova("y ~ a * b * c * d * e", data, tol=0.05, rng=0)
    assert found.models["terms"].iloc[0] == ("a",) and re.fullmatch(r"The data favour a \([a-z ]+\),", lead(found))


def test_terms_that_stand_in_for_each_other_matter_together():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    data = {"p": x + rng.normal(0, 0.001, 200), "q": x + rng.normal(0, 0.001, 200), "y": rng.normal(x)}
    found = ev.select("y ~ p + q", data, family="gaussian", model_prior="uniform", rng=0)
    assert "no single term" in found.finding and re.search("At least one of [pq] and [pq] matters", found.finding)


def trial(effect=1.9, rows=600, seed=0):
    rng = np.random.default_rng(seed)
    drug = rng.integers(2, size=rows)
    y = rng.random(rows) < special.expit(effect * drug - 1)
    return pd.DataFrame(
        {
            "arm": np.array(["control", "drug"])[drug],
            "drug": drug,
            "y": y * 1,
            "g": np.array(list("abc"))[np.arange(rows) % 3],
        }
    )


def test_the_table_has_the_odds_ratio_of_the_headline(tmp_path):
    data = trial()
    found = ev.select("y ~ arm", data, rng=0)
    said = re.search(r"drug rather than control goes with ([\d.]+) times", found.finding)[1]
    assert float(said) == pytest.approx(np.exp(smf.logit("y ~ arm", data).fit(disp=False).params.iloc[1]), rel=0.03)
    assert f"arm[drug vs control] {said} (" in page_of(found, tmp_path, sensitivity=False)


@pytest.mark.parametrize(
    "term", ['C(g, Treatment("b"))', "C(g, Treatment(reference=1))", 'relevel(g, ref = "b")', "relevel(g, ref = 2)"]
)
def test_the_formula_chooses_the_reference_level(term, tmp_path):
    data = trial()
    found = ev.select(f"y ~ drug + {term}", data, rng=0)
    found.save(tmp_path / "s.evidence", sensitivity=False)
    theirs = smf.logit('y ~ drug + C(g, Treatment("b"))', data).fit(disp=False).params
    for effects in (
        ev.load(tmp_path / "s.evidence").effects,
        ev.estimate(ev.glm(f"y ~ drug + {term}", data), rng=0).effects,
    ):
        assert effects.loc[["C(g)[a vs b]", "C(g)[c vs b]"], "mean"].tolist() == pytest.approx(
            theirs.iloc[1:3].tolist(), abs=0.03
        )
    assert any("no level 'x'" in note for note in ev.select('y ~ C(g, Treatment("x"))', data, rng=0).notes)


@pytest.mark.parametrize("family", ["logistic", "gaussian", "ordinal", "multinomial", "negbin"])
def test_two_levels_have_the_sign_of_zero_and_one(family):
    data = trial()
    named, coded = (ev.glm(f"y ~ {term}", data, family=family) for term in ("arm", "drug"))
    first, second = (ev.estimate(model, rng=0) for model in (named, coded))
    np.testing.assert_allclose(first.summary()["mean"].iloc[:2], second.summary()["mean"].iloc[:2], atol=0.03)
    assert first.effects["mean"].iloc[1] == pytest.approx(second.effects["mean"].iloc[1], abs=0.05)
    assert first.effects.index[1].startswith("arm[drug vs control]") and first.effects["mean"].iloc[1] > 0.3
    point = first.draws(1).to_numpy()[0]
    assert named.log_likelihood(point) == pytest.approx(coded.log_likelihood(point))


@pytest.mark.parametrize(
    "options", [{}, {"standardize": False, "prior": ev.priors.GPrior()}, {"prior": ev.priors.JZS()}]
)
@pytest.mark.slow
def test_the_parts_of_an_interaction_are_at_the_covariates_mean(options, tmp_path):
    rng = np.random.default_rng(0)
    drug, weight = np.arange(200) % 2, rng.normal(75, 10, 200)
    data = pd.DataFrame(
        {
            "group": np.array(["control", "drug"])[drug],
            "weight": weight,
            "y": rng.normal(drug * (2 + 0.1 * (weight - 75))),
        }
    )
    found = ev.select("y ~ group * weight", data, family="gaussian", **options, rng=0)
    theirs = smf.ols("y ~ group * center(weight)", data).fit().params
    ours = found.effects.loc[["Intercept", "group[drug vs control]", "group[drug vs control]:weight"], "mean"]
    assert ours.tolist() == pytest.approx(theirs.iloc[[0, 1, 3]].tolist(), rel=0.03, abs=0.02)
    assert found.coefficients.loc["group[drug]", "mean"] < 0 and "at the mean of weight" in found.finding
    ax = ev.plots.coefficients(found)
    drawn = dict(zip((tick.get_text() for tick in ax.get_yticklabels()), ax.lines[-1].get_xdata(), strict=True))
    assert drawn["group[drug vs control]"] == pytest.approx(theirs.iloc[1], rel=0.03)
    assert "The fitted mean of y by weight and group" in page_of(found, tmp_path, sensitivity=False)


@pytest.mark.parametrize("terms", ["bs(x, df=4)", "poly(x, 2)", "x + I(x**2)"])
@pytest.mark.slow
def test_a_curve_is_drawn_and_has_no_odds_ratios(terms, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(20, 80, 800)
    data = {"x": x, "y": rng.random(800) < special.expit(2 - ((x - 55) / 15) ** 2)}
    found = ev.select(f"y ~ {terms}", data, prior=ev.priors.GPrior(), rng=0)
    found.save(tmp_path / "s.evidence", sensitivity=False)
    page = page_of(ev.load(tmp_path / "s.evidence"), tmp_path)
    assert "The fitted probability of y = True by x" in page and "Odds ratios" not in page
    peaks = re.findall(r"along the fitted curve, .*?x = (\d+) rather than", found.finding)
    assert (
        len(peaks) == 1 and float(peaks[0]) == pytest.approx(55, abs=5) and list(found.effects.index) == ["Intercept"]
    )


def test_a_null_that_the_wide_default_makes_says_so():
    counts = {"g": list("abcabc"), "y": [1, 1, 1, 0, 0, 0], "n": [40, 48, 57, 60, 52, 43]}

    def compared(prior):
        return ev.compare({f: ev.glm(f"y ~ {f}", counts, freq_weights="n", prior=prior) for f in ("g", "1")}, rng=0)

    wide = compared(None)
    assert "favour 1 over g" in wide.finding and "which is strong" in wide.finding
    assert "owes its strength to the prior's width" in wide.finding and "Hierarchical" in wide.finding
    assert "prior's width" in ev.select("y ~ g", counts, freq_weights="n", rng=0).finding
    said = re.search(r"would be about ([\d.]+) (for|against)", wide.finding)
    usual = compared(ev.priors.Normal(0, 0.35)).bayes_factor("g", "1").log_bf
    assert np.log(float(said[1])) * (1 if said[2] == "for" else -1) == pytest.approx(usual, abs=0.15)
    assert "prior" not in compared(HIERARCHICAL).finding


def test_dropped_rows_are_in_the_finding():
    data = trial().assign(income=lambda d: np.random.default_rng(1).normal(size=len(d)))
    lost = (data.y == 1) & (data.index % 4 == 0)
    data["income"] = data.income.mask(lost)
    models = {f: ev.glm(f"y ~ income + {f}", data) for f in ("arm", "1")}
    for found in (
        ev.select("y ~ arm + income", data, rng=0),
        ev.compare(models, rng=0),
        ev.estimate(models["arm"], rng=0),
    ):
        assert f"{lost.sum()} of the 600 rows" in found.finding and "a missing value in income" in found.finding
        assert "They differ: the share of y = 1 is 100% in them" in found.finding
    pooled = {"a b and c": [1, 2, 3, np.nan, 1, 2, 3], "y": [0, 0, 0, 1, 1, 1, 1], "n": [50, 60, 40, 1, 30, 40, 50]}
    assert "dropped" not in ev.select("y ~ .", pooled, freq_weights="n", rng=0).finding
    pooled["n"][3] = 90
    assert (
        "90 of the 360 observations (25%) were dropped for a missing value in a b and c"
        in ev.select("y ~ .", pooled, freq_weights="n", rng=0).finding
    )
    few = data.assign(income=data.income.fillna(0).mask(data.index < 20))
    assert "dropped" not in ev.select("y ~ arm + income", few, rng=0).finding


@pytest.mark.parametrize("search", ["enumerate", "stochastic"])
@pytest.mark.slow
def test_sensitivity_varies_the_prior_over_models(search, tmp_path):
    rng = np.random.default_rng(0)
    x = np.linalg.qr(np.column_stack([np.ones(200), rng.normal(size=(200, 8))]))[0][:, 1:] * 200**0.5
    data = pd.DataFrame(x[:, :7], columns=list("abcdefg")).assign(y=x @ [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.11, 1])

    def selected(model_prior):
        return ev.select(
            "y ~ .", data, family="gaussian", prior=HIERARCHICAL, model_prior=model_prior, search=search, rng=0
        )

    found = selected("uniform")
    found.save(tmp_path / "s.evidence")
    varied = ev.load(tmp_path / "s.evidence").sensitivity()
    other = varied.model_priors.query("prior == 'beta-binomial'")["probability"]
    np.testing.assert_allclose(other, selected("beta-binomial").inclusion["probability"], atol=0.02)
    assert varied.changes and "conclusion holds" not in varied.finding and "hyperprior" in varied.finding
    assert "With the prior over models, the median probability model gains or loses g" in varied.finding


def test_a_report_has_the_data_the_bayes_factors_and_methods_with_references(tmp_path):
    data = cells({"dose": ["low", "mid", "top"]}, 20)
    data["y"] += data.dose.map({"low": 10, "mid": 10.4, "top": 11.2})
    found = ev.anova("y ~ dose", data, rng=0)
    page = page_of(found, tmp_path)
    assert "top rather than low (the two extremes of its 3 levels)" in page and " dose mid 20 10.40 " in page
    shown = float(re.search(r"dose (?:very )?strong for ([\d,]+)", page)[1].replace(",", ""))
    assert shown == pytest.approx(np.exp(found.inclusion.loc["dose", "log_bf"]), rel=0.05)
    methods, references = re.search("Methods (.*) References (.*) Notes", page).groups()
    assert "60 observations" in methods and "=" not in methods and "Rouder et al. (2012)" in methods
    assert "Default Bayes factors for ANOVA designs" in references and "Liang" not in references


@pytest.mark.slow
def test_an_estimate_has_a_report(tmp_path):
    found = ev.estimate(ev.glm("y ~ arm", trial()), rng=3)
    found.save(tmp_path / "e.evidence")
    page = page_of(found, tmp_path)
    assert page == page_of(ev.load(tmp_path / "e.evidence"), tmp_path)
    assert "arm[drug vs control]" in page and "random seed 3" in page
    own = ev.estimate(ev.Model.from_log_density(lambda x: -x @ x / 2, 2), rng=0)
    assert "The posterior" in page_of(own, tmp_path)
    with pytest.raises(ev.EvidenceError, match="summary"):
        own.effects  # noqa: B018
