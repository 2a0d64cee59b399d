"""A user's program, written against commit a1075c3, that uses every public name, option and flag.

It runs in an empty folder. Add to it for a later release, but never change a line: each is a promise.
"""

import contextlib
import importlib.util
import io
import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

import evidence as ev
from evidence.cli import main

COIN = stats.betabinom.logpmf(14, 20, 1, 1)


def near(result, truth):
    assert result.reliable and abs(result.log_z - truth) < 5 * result.std_error < 0.1


def heads(p):
    return stats.binom.logpmf(14, 20, p)


def table():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 80))
    wins = rng.binomial(4, 1 / (1 + np.exp(-2 * a)))
    return pd.DataFrame({"a": a, "b": b, "n": 4, "wins": wins, "won": np.where(wins > 2, "up", "down")})


def exports(result, name, part):
    assert result.finding
    for _ in range(2):  # a program is run again over its own output
        assert result.to_markdown(path=f"{name}.md", table=part).startswith("|")
        assert "tabular" in result.to_latex(path=f"{name}.tex", table=part)
        assert result.to_csv(path=f"{name}.csv", table=part) == Path(f"{name}.csv").read_text("utf-8")


def drawn(plot, **arguments):
    ax = Figure().subplots()
    assert plot(ax=ax, **arguments) is ax


def integrals():
    options = {"n": 512, "method": "adastrat", "points_per_stratum": 2, "depth": 5, "rng": 0}
    r = ev.integrate(f=lambda x: x.sum(axis=1), dim=2, **options)
    low, high = r.interval(level=0.9999)
    assert isinstance(r, ev.Integral) and low < 1 < high and abs(r.value - 1) < 5 * r.std_error < 0.1
    assert (r.n_evals, r.method, r.warnings, r.reliable) == (512, "adastrat", (), True) and r.dof > 1
    assert r.strata.lower.shape == r.strata.upper.shape == (len(r.counts), 2) and r.strata.volume.sum() == 1
    for method in ("auto", "mc", "haber", "sobol"):
        assert ev.integrate(lambda x: x[:, 0], 1, n=256, method=method, rng=0).reliable
    drawn(ev.plots.strata, result=r, axes=(1, 0))


def own_models():
    class Coin(ev.Model):
        names, bounds, vectorized, log_concave = ["p"], {"p": (0, 1)}, False, True

        def log_prior(self, theta):
            return 0.0

        def log_likelihood(self, theta):
            return 14 * math.log(theta[0]) + 6 * math.log1p(-theta[0]) + math.log(math.comb(20, 14))

        def gradient(self, theta):
            return 14 / theta - 6 / (1 - theta)

        def hessian(self, theta):
            return [-14 / theta**2 - 6 / (1 - theta) ** 2]

    shared = {"log_likelihood": heads, "dim": 1, "names": ["p"], "vectorized": True}
    models = [
        Coin(),
        ev.Model.from_priors(priors={"p": stats.uniform()}, log_likelihood=heads, vectorized=True),
        ev.Model.from_densities(log_prior=lambda p: 0 * p, bounds=[(0, 1)], **shared),
        ev.Model.from_prior_transform(prior_transform=lambda u: u, **shared),
    ]
    if importlib.util.find_spec("pymc"):
        import pymc

        with pymc.Model() as model:
            pymc.Binomial("heads", 20, pymc.Beta("p", 1, 1), observed=14)
        models.append(ev.Model.from_pymc(model=model))
    for model in models:
        near(ev.estimate(model, rng=0), COIN)
    built = models[1]
    assert (built.names, built.bounds, built.vectorized, built.log_concave) == (("p",), [(0, 1)], True, False)
    assert built.log_prior(theta=[0.5]) == 0 and built.log_likelihood(theta=[0.5]) == heads(0.5)

    fit = ev.laplace(model=built)
    assert isinstance(fit, ev.Laplace) and fit.names == ("p",) and fit.n_evals > 0 and abs(fit.log_z - COIN) < 0.05
    assert fit.covariance.shape == (1, 1) and np.allclose(fit.transform(u=[0.5]), fit.mode)

    chain = np.random.default_rng(0).beta(15, 7, (200, 1))
    effort = {"tol": 0.01, "max_evals": 1e5, "checkpoint": "coin.checkpoint", "progress": False}
    with ThreadPoolExecutor(2) as executor:
        r = ev.estimate(model=built, draws=chain, workers=executor, rng=np.random.default_rng(0), **effort)
    near(r, COIN)
    near(ev.estimate(built, n=4096, method="sobol", rng=0), COIN)
    assert isinstance(r, ev.Estimate) and (r.method, r.names, r.warnings, r.notes) == ("auto", ("p",), (), ())
    assert r.n_evals > r.dof > 1 and r.interval(level=0.5)[0] < r.log_z
    checks = r.diagnostics
    assert checks.ess > 100 and checks.map in ("refined", "mixture") and checks.n_modes == checks.prior_integral == 1
    assert checks.stages[-1][1] == r.log_z and not checks.tail_index > 5
    assert list(r.summary(level=0.9)) == ["mean", "sd", "lower", "median", "upper"] and len(r.draws(n=7)) == 7
    assert r.to_arviz(n=40).posterior["p"].shape == (4, 10)
    exports(r, "coin", "posterior")
    r.save(path="coin.evidence")
    assert ev.load(path="coin.evidence").log_z == r.log_z
    drawn(ev.plots.weights, result=r)
    drawn(ev.plots.convergence, result=r)


