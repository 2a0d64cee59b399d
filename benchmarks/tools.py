"""One run of each tool on a problem. Each returns log Z, its likelihood calls and its seconds, set-up included."""

import functools
import logging
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import evidence as ev


def timed(run):
    """Hand `run` a likelihood that counts its points."""

    @functools.wraps(run)
    def measure(problem, seed, **options):
        calls = 0

        def likelihood(points):
            nonlocal calls
            calls += len(points)
            return problem.log_likelihood(points)

        start = time.perf_counter()
        log_z = run(problem, likelihood, seed, **options)
        return float(log_z), calls, time.perf_counter() - start

    return measure


def built_in(problem, seed, **options):
    start = time.perf_counter()
    model = ev.glm("y ~ .", problem.table, prior=ev.priors.Normal(scale=problem.sd), standardize=False)
    result = ev.estimate(model, progress=False, rng=seed, **options)
    return result.log_z, result.n_evals, time.perf_counter() - start


@timed
def black_box(problem, likelihood, seed, **options):
    model = ev.Model.from_prior_transform(problem.transform, likelihood, problem.dim, vectorized=True)
    return ev.estimate(model, progress=False, rng=seed, **options).log_z


@timed
def dynesty(problem, likelihood, seed):
    from dynesty import NestedSampler

    random = np.random.default_rng(seed)
    sampler = NestedSampler(lambda p: likelihood(p[None])[0], problem.transform, problem.dim, rstate=random)
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1]


@timed
def ultranest(problem, likelihood, seed):
    from ultranest import ReactiveNestedSampler, stepsampler

    logging.disable(logging.WARNING)
    np.random.seed(seed)  # noqa: NPY002  UltraNest has no other source
    names = [f"p{i}" for i in range(problem.dim)]
    sampler = ReactiveNestedSampler(names, likelihood, problem.transform, vectorized=True)
    if problem.dim > 15:  # its manual advises a step sampler in many dimensions
        direction = stepsampler.generate_mixture_random_direction
        sampler.stepsampler = stepsampler.SliceSampler(2 * problem.dim, generate_direction=direction)
    return sampler.run(show_status=False, viz_callback=False)["logz"]


@timed
def nautilus(problem, likelihood, seed):
    from nautilus import Sampler

    sampler = Sampler(problem.transform, likelihood, n_dim=problem.dim, vectorized=True, seed=seed)
    sampler.run(discard_exploration=True)  # advised for results that are to be published
    return sampler.log_z


@timed
def pymc_smc(problem, likelihood, seed):
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.compile.ops import wrap_py

    logging.disable(logging.WARNING)
    density = wrap_py([pt.dvector], [pt.dscalar])(lambda p: np.asarray(likelihood(p[None])[0]))
    with pm.Model():
        if problem.sd:
            p = pm.Normal("p", 0, problem.sd, shape=problem.dim)
        else:
            p = pm.Uniform("p", *problem.box, shape=problem.dim)
        pm.Potential("likelihood", density(p))
        trace = pm.sample_smc(chains=1, cores=1, random_seed=seed, progressbar=False, compute_convergence_checks=False)
    values = np.hstack(trace.sample_stats["log_marginal_likelihood"].values.ravel()).astype(float)
    return values[np.isfinite(values)][-1]


def bridgesampling(problem, seed):
    lower, upper = problem.box or ("-Inf", "Inf")
    point = problem.transform(np.linspace(0.45, 0.55, problem.dim))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.R").write_text(
            f"size <- {problem.dim}; lower <- {lower}; upper <- {upper}; prior_sd <- {problem.sd or 'NA'}\n"
            f"logistic <- {str(problem.table is not None).upper()}\nlog_likelihood <- function(p) {problem.in_r}\n"
        )
        np.savetxt(Path(folder, "data.csv"), problem.data, delimiter=",")
        np.savetxt(Path(folder, "probe.csv"), np.r_[problem.log_likelihood(point[None]), point])
        command = ["Rscript", Path(__file__).with_name("bridge.R"), folder, str(seed)]
        log_z, calls, seconds = subprocess.check_output(command, text=True).split()[-3:]
    return float(log_z), int(calls), float(seconds)


OURS = {
    "built-in": built_in,
    "built-in, tol=0.0002": functools.partial(built_in, tol=0.0002),
    "black box, tol=0.05": functools.partial(black_box, tol=0.05),
    "black box": black_box,
    "black box, tol=0.003": functools.partial(black_box, tol=0.003),
}
PEERS = {
    "bridgesampling": bridgesampling,
    "dynesty": dynesty,
    "UltraNest": ultranest,
    "nautilus": nautilus,
    "PyMC SMC": pymc_smc,
}
