"""A term's own prior is in the data's units, on every route to the evidence."""

import numpy as np
import pandas as pd
import pytest
from checks import warned
from scipy import special, stats

import evidence as ev
from evidence.cli import main

P = ev.priors
TRIAL = pd.DataFrame(
    {"arm": np.repeat(["control", "drug"], [315, 304]), "y": np.repeat([1, 0, 1, 0], [168, 147, 123, 181])}
)


def agrees(found, log_z, doubt=0.0):
    error = np.hypot(found.std_error, doubt)
    return found.reliable and abs(found.log_z - log_z) < 4.5 * error + 1e-6 and error < 0.03


def log_bf(data, prior, term="arm"):
    models = {f: ev.glm(f"y ~ {f}", data, term_priors={term: prior}) for f in (term, "1")}
    return ev.compare(models, rng=0).bayes_factor(term, "1").log_bf


@pytest.mark.parametrize(("mean", "expected"), [(-0.5, 4.857), (0.5, -5.835)])
def test_an_informed_prior_for_a_treatment(mean, expected):
    prior, coded = P.Normal(mean, 0.15), TRIAL.assign(arm=(TRIAL.arm == "drug") * 1)
    assert [log_bf(data, prior) for data in (TRIAL, coded)] == pytest.approx([expected] * 2, abs=0.005)
    assert log_bf(coded.assign(arm=coded.arm * 100), P.Normal(mean / 100, 0.0015)) == pytest.approx(expected, abs=0.005)
    assert log_bf(TRIAL, P.Normal(-mean, 0.15), 'C(arm, Treatment("drug"))') == pytest.approx(expected, abs=0.005)
    found = ev.select("y ~ arm", TRIAL, term_priors={"arm": prior}, rng=0)
    assert found.inclusion.loc["arm", "log_bf"] == pytest.approx(expected, abs=0.005)
    assert warned(found, "prior fights arm") == (mean > 0) and "drug minus control" in " ".join(found.notes)


def test_an_informed_prior_on_the_whole_model_points_to_term_priors():
    models = {f: ev.glm(f, TRIAL, prior=P.Normal(-0.5, 0.15)) for f in ("y ~ arm", "y ~ 1")}
    for found in (ev.compare(models, rng=0), ev.select("y ~ arm", TRIAL, prior=P.Normal(-0.5, 0.15), rng=0)):
        assert warned(found, "term_priors=") and warned(found, "ignores its mean") and "IN DOUBT" in found.finding
    rare = TRIAL.assign(y=np.arange(len(TRIAL)) % 15 == 0)
    assert warned(ev.estimate(ev.glm("y ~ arm", rare, prior=P.Normal(0, 0.2)), rng=0), "the intercept gets it too")


def small_table(seed=0, rows=16):
    rng = np.random.default_rng(seed)
    x, z, g = 20 + 5 * rng.normal(size=rows), rng.normal(size=rows), np.arange(rows) % 4
    return pd.DataFrame({"x": x, "z": z, "g": g, "eta": 0.1 * (x - 20) + 0.5 * z + rng.normal(0, 0.5, 4)[g]}), rng


def draws_of(prior, n, rng):
    if isinstance(prior, P.Normal):
        return rng.normal(prior.mean, prior.scale, n)
    return prior.scale * rng.standard_t(getattr(prior, "df", 1), n)


def shared_draws(prior, n, rng):
    """Draws of one standardised slope."""
    if isinstance(prior, P.Hierarchical):
        return np.abs(rng.normal(size=n)) * rng.normal(size=n)
    if isinstance(prior, P.ZellnerSiow | P.JZS):
        return 2**0.5 / 4 * rng.standard_t(1, n)
    return rng.normal(size=n) if isinstance(prior, P.GPrior) else draws_of(prior, n, rng)


def by_the_prior(log_likelihood):
    weights = np.exp(log_likelihood - log_likelihood.max())
    return log_likelihood.max() + np.log(weights.mean()), weights.std() / weights.mean() / len(weights) ** 0.5, weights


OWN = [P.Normal(0.15, 0.05), P.Cauchy(0.1)]