def comparisons():
    data, priors = table(), ev.priors
    normal, student, cauchy = priors.Normal(mean=0, scale=2), priors.StudentT(df=4, scale=1), priors.Cauchy(scale=1)
    g, mixed = priors.GPrior(g=50), priors.ZellnerSiow(scale=1)
    assert (normal.mean, normal.scale, student.df, cauchy.scale, g.g, mixed.scale) == (0, 2, 4, 1, 50, 1)
    models = [
        *(ev.glm("b ~ a", data, family="gaussian", prior=prior) for prior in (normal, student, cauchy, g, mixed)),
        ev.glm(formula="wins ~ a", data=data, family="probit", standardize=False, trials="n"),
        ev.glm("wins ~ a + offset(log(n))", data, family="poisson"),
        ev.Model.from_statsmodels(model=sm.Poisson(data["wins"], sm.add_constant(data["a"])), prior=normal),
    ]
    assert all(ev.estimate(model, rng=0).reliable for model in models)

    pair = {name: ev.glm(f"won ~ {name}", data, success="up") for name in "ab"}
    effort = {"tol": 0.02, "max_evals": 1e5, "workers": 1, "checkpoint": "pair.checkpoint", "progress": False}
    c = ev.compare(models=pair, prior_odds={"a": 1, "b": 3}, rng=0, **effort)
    assert ev.compare(pair, prior_odds=[1, 3], n=2048, method="mc", rng=0).table.index[0] == "a"
    assert isinstance(c, ev.Comparison) and c.reliable and c.notes and not c.warnings and set(c.results) == {"a", "b"}
    columns = "log_z std_error log_bf log_bf_error prior probability probability_error n_evals reliable warnings"
    assert set(columns.split()) <= set(c.table)
    bf = c.bayes_factor(numerator="a", denominator="b")
    assert isinstance(bf, ev.BayesFactor) and (bf.numerator, bf.denominator, bf.reliable) == ("a", "b", True)
    assert bf.value == math.exp(bf.log_bf) and bf.interval(level=0.9)[0] > 5 > bf.std_error and bf.dof > 1
    varied = c.sensitivity(scales=[1, 5])
    assert isinstance(varied, ev.Sensitivity) and (varied.scale, varied.reference, varied.changes) == (5, "a", False)
    assert len(varied.table) == 4 and not varied.warnings
    exports(varied, "varied", "probability")
    drawn(ev.plots.sensitivity, result=varied, quantity="probability")
    drawn(ev.plots.models, result=c, top=2)
    exports(c, "pair", "models")
    for _ in range(2):
        c.save(path="pair.evidence", sensitivity=False)
        assert c.report(path="pair.html", title="A pair", sensitivity=False).is_file()


