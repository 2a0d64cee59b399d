"""Simulated studies whose true terms are known. Each can be drawn sound, or with one assumption broken."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, special

import evidence as ev

TOL = 0.03


@dataclass(frozen=True)
class Study:
    """`analyse` is what a user runs, and `oracle` what one would run who knew of the fault."""

    real: set
    analyse: Callable
    oracle: Callable | None = None


def cell_effects(table, term, size, rng):
    """Return effects of root mean square `size` that sum to zero over each of the term's factors."""
    cells = np.ones(1)
    basis = [linalg.helmert(table[name].nunique()).T for name in term]
    for part in basis:
        cells = np.kron(cells, part)
    values = cells @ rng.normal(size=cells.shape[1])
    values = (size * values / np.sqrt(np.mean(values**2))).reshape([len(part) for part in basis])
    return values[tuple(table[name].to_numpy() for name in term)]


def factorial(table, factors, rng, unit=1.0):
    """Make each term real or not, with no regard to heredity, so that pure interactions occur."""
    mean, real = np.zeros(len(table)), set()
    for term in (t for order in (1, 2, 3) for t in itertools.combinations(factors, order)):
        if rng.random() < (0.5, 0.35, 0.15)[len(term) - 1]:
            mean += cell_effects(table, term, unit * rng.uniform(0.15, 0.6), rng)
            real.add(":".join(term))
    return mean, real