@pytest.mark.parametrize("own", OWN, ids=str)
@pytest.mark.parametrize("shared", [P.Hierarchical(), P.ZellnerSiow(), P.JZS(), P.GPrior(), P.Normal(0, 1)], ids=str)
@pytest.mark.parametrize("groups", ["", " + (1 | g)"])
@pytest.mark.slow
def test_the_gaussian_family_in_residual_sds(own, shared, groups):
    data, rng = small_table()
    data["y"] = 7 + 3 * rng.normal(data.eta)
    n, rows = 200_000, len(data)
    slope, z = draws_of(own, n, rng), (data.z - data.z.mean()) / data.z.std(ddof=0)
    shifts = np.outer(slope, data.x) + np.outer(shared_draws(shared, n, rng), z)
    if groups:
        shifts += (np.abs(rng.normal(size=(n, 1))) * rng.normal(size=(n, 4)))[:, data.g]
    shifts, y = shifts - shifts.mean(axis=1, keepdims=True), (data.y - data.y.mean()).to_numpy()
    # The flat intercept integrates out, and the log of the residual sd is drawn from a wide normal.
    log_sd = rng.normal(np.log(y.std()) - 0.2, 0.4, n)
    values = -np.sum((y / np.exp(log_sd)[:, None] - shifts) ** 2, axis=1) / 2 - (rows - 1) * (
        log_sd + np.log(2 * np.pi) / 2
    )
    log_z, doubt, weights = by_the_prior(
        values + np.log(2 / rows**0.5) - stats.norm.logpdf(log_sd, np.log(y.std()) - 0.2, 0.4)
    )
    options = {"family": "gaussian", "prior": shared, "term_priors": {"x": own}, "group_prior": P.Normal(0, 1)}
    found = ev.estimate(ev.glm(f"y ~ x + z{groups}", data, **options), rng=0)
    assert agrees(found, log_z, doubt)
    expected, effect = np.average(slope * np.exp(log_sd), weights=weights), found.effects.loc["x"]
    assert effect["mean"] == pytest.approx(expected, abs=0.15 * effect["sd"])
    assert found.summary().loc["sigma", "mean"] == pytest.approx(np.average(np.exp(log_sd), weights=weights), rel=0.03)


@pytest.mark.parametrize("own", OWN, ids=str)
@pytest.mark.parametrize("shared", [P.Hierarchical(), P.StudentT(3, 5)], ids=str)
@pytest.mark.parametrize("groups", ["", " + (1 | g)", " + (1 + z || g)"])
@pytest.mark.slow
def test_the_logistic_family(own, shared, groups):
    data, rng = small_table()
    data["y"] = rng.random(len(data)) < special.expit(data.eta)
    n, z = 400_000, ((data.z - data.z.mean()) / data.z.std(ddof=0)).to_numpy()
    intercept = draws_of(P.Normal(0, 5) if isinstance(shared, P.Hierarchical) else shared, n, rng)
    eta = np.outer(draws_of(own, n, rng), data.x - data.x.mean()) + np.outer(shared_draws(shared, n, rng), z)
    for column in [1, z][: groups.count("1") + groups.count("z")]:
        eta += column * (np.abs(rng.normal(size=(n, 1))) * rng.normal(size=(n, 4)))[:, data.g]
    log_z, doubt, _ = by_the_prior(
        special.log_expit((eta + intercept[:, None]) * (2 * data.y.to_numpy() - 1)).sum(axis=1)
    )
    found = ev.estimate(ev.glm(f"y ~ x + z{groups}", data, prior=shared, term_priors={"x": own}), rng=0)
    assert agrees(found, log_z, doubt)


def test_an_ordinal_slope_may_have_a_mean():
    data = TRIAL.assign(y=np.arange(len(TRIAL)) % 3)
    found = ev.estimate(ev.glm("y ~ arm", data, family="ordinal", term_priors={"arm": P.Normal(0.5, 0.01)}), rng=0)
    assert found.effects.loc["arm[drug vs control]", "mean"] == pytest.approx(0.5, abs=0.01)


