"""The RMSE of auto against the paper's estimator and SciPy's qmc_quad, at equal budgets."""

import numpy as np
from common import GERMAN, german, header, one_thread, rms, row
from integrands import FAMILIES, genz, toy
from scipy.integrate import qmc_quad
from scipy.stats import qmc

import evidence as ev

N, RUNS = 2**16, 32


def scipy_value(f, dim, seed):
    engine = qmc.Sobol(dim, rng=seed)
    return qmc_quad(lambda x: f(np.atleast_2d(x.T)), np.zeros(dim), np.ones(dim), n_points=N // 8, qrng=engine).integral


if __name__ == "__main__":
    one_thread()
    header("integrand", "s", "auto", "adastrat / auto", "qmc_quad / auto")
    for name in ("toy", *FAMILIES):
        for dim in (5, 15):
            f, truth = toy(dim) if name == "toy" else genz(name, dim, np.random.default_rng(dim))
            auto = rms([ev.integrate(f, dim, n=N, rng=seed).value / truth - 1 for seed in range(RUNS)])
            paper = rms(
                [
                    ev.integrate(f, dim, n=N, method="adastrat", points_per_stratum=1, rng=seed).value / truth - 1
                    for seed in range(RUNS)
                ]
            )
            scipy = rms([scipy_value(f, dim, seed) / truth - 1 for seed in range(RUNS)])
            row(name, dim, f"{auto:.1e}", f"{paper / auto:,.0f}", f"{scipy / auto:,.1f}")

    header("German credit, 20 predictors, n = 32768", "RMSE of log Z", "calls, map included")
    for method in ("adastrat", "auto"):
        results = [ev.estimate(german(20, True), n=2**15, method=method, rng=seed) for seed in range(3 * RUNS)]
        row(
            method,
            f"{rms([r.log_z - GERMAN[20, True] for r in results]):.1e}",
            max(r.n_evals for r in results),
        )
