"""Does the error bar hold on hard posteriors? Default settings, many seeds."""

import argparse

import numpy as np
from common import header, one_thread, rms, row
from posteriors import HARD

import evidence as ev


def calibrate(name, seeds):
    model, truth = HARD[name]()
    results = [ev.estimate(model, progress=False, rng=seed) for seed in seeds]
    errors = np.array([r.log_z - truth for r in results])
    covered = np.mean([r.interval()[0] < truth < r.interval()[1] for r in results])
    silent = sum(r.reliable and abs(error) > 4 * r.std_error for r, error in zip(results, errors, strict=True))
    flagged, calls = np.mean([not r.reliable for r in results]), [r.n_evals for r in results]
    row(
        name,
        f"{errors.mean():+.4f}",
        f"{rms(errors):.4f}",
        f"{np.abs(errors).max():.3f}",
        f"{covered:.0%}",
        f"{flagged:.0%}",
        silent,
        f"{np.median(calls):,.0f}",
        f"{max(calls):,}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the posteriors whose names hold one of these words")
    parser.add_argument("--seeds", type=int, default=50)
    options = parser.parse_args()
    one_thread()
    header(
        "posterior",
        "bias",
        "RMSE",
        "worst",
        "95% covers",
        "flagged",
        "silently off",
        "median calls",
        "most calls",
    )
    for name in HARD:
        if not options.only or any(word in name for word in options.only):
            calibrate(name, range(1000, 1000 + options.seeds))