def test_with_many_levels_each_difference_has_the_prior():
    data = TRIAL.assign(arm=np.array(list("abc"))[np.arange(len(TRIAL)) % 3])
    found = ev.estimate(ev.glm("y ~ arm", data, term_priors={"arm": P.Normal(0, 0.001)}), rng=0)
    assert found.effects["sd"].iloc[1:].tolist() == pytest.approx([0.001] * 2, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("own", OWN, ids=str)
@pytest.mark.parametrize(
    ("family", "shared"),
    [
        ("gaussian", None),
        ("gaussian", P.Hierarchical()),
        ("gaussian", P.GPrior()),
        ("logistic", P.Hierarchical()),
        ("logistic", None),
    ],
)
def test_a_selection_agrees_with_each_model_alone(own, family, shared):
    data, rng = small_table(rows=120)
    data = data.assign(
        y=rng.normal(data.eta), **{f"n{j}": rng.normal(size=120) for j in range(7 if family == "gaussian" else 5)}
    ).drop(columns=["eta", "g"])
    data["y"] = data.y if family == "gaussian" else data.y > 0
    options = {"family": family, "prior": shared, "term_priors": {"x": own}}
    found = ev.select("y ~ .", data, **options, tol=0.02, rng=0)
    assert found.reliable
    for model in found.models.iloc[[0, 1, 2, 20, 60]].itertuples():
        alone = ev.estimate(ev.glm("y ~ " + " + ".join(["1", *model.terms]), data, **options), rng=1)
        assert abs(model.log_z - alone.log_z) < 5 * np.hypot(model.std_error, alone.std_error) + 0.01 < 2


@pytest.mark.parametrize("shared", [P.Hierarchical(), P.ZellnerSiow(), P.GPrior()], ids=str)
def test_a_gaussian_selection_is_exact(shared):
    data, rng = small_table(rows=30)
    data["y"] = 3 * rng.normal(data.eta)
    options = {"family": "gaussian", "prior": shared, "term_priors": {"x": OWN[0]}}
    found = ev.select("y ~ x + z + g", data, **options, always=["z", "g"], rng=0)
    for model in found.models.itertuples():
        alone = ev.estimate(ev.glm("y ~ " + " + ".join(model.terms), data, **options), rng=0)
        assert agrees(alone, model.log_z, model.std_error) and model.std_error < 1e-3
        if "x" in model.terms:
            own, other = (result.effects.loc["x", ["mean", "sd"]].tolist() for result in (found, alone))
            assert own == pytest.approx(other, abs=0.15 * other[1])


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"amr": P.Normal()}, "'arm'"),
        ({"Intercept": P.Normal()}, "takes its prior from"),
        ({"arm": P.Hierarchical()}, "Normal, StudentT or Cauchy"),
        ({"site": P.Normal(1, 1)}, "must have mean 0"),
        ({"dose": P.Normal()}, r"Did you mean 'log\(dose\)'"),
        ({"site:arm": P.Normal(), "arm:site": P.Normal()}, "twice"),
        ([P.Normal()], "must map"),
    ],
)
def test_mistakes_are_named(priors, words):
    data = TRIAL.assign(site=np.array(list("abc"))[np.arange(len(TRIAL)) % 3], dose=1 + np.arange(len(TRIAL)) % 7)
    with pytest.raises(ev.EvidenceError, match=words):
        ev.glm("y ~ arm * site + log(dose)", data, term_priors=priors)


def test_the_command_line_and_a_checkpoint(tmp_path, capsys):
    TRIAL.to_csv(path := tmp_path / "t.csv", index=False)
    command = ["compare", str(path), "y ~ arm", "y ~ 1", "--checkpoint", str(tmp_path / "c"), "--term-prior"]
    assert main([*command, "arm=normal:-0.5,0.15"]) == 0 and "Bayes factor of 129" in capsys.readouterr().out
    assert main([*command, "arm=normal:0.5,0.15"]) == 2 and "another" in capsys.readouterr().err
    assert main([*command, "arm"]) == 2 and "arm=normal" in capsys.readouterr().err