def selections():
    data, uniform, by_size = table(), ev.priors.Bernoulli(p=0.5), ev.priors.BetaBinomial(a=1, b=2)
    assert (uniform.p, by_size.a, by_size.b) == (0.5, 1, 2)
    space = {"model_prior": by_size, "always": ["a"], "max_terms": 2, "search": "enumerate"}
    effort = {"tol": 0.01, "max_evals": 1e5, "workers": 1, "checkpoint": "all.checkpoint", "progress": False}
    coding = {"family": "logistic", "prior": ev.priors.Normal(), "standardize": True, "trials": "n"}
    s = ev.select(formula="wins ~ a + b", data=data, rng=0, **space, **effort, **coding)
    assert ev.select("won ~ a + b", data, success="up", model_prior=uniform, rng=0).median_model == ("a",)
    assert isinstance(s, ev.Selection) and s.reliable and s.notes and not s.warnings and s.search == "enumerate"
    assert len(s.models) == 2 and s.inclusion.loc["a", "probability"] == 1 and s.coefficients.loc["a", "mean"] > 1
    assert s.rough_probability == 0 and math.isnan(s.r_hat) and len(s.sensitivity(scales=[1]).table) == 2
    exports(s, "all", "inclusion")
    s.save(path="all.evidence", sensitivity=False)
    assert ev.load("all.evidence").predict(new_data=data).equals(s.predict(data))
    assert s.report(path="all.html", title="All", sensitivity=False).is_file()
    drawn(ev.plots.inclusion, result=s)
    drawn(ev.plots.model_map, result=s, top=2)
    drawn(ev.plots.coefficients, result=s)


def tables_and_errors():
    options = {"timeout": 5, "cache_dir": "cache"}
    assert ev.datasets.german_credit(coding="numeric", download=False, **options).shape == (1000, 21)
    assert issubclass(ev.DownloadError, ev.EvidenceError) and issubclass(ev.EvidenceError, ValueError)
    assert isinstance(ev.__version__, str)
    try:
        ev.datasets.uci(id=0, **options)  # refused before any download
    except ev.EvidenceError as error:
        assert "id" in str(error)
    else:
        raise AssertionError("an id of 0 was accepted")


def command(line, *more, status=0):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*line.split(), *more]) == status
    return json.loads(output.getvalue()) if "--json" in line else output.getvalue()


def commands():
    table().to_excel("t.xlsx", sheet_name="games", index=False)
    table().to_csv("t.csv", sep=";", decimal=",", encoding="cp1251", header=False, index=False)
    Path("m.py").write_text(
        "import evidence as ev\nmodel = ev.Model.from_prior_transform(lambda u: u, lambda x: -x[0], 1)"
    )
    common = "--seed 0 --json --no-sensitivity --tol 0.02 --max-evals 1e5 --workers 1"
    for name, formulas in (("compare", ["x4~x1", "x4~x2"]), ("select", ["x4~x1+x2"])):
        files = f"--report {name}.html --save {name}.evidence --checkpoint {name}.checkpoint"
        reading = "--encoding cp1251 --decimal , --no-header --trials x3 --family probit --prior normal:1"
        assert command(f"{name} t.csv {' '.join(formulas)} {common} {files} {reading}")["reliable"]
    space = "--model-prior bernoulli:0.3 --always a --max-terms 2 --search enumerate --top 1"
    assert len(command(f"select t.xlsx won~a+b --sheet games --success up {space} {common}")["models"]) == 1
    assert abs(command(f"run m.py {common}")["log_z"] - math.log(1 - math.exp(-1))) < 0.1
    assert "again.html" in command("report select.evidence -o again.html") and command("report select.evidence")
    command("run m.py --scheduler pigeon://127.0.0.1:1", status=2)


PARTS = (integrals, own_models, comparisons, selections, tables_and_errors, commands)
