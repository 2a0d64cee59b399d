"""The warnings and notes of an integral or an estimate. Each warning says what to do."""

import math

MORE_POINTS, MORE_CALLS, ADAPTIVE = "Raise n", "Raise max_evals", "Use method='auto'"

NO_MORE_CALLS = (
    "No map that was tried fits this posterior, so more calls are unlikely to help. Reparametrise the model, or "
    "integrate some parameters out"
)
NO_ERROR_ESTIMATE = "One point a stratum gives no error estimate. Use points_per_stratum=2 or more."
ZERO_INTEGRAND = "f was zero at every point. If it is not zero everywhere, raise n or rescale its support."
ROUGH_DENSITY = (
    "The log density changes when a point is repeated, or moved in its last digits. Remove any randomness "
    "from it, and shift or rescale parameters whose posterior is too narrow for floating-point numbers."
)
ROUGH_POSTERIOR = "log Z is exact, but the posterior's summary and draws are rough. Raise max_evals."
_SHARED = "Bayes factors are undefined unless that prior is shared by the models compared."
_UNCONFIRMED = "Could not confirm that the prior integrates to 1: {}. If it is improper, " + _SHARED
PRIOR_NOT_FOUND = _UNCONFIRMED.format("it was zero at every point tried")
PRIOR_UNSETTLED = _UNCONFIRMED.format("its integral did not settle")
CLOSURES_TRAVEL = "Pass the data in a closure or a functools.partial, which travel with the function; or use workers=1."
NO_WORKER_YET = "The Dask cluster has no worker yet. Waiting for those that it asked for."


def few_points(effective: float) -> str:
    """Warn of an integral that a few points carry."""
    return (
        f"The value rests on about {int(effective)} points, so its error bar may be too small. "
        "Raise n, or change variables so that f is flatter."
    )


def better_map(more: str) -> str:
    """Name the remedies for an adaptive map that fits badly."""
    return f"{more}, pass draws=, or reparametrise the model"


def approximate(error: float) -> str:
    """Warn that a quadrature inside the likelihood is too rough."""
    return (
        f"The likelihood's quadrature is off by about {error:.2g} where the posterior lies, and the standard error "
        "includes that. More calls will not help: raise tol, or write the model in PyMC or Bambi."
    )


def single_precision(error: float) -> str:
    """Warn that a likelihood has too few digits."""
    return (
        f"The likelihood is computed in single precision, and may be off by about {error:.2g}; the standard error "
        "includes that. Give it float64 data; in JAX, also set jax_enable_x64."
    )


def higher_elsewhere(name: str, theirs: float, ours: float, remedy: str) -> str:
    """Warn that a map which was dropped found more mass."""
    return (
        f"The {name} map, which was dropped, gave a log Z higher by {theirs - ours:.2g}, so mass is missing. {remedy}."
    )


def tolerance_out_of_reach(std_error: float, tol: float) -> str:
    """Warn that the run ended above its tolerance, with weights that foretell nothing of a larger one."""
    return f"The standard error is {_above(std_error, tol)}, above tol={tol}. {NO_MORE_CALLS}."


def zero_weights(more: str) -> str:
    """Warn that no point was possible."""
    return f"Every point had zero weight, so nothing is known of log Z. {more}, or pass draws=."


def small_sample(ess: float, remedy: str) -> str:
    """Warn of too few effective points."""
    return f"The effective sample size is only {int(ess)}, too few for an error bar. {remedy}."


def heavy_tail(index: float, limit: float, remedy: str) -> str:
    """Warn of weights whose mean converges too slowly."""
    return (
        f"The weights have a heavy tail (Pareto index {_above(index, limit)}), so log Z may be too low and its "
        f"error too small. {remedy}."
    )


def gap(share: float, remedy: str) -> str:
    """Warn of mass that the map hardly reaches."""
    return f"About {100 * share:.2g}% of the posterior lies where the map puts too few points. {remedy}."


def disagreement(earlier: float, last: float, remedy: str) -> str:
    """Warn that two stages' values of log Z differ."""
    return (
        f"Two stages disagree: log Z moved by {last - earlier:+.2g}, to {last:.3f}. {remedy}; and check that the "
        "likelihood has no randomness of its own."
    )


def past_the_floats(name: str | None, on_cube: bool) -> str:
    """Warn of mass beyond the last float of a parameter, whose name may be unknown."""
    advice = "Widen its prior, or give the prior as a density" if on_cube else "Sample its logarithm or logit"
    return (
        f"The posterior of {name or 'a weight'} runs past the range of floating-point numbers, or is improper, so "
        f"mass is missing. {advice}."
    )


def tolerance_missed(std_error: float, tol: float, n_evals: int, max_evals: int, needed: float | None) -> str:
    """Warn that the run ended above its tolerance."""
    figure = ""
    if needed is not None:
        unit = 10 ** (len(str(int(needed))) - 2)
        figure = f" to about {math.ceil(needed / unit) * unit:,}"
    return (
        f"The standard error is {_above(std_error, tol)}, above tol={tol}. The run made {n_evals:,} calls, and "
        f"max_evals={max_evals} leaves too few for a larger stage. Raise max_evals{figure}, or raise tol."
    )


def constant_likelihood(level: float, n_draws: int) -> str:
    """Say how hard a likelihood that seems to be constant was searched."""
    return (
        f"The log likelihood was {level:.6g} wherever it was finite, at {n_draws:,} draws of the prior. A peak on "
        f"under {3 / n_draws:.0e} of the prior could be missed; draws= can point to one."
    )


def only_a_floor(level: float) -> str:
    """Warn that the highest value seen looks like a stand-in for zero."""
    return (
        f"{_plateau(level)}. If that stands for zero, the posterior was not found: narrow the prior around it, or "
        "pass draws=. If it is a true value, subtract it from the log likelihood, and add it to log Z."
    )


def short_search(level: float, n_draws: int) -> str:
    """Warn that the budget ended the search past a plateau."""
    return f"{_plateau(level)}, but only {n_draws:,} draws could be spent in looking for more. {MORE_CALLS}."


def improper_prior(names: tuple[str, ...]) -> str:
    """Warn of a prior that is improper in the named parameters."""
    listed = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
    return f"The prior looks improper in {listed}, so log Z has an arbitrary constant. {_SHARED}"


def unnormalised_prior(log_integral: float) -> str:
    """Warn of a prior that lacks its constant."""
    digits = 2 if abs(log_integral) > 0.1 else 3
    shown = f"{math.exp(log_integral):.{digits}g}" if abs(log_integral) < 700 else f"exp({log_integral:.0f})"
    return (
        f"The prior integrates to {shown}, not 1, which shifts log Z by {log_integral:+.2f}. Pass "
        f"normalize_prior=True, or add the missing constant, {-log_integral:+.2f}, to the log prior."
    )


def data_changed(name: str) -> str:
    """Say why a checkpoint's values are not reused."""
    return (
        f"The model reaches {name!r}, which has changed since the checkpoint was written. So every value on file is "
        "computed again and compared."
    )


def workers_differ(name: str) -> str:
    """Say why the workers are not used."""
    return (
        f"The likelihood reaches {name!r}, which is not the same in the workers, so this process does all the work. "
        + CLOSURES_TRAVEL
    )


def _plateau(level: float) -> str:
    return f"The log likelihood never rose above {level:.6g}, which it equals over a whole region"


def _above(value: float, limit: float) -> str:
    """Write a value to two digits, or to as many more as it takes to exceed the limit that it is above."""
    spellings = (f"{value:.{digits}g}" for digits in range(2, 18))
    return next((shown for shown in spellings if float(shown) > limit), str(value))
