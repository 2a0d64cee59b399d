"""What a second worker gains, start-up included; and the memory that a million rows take."""

import argparse
import functools
import re
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
from common import header, row, seconds
from scipy import special

import evidence as ev

ROUNDS = 4  # the rivals take turns, since a shared machine's speed drifts


def slow_model():
    """A logistic regression on 10 parameters that burns 5 ms of processor time a call."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 10))
    signed = x * np.where(rng.random(500) < special.expit(x @ rng.normal(0, 0.4, 10)), 1, -1)[:, None]

    def log_likelihood(beta):
        end = time.process_time() + 0.005
        while time.process_time() < end:
            pass
        return -np.logaddexp(0, -signed @ beta).sum()

    def log_prior(beta):
        return -0.5 * (beta @ beta / 25 + 10 * np.log(50 * np.pi))

    return ev.Model.from_densities(log_prior, log_likelihood, 10)


def simulated(n, p, effects):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((p, n)).T, columns=[f"x{i}" for i in range(p)], copy=False)
    table["y"] = (rng.random(n) < special.expit(table.to_numpy()[:, : len(effects)] @ effects)).astype(float)
    return table


def speedups(only=""):
    from distributed import Client

    german, wide = ev.datasets.german_credit(), simulated(2000, 40, np.linspace(0.1, 0.5, 8))
    cases = {
        "estimate, 5 ms a call": functools.partial(ev.estimate, slow_model()),
        "select, all 2^20 subsets of German credit": functools.partial(ev.select, "bad ~ .", german),
        "select, search over 40 terms, a few models probable": functools.partial(ev.select, "y ~ .", wide),
        "select, search over 24 terms, many models probable": functools.partial(
            ev.select,
            "y ~ .",
            simulated(1000, 24, np.full(8, 0.1)),
            model_prior="uniform",
            prior=ev.priors.Normal(0, 0.2),
        ),
    }
    pools = (
        functools.partial(nullcontext, 1),
        functools.partial(nullcontext, 2),
        functools.partial(ProcessPoolExecutor, 2),
        functools.partial(Client, n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"),
    )
    cases = {name: run for name, run in cases.items() if re.search(only, name)}
    times, unshared = np.zeros((len(cases), len(pools))), np.zeros(2)
    for _ in range(ROUNDS):
        for column, pool in enumerate(pools):  # one at a time, since an idle cluster takes processor time too
            with pool() as workers:
                ev.select("bad ~ duration + age", german, workers=workers, rng=0)  # imports and compilation
                for k, run in enumerate(cases.values()):
                    times[k, column] += seconds(functools.partial(run, workers=workers, progress=False, rng=0), 1)
        unshared += [seconds(functools.partial(side_by_side, count), 1) / count for count in (1, 2)]
    header("run", "one worker, seconds", "`workers=2`", "running executor", "running Dask cluster")
    for name, (one, *others) in zip(cases, times, strict=True):
        row(name, f"{one / ROUNDS:.1f}", *(f"{one / other:.2f}" for other in others))
    print(f"\nTwo processes that share nothing do {unshared[0] / unshared[1]:.2f} times the work of one.")


def side_by_side(count):
    work = "import evidence as ev; ev.select('bad ~ .', ev.datasets.german_credit(), rng=0)"
    for child in [subprocess.Popen([sys.executable, "-c", work]) for _ in range(count)]:
        child.wait()


def memory():
    table = simulated(10**6, 20, np.linspace(-0.5, 0.5, 20))
    start = time.perf_counter()
    result = ev.estimate(ev.glm("y ~ .", table), tol=0.01, progress=False, rng=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    header("rows", "standard error", "reliable", "seconds", "the whole process's peak memory over the table's size")
    size = table.memory_usage().sum()
    row("1,000,000", result.std_error, result.reliable, f"{time.perf_counter() - start:.0f}", f"{peak / size:.2f}")


if __name__ == "__main__":
    parts = {"workers": speedups, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("only", nargs="?", default="", help="for workers: a pattern that picks runs by name")
    options = parser.parse_args()
    parts[options.part](*[options.only] * (options.part == "workers"))