def with_noise(table, mean, fault, by, real, run, rng):
    """Add Gaussian noise, with unequal variances along the column `by` or with outliers if that is the fault."""
    sd = np.ones(len(table))
    if fault == "unequal variances":
        places = table[by].rank(method="dense").to_numpy() - 1
        sd = rng.uniform(2, 5) ** (places / places.max() * rng.choice([-1, 1]))
        sd /= np.sqrt(np.mean(sd**2))
    table = table.assign(y=mean + sd * rng.normal(size=len(table)), w=sd**-2)
    if fault == "unequal variances":
        return Study(real, partial(run, table), partial(run, table, var_weights="w"))
    if fault == "outliers":
        rows = rng.choice(len(table), rng.integers(1, 2 + len(table) // 40), replace=False)
        spoilt = table.copy()
        spoilt.loc[rows, "y"] += rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(0.8, 1.5, len(rows))
        return Study(real, partial(run, spoilt), partial(run, table.drop(index=rows)))
    return Study(real, partial(run, table))


def two_samples(rng, fault):
    sizes = rng.integers(8, 30), rng.integers(15, 120)
    table, effect = pd.DataFrame({"a": np.repeat([0, 1], sizes)}), (rng.random() < 0.5) * rng.uniform(0.4, 1.3)

    def run(data, var_weights=None):
        return ev.ttest(data.y[data.a == 0], data.y[data.a == 1], equal_var=var_weights is None, rng=0)

    return with_noise(table, effect * table.a, fault, "a", {"effect"} if effect else set(), run, rng)


def between(rng, fault, covariate=False):
    factors = list("abc"[: rng.choice([1, 2, 2, 3]) if not covariate else rng.integers(1, 3)])
    levels = [rng.choice([2, 2, 3, 4]) if len(factors) < 3 else 2 for _ in factors]
    cells = np.array(list(itertools.product(*map(range, levels))))
    counts = np.full(len(cells), rng.integers(6, 30))
    if rng.random() < 0.7:
        counts = (
            counts * rng.uniform(1, 4) ** (cells[:, 0] / (levels[0] - 1)) + rng.integers(0, 4, len(cells))
        ).astype(int)
    table = pd.DataFrame(np.repeat(cells, counts, axis=0), columns=factors)
    (mean, real), formula = factorial(table, factors, rng), "y ~ " + " * ".join(factors)
    if covariate:
        table["x"] = 50 + 10 * (rng.normal(size=len(table)) + rng.uniform(0, 1) * table.a)
        formula += " + I(x)"
        if rng.random() < 0.7:
            mean, real = mean + rng.uniform(0.02, 0.08) * table.x.to_numpy(), real | {"I(x)"}
    return with_noise(table, mean, fault, "a", real, partial(ev.anova, formula, tol=TOL, rng=0), rng)


def predictors(rng, rows, count):
    correlation = rng.uniform(0, 0.6) ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    x = rng.multivariate_normal(np.zeros(count), correlation, rows)
    return x, pd.DataFrame(x * 10 ** rng.uniform(-1, 2, count), columns=[f"x{j}" for j in range(count)])


def regression(rng, fault):
    x, table = predictors(rng, rng.integers(40, 400), rng.integers(3, 10))
    slopes = (rng.random(x.shape[1]) < 0.4) * rng.normal(0, 0.35, x.shape[1])
    run = partial(ev.select, "y ~ " + " + ".join(table), family="gaussian", rng=0)
    return with_noise(table, x @ slopes, fault, "x0", set(table.columns[slopes != 0]), run, rng)


def counts_or_classes(rng, fault):
    x, table = predictors(rng, rng.integers(150, 1000), rng.integers(3, 7))
    slopes, family = (
        (rng.random(x.shape[1]) < 0.5) * rng.normal(0, 0.4, x.shape[1]),
        rng.choice(["logistic", "poisson"]),
    )
    eta, formula = x @ slopes + rng.normal(0, 0.7), "y ~ " + " + ".join(table)
    data = table.assign(y=rng.poisson(np.exp(eta)) if family == "poisson" else rng.random(len(x)) < special.expit(eta))
    run = partial(ev.select, formula, data, family=str(family), prior=ev.priors.Hierarchical(), tol=TOL, rng=0)
    return Study(set(table.columns[slopes != 0]), run)


def repeated(rng, fault, binary=False):
    """Trials of people, with one or two factors within them and perhaps one between."""
    within = ["a"] if binary else list("ab"[: rng.integers(1, 3)])
    shape = (rng.integers(10, 40), *(2 if binary else rng.choice([2, 2, 3]) for _ in within))
    trials = rng.integers(10, 30) if binary else rng.choice([3, 5, 10, 30])
    table = pd.DataFrame(np.indices((*shape, trials)).reshape(len(shape) + 1, -1).T[:, :-1], columns=["id", *within])
    factors = [*within, "c"] if len(within) == 1 and not binary and rng.random() < 0.5 else within
    table["c"] = table.id % 2
    mean, real = factorial(table, factors, rng, 0.6 if binary else 0.4)
    mean += rng.normal(0, rng.uniform(0.3, 1), shape[0])[table.id]
    if fault == "missing slopes":
        own = rng.normal(0, rng.uniform(0.3, 0.9) * (1.5 if binary else 1), shape[:2])
        mean += (own - own.mean(axis=1, keepdims=True))[table.id, table.a]

    def run(groups, data, **options):
        formula = f"y ~ {' * '.join(factors)} + {groups}"
        if binary:
            return ev.select(formula, data, prior=ev.priors.Hierarchical(), tol=0.1, rng=0)
        return ev.anova(formula, data, tol=TOL, rng=0, **options)

    if binary:
        data = table.assign(y=rng.random(len(table)) < special.expit(mean))
    elif fault == "missing slopes":
        data = table.assign(y=rng.normal(mean))
    else:
        return with_noise(table, mean, fault, "a", real, partial(run, "(1 | id)"), rng)
    return Study(real, partial(run, "(1 | id)", data), partial(run, "(1 + a || id)", data) if fault else None)


def adjusted_trial(rng, fault):
    """A treatment beside many forced covariates. In a sound study, all their effects are of one size."""
    x, table = predictors(rng, rng.integers(200, 700), rng.integers(12, 31))
    arm, size = rng.integers(2, size=len(x)), rng.uniform(0.1, 0.35)
    effect = rng.choice([-1, 1]) * rng.uniform(0.7, 1.4) if fault else (rng.random() < 0.6) * 2 * rng.normal(0, size)
    eta = effect * (arm - 0.5) + (0 if fault else x @ rng.normal(0, size, x.shape[1]))
    data = table.assign(arm=np.array(["control", "drug"])[arm], y=rng.random(len(x)) < special.expit(eta))
    options = {"prior": ev.priors.Hierarchical(), "always": list(table), "tol": TOL, "rng": 0}
    run = partial(ev.select, "y ~ .", data, **options)
    oracle = partial(run, term_priors={"arm": ev.priors.Normal(0, 1)}) if fault else None
    return Study({"arm"} if effect else set(), run, oracle)


def informed_trial(rng, fault):
    """A treatment with an informed prior, which in a broken study has the wrong sign."""
    mean, sd, arm = rng.uniform(0.4, 0.9), rng.uniform(0.1, 0.25), rng.integers(2, size=rng.integers(200, 1200))
    effect = -rng.normal(mean, sd) if fault else rng.normal(mean, sd)
    data = {"arm": arm, "y": rng.random(len(arm)) < special.expit(effect * arm + rng.normal(0, 0.5))}

    def run(mean):
        return ev.select("y ~ arm", data, term_priors={"arm": ev.priors.Normal(mean, sd)}, tol=TOL, rng=0)

    return Study({"arm"}, partial(run, mean), partial(run, -mean) if fault else None)


GAUSSIAN = ("unequal variances", "outliers")
# Each kind of study, with the faults that it can have. A kind that is listed twice is drawn twice as often.
KINDS = (
    ("t-test", two_samples, GAUSSIAN),
    ("ANOVA", between, GAUSSIAN),
    ("ANOVA", between, GAUSSIAN),
    ("ANCOVA", partial(between, covariate=True), GAUSSIAN),
    ("linear regression", regression, GAUSSIAN),
    ("repeated measures", repeated, ("missing slopes", "missing slopes", "missing slopes", "outliers")),
    ("repeated measures", repeated, ("missing slopes",)),
    ("binary trials", partial(repeated, binary=True), ("missing slopes",)),
    ("adjusted trial", adjusted_trial, ("prior",)),
    ("informed trial", informed_trial, ("prior",)),
    ("logistic or Poisson regression", counts_or_classes, ()),
)


def study(seed):
    """Return a kind, a fault (empty for every even seed) and a study."""
    rng, broken = np.random.default_rng(seed), seed % 2
    kinds = [kind for kind in KINDS if kind[2] or not broken]
    name, draw, faults = kinds[seed // 2 % len(kinds)]
    fault = str(rng.choice(faults)) if broken else ""
    return name, fault, draw(rng, fault)
