"""Random problems with known answers, across every route: how often a result is reliable, and how often wrong."""

import argparse
import json
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pandas as pd
from common import header, one_thread, row
from problems.mixed_glms import random_problem
from problems.routes import KINDS

import evidence as ev

WRONG = 4  # standard errors
TURNS = (*KINDS, "mixed model", "mixed model")


def one_run(seed, with_gradient=None):
    """A third of the runs have a small budget, and half of those that can have a gradient do."""
    rng, kind = np.random.default_rng(seed), TURNS[seed % len(TURNS)]
    dim, drawn, small = round(10 ** rng.uniform(np.log10(2), np.log10(200))), rng.random() < 0.5, rng.random() < 1 / 3
    options = {"max_evals": int(10 ** rng.uniform(3.7, 5))} if small else {}
    gradient, standing, doubt, label = drawn if with_gradient is None else with_gradient, None, 0.0, ""
    if kind in KINDS:
        problem = KINDS[kind](rng, dim)
        model, truth, standing = problem.model(gradient), problem.log_z, problem.standing
    else:
        (label, model, truth, doubt), gradient, dim = random_problem(rng), False, 0
    began = time.process_time()
    r = ev.estimate(model, progress=False, rng=seed, **options)
    error, (low, high) = r.log_z - truth, r.interval()
    run = {
        "seed": seed, "kind": kind, "label": label, "dim": dim, "gradient": gradient, "small": small,
        "within": standing is None or bool(np.any(np.array(standing) >= [r.reach, r.diagnostics.reach_in_posterior])),
        "reliable": r.reliable, "error": error, "std_error": r.std_error, "calls": r.n_evals,
        "wrong": bool(r.reliable and abs(error) > WRONG * np.hypot(r.std_error, doubt)),
        "covers": bool(abs(error) < np.hypot((high - low) / 2, 2 * doubt)),
        "attempts": r.diagnostics.attempts, "warnings": r.warnings,
        "seconds": time.process_time() - began,
    }  # fmt: skip
    if run["wrong"] and gradient:
        without = one_run(seed, with_gradient=False)
        run["harmed"] = without["reliable"] and not without["wrong"]
    return run


def summarise(name, runs):
    sound, usual = runs[runs.reliable], runs[~runs.small]
    shares = f"{usual.reliable.mean():.0%}", f"{runs[runs.small].reliable.mean():.0%}"
    row(name, len(runs), *shares, sound.wrong.sum(), f"{sound.covers.mean():.1%}", f"{usual.calls.median():,.0f}")


def report(runs):
    beyond, runs = runs[~runs.within], runs[runs.within]
    columns = "reliable by default", "on a small budget", "reliable and wrong", "95% covers", "median calls by default"
    header("kind", "problems", *columns)
    for name, own in runs.groupby("kind", sort=False):
        summarise(name, own)
    summarise("with a gradient", runs[runs.gradient])
    summarise("without", runs[~runs.gradient & (runs.dim > 0)])
    summarise("all", runs)
    print("\nWrong:", runs.seed[runs.wrong].tolist())
    print("Right only without the gradient:", runs.seed[runs.get("harmed", runs.seed < 0).eq(True)].tolist())
    print(f"Left out, with a mode beyond the stated reach: {len(beyond)}, of which {beyond.wrong.sum()} are wrong")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=960)
    parser.add_argument("--first", type=int, default=500_000, help="the first seed; lower ones have served in tuning")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--log", type=Path, help="a file of finished runs, which are not repeated")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.problems)
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    done = {run["seed"]: run for run in map(json.loads, lines)}
    with ProcessPoolExecutor(options.processes, initializer=one_thread) as pool:
        for future in as_completed([pool.submit(one_run, seed) for seed in seeds if seed not in done]):
            if future.exception():
                pool.shutdown(cancel_futures=True)  # or all the other problems would run first, unrecorded
            run = future.result()
            done[run["seed"]] = run
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps(run), file=log)
    report(pd.DataFrame([done[seed] for seed in seeds]))
