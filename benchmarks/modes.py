"""Hidden modes and planets: how often the answer is right, and what the search costs."""

import argparse
import runpy
import time
from pathlib import Path

import numpy as np
import pandas as pd
from calibration import black_box
from common import header, one_thread, row
from problems import hidden, side_by_side

import evidence as ev

STARS = {  # the period, amplitude, eccentricity and two angles of each planet
    "a weak planet": (171.0, 1.5, 0.25, 1.5, 0.8),
    "a clear planet": (42.4, 2.4, 0.15, 1.0, 4.0),
    "two planets": (42.4, 2.4, 0.15, 1.0, 4.0, 3.7, 1.2, 0.1, 5.0, 2.0),
}


def verdict(model, truth, seed):
    r = ev.estimate(model, progress=False, rng=seed)
    z = (r.log_z - truth) / r.std_error
    return {"reliable": r.reliable, "wrong": r.reliable and abs(z) > 4, "covers": abs(z) < 2, "calls": r.n_evals}


def summarise(name, runs):
    figures = runs.reliable.sum(), runs.wrong.sum(), f"{runs.covers.mean():.0%}", f"{runs.calls.median():,.0f}"
    row(name, len(runs), *figures)


def rows(options):
    header("posterior", "seeds", "reliable", "silently off", "within two errors", "median calls")
    for name, make in hidden.ROWS.items():
        log_likelihood, low, high, truth = make()
        for vectorized in (True, False):
            model = hidden.model_of(log_likelihood, low, high, vectorized)
            runs = pd.DataFrame([verdict(model, truth, 1000 + seed) for seed in range(20)])
            summarise(name if vectorized else "the same, one point at a time", runs)


def random(options):
    runs = []
    for seed in range(options.first, options.first + options.problems):
        kind, model, truth = hidden.random_problem(seed)
        runs.append({"kind": kind, "seed": seed, **verdict(model, truth, seed)})
    runs = pd.DataFrame(runs)
    header("kind", "problems", "reliable", "silently off", "within two errors", "median calls")
    for kind, own in [*runs.groupby("kind", sort=False), ("all", runs)]:
        summarise(kind, own)
    print("\nFlagged or off:", runs.seed[runs.wrong | ~runs.reliable].tolist())


def planets(options):
    worked = runpy.run_path(str(Path(__file__).parents[1] / "models" / "radial_velocity.py"))
    ev.estimate(worked["model"], tol=0.1, progress=False, rng=0)  # compiles the kernels
    columns = "reliable", "range of log10 Z", "most calls", "microseconds a call", "share of time in the model"
    header("star", "planets fitted", *columns)
    for star, orbits in STARS.items():
        for count, tol in ((1, 0.02), (2, 0.1)):
            model = worked["planets"](count, *worked["simulate"](orbits))
            timer, began = Timed(model.log_likelihood, worked["prior_transform"]), time.perf_counter()
            model = ev.Model.from_prior_transform(np.asarray, timer, 2 + 5 * count, vectorized=True)
            runs = [ev.estimate(model, tol=tol, max_evals=5e6, progress=False, rng=s) for s in range(options.seeds)]
            share, calls = timer.seconds / (time.perf_counter() - began), [r.n_evals for r in runs]
            found = (
                f"{sum(r.reliable for r in runs)} of {len(runs)}",
                f"{np.ptp([r.log_z for r in runs]) / np.log(10):.3f}",
            )
            row(star, count, *found, f"{max(calls):,}", f"{1e6 * timer.seconds / sum(calls):.0f}", f"{share:.0%}")


class Timed:
    def __init__(self, log_likelihood, transform):
        self.log_likelihood, self.transform, self.seconds = log_likelihood, transform, 0.0

    def __call__(self, u):
        began = time.perf_counter()
        value = self.log_likelihood(self.transform(u))
        self.seconds += time.perf_counter() - began
        return value


def cost(options):
    header("smooth black box", "calls with `explore=0`", "calls by default", "time by default, over that with none")
    for name, problem in (
        ("German credit, 20 predictors", side_by_side.german(20)),
        ("Pima, 4 predictors", side_by_side.pima()),
    ):
        model, runs = black_box(problem)[0], []
        for seed in range(21):
            for explore in (0, None):
                began = time.perf_counter()
                calls = ev.estimate(model, explore=explore, progress=False, rng=seed).n_evals
                runs.append({"explored": explore is None, "calls": calls, "seconds": time.perf_counter() - began})
        means = pd.DataFrame(runs[2:]).groupby("explored").mean()
        row(name, *(f"{calls:,.0f}" for calls in means.calls), f"{means.seconds[True] / means.seconds[False]:.1f}")


if __name__ == "__main__":
    parts = {"rows": rows, "random": random, "planets": planets, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--problems", type=int, default=504)
    parser.add_argument("--first", type=int, default=2000, help="the seed of the first random problem")
    parser.add_argument("--seeds", type=int, default=3, help="for each planet problem")
    options = parser.parse_args()
    one_thread()
    parts[options.part](options)
