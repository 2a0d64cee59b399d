"""Subset selection: speed against a statsmodels loop, growth with the rows, and accuracy."""

import argparse
import itertools
import resource
import time
import tracemalloc

import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import header, one_thread, row, seconds
from scipy import special

import evidence as ev


def simulated(n, p, shared):
    rng = np.random.default_rng(0)
    x = shared * rng.normal(size=(n, 1)) + rng.normal(size=(n, p))
    effects = np.array([1.0, -0.8, 0.6, 0.4]) * np.sqrt(200 / n)  # equally hard to detect at every n
    return pd.DataFrame(x).assign(y=rng.random(n) < special.expit(x[:, :4] @ effects))


def statsmodels_seconds(table, sample=300):
    blocks = [pd.get_dummies(table[[name]], drop_first=True).to_numpy(float) for name in table.columns[:-1]]
    subsets = np.random.default_rng(0).random((sample, len(blocks))) < 0.5
    designs = [np.column_stack([np.ones(len(table)), *itertools.compress(blocks, subset)]) for subset in subsets]
    y = table["bad"].to_numpy()
    return seconds(lambda: [sm.Logit(y, x).fit(disp=0).bic for x in designs], 2) / sample * 2 ** len(blocks)


def cost(table):
    elapsed = seconds(lambda: ev.select("y ~ .", table, progress=False, rng=0), 1)
    tracemalloc.start()
    ev.select("y ~ .", table, progress=False, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([elapsed, peak])


def speed(german):
    start = time.perf_counter()
    ev.select("bad ~ .", german, progress=False, rng=0)
    ours, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    row(
        "all 2^20 subsets against a statsmodels loop",
        f"{statsmodels_seconds(german) / ours:.0f} times as fast ({ours:.0f} s)",
    )
    row("peak memory of that run", f"{peak:.0f} MiB")
    growth = cost(simulated(100_000, 10, 0)) / cost(simulated(10_000, 10, 0))
    row("from 10,000 to 100,000 rows", f"time grows {growth[0]:.1f} times, memory {growth[1]:.1f} times")


def accuracy(german):
    terms = list(german.columns[:12])
    subsets = np.array(list(itertools.product([False, True], repeat=12)))
    formulas = ["bad ~ " + " + ".join(["1", *itertools.compress(terms, subset)]) for subset in subsets]
    log_z = np.array(
        [ev.estimate(ev.glm(f, german), tol=0.001, progress=False, rng=i).log_z for i, f in enumerate(formulas)]
    )
    ours = ev.select(formulas[-1], german, model_prior="uniform", rng=0).inclusion["probability"]
    row(
        "12 terms: largest gap in inclusion against 4,096 estimates",
        float(np.abs(ours - special.softmax(log_z) @ subsets).max()),
    )

    listed, toured = (
        ev.select("bad ~ .", german, model_prior="uniform", search=s, rng=0).inclusion
        for s in ("enumerate", "stochastic")
    )
    row("20 terms: largest gap between search and enumeration", float(np.abs(listed - toured)["probability"].max()))

    a, b = (ev.select("y ~ .", simulated(200, 60, 1), rng=seed).inclusion for seed in (0, 1))
    gap = np.abs(a - b)["probability"]
    row(
        "60 correlated terms, 200 rows: largest gap between two seeds",
        f"{gap.max():.2g}; at most {(gap / np.hypot(a.std_error, b.std_error)).max():.1f} standard errors",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "accuracy"))
    part = {"speed": speed, "accuracy": accuracy}[parser.parse_args().part]
    one_thread()
    header("measure", "result")
    part(ev.datasets.german_credit())
