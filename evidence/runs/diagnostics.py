"""The checks that decide whether an estimate can be trusted. Each warning says what to do."""

import math

import numpy as np

from evidence.maps.adaptation import Fit
from evidence.maps.base import normalised
from evidence.maps.plateaus import LOW_FOR_A_CONSTANT, looks_like_zero
from evidence.maps.survey import LONGEST_SEARCH, Flatness
from evidence.maps.target import Target
from evidence.runs.stages import Stage

_FEWEST_EFFECTIVE_POINTS = 100
_HEAVY_TAIL = 0.7
_DISAGREEMENT = 6.0
_SHORTEST_SEARCH = 2**14  # draws of the prior, before an ordinary constant likelihood is believed
SPARE_CALLS = 6  # what the checks themselves spend


def doubts(stages: list[Stage], fit: Fit, more: str) -> list[str]:
    """Return what speaks against the last stage's error bar. `more` says how to buy more points."""
    last = stages[-1]
    if last.log_z == -math.inf:
        return [f"Every point had zero weight, so nothing is known of log Z. {more}, or pass draws=."]
    remedy = "Use method='auto'" if fit.route == "laplace" else f"{more}, pass draws=, or reparametrise the model"
    if last.ess < _FEWEST_EFFECTIVE_POINTS:
        return [
            f"The effective sample size is only {int(last.ess)}, too few for an error bar. "
            f"{more if last.ess > len(last.log_terms) / 10 else remedy}."
        ]
    found = []
    index, largest = last.tail_index, float(normalised(last.log_terms).max())
    # The index is blind to scale: nearly equal weights can have any. It counts if the tail carries weight.
    if index > _HEAVY_TAIL and largest > max(10 / len(last.log_terms), 0.3 * last.std_error, 1e-3):
        found.append(
            f"The weights have a heavy tail (Pareto index {shown_above(index, _HEAVY_TAIL)}), so log Z may be too "
            f"low and its error too small. {remedy}."
        )
    missed = _missed_share(last, fit)
    if missed:
        found.append(f"About {100 * missed:.2g}% of the posterior lies where the map puts too few points. {remedy}.")
    for log_z, std_error in _earlier(stages, fit):
        if abs(log_z - last.log_z) > max(_DISAGREEMENT * math.hypot(std_error, last.std_error), 1e-6):
            found.append(
                f"Two stages disagree: log Z moved by {last.log_z - log_z:+.2g}, to {last.log_z:.3f}. {remedy}; and "
                "check that the likelihood has no randomness of its own."
            )
    return found


def obstacles(target: Target, fit: Fit, last: Stage) -> list[str]:
    """Return the faults that more points in the last stage would not mend."""
    found = []
    if fit.cut_short:
        found.append("The budget ran out while the map was being fitted, so mass may be missing. Raise max_evals.")
    if fit.route == "laplace" and fit.n_modes > 1:
        found.append(f"The posterior has at least {fit.n_modes} modes, and this method maps one. Use method='auto'.")
    if fit.misses_floor:
        found.append("The likelihood has a plateau beside its peak, and this method maps the peak. Use method='auto'.")
    if fit.flatness is not None and (doubt := _doubt_of_flatness(fit.flatness)):
        found.append(doubt)
    if _rough(target, last):
        found.append(
            "The log density changes when a point is repeated, or moved in its last digits. Remove any randomness "
            "from it, and shift or rescale parameters whose posterior is too narrow for floating-point numbers."
        )
    if len(last.kept.z):
        at_edge = target.bounds.at_the_edge(target.bounds.constrain(last.kept.z)[0])
        shares = normalised(last.kept.log_weight) @ at_edge
        if shares.max() > 1e-3:
            joint = target.joint
            name = joint.layout.labels[int(np.argmax(shares))] if len(joint.layout.labels) == joint.dim else "a weight"
            advice = (
                "Widen its prior, or give the prior as a density" if joint.on_cube else "Sample its logarithm or logit"
            )
            found.append(
                f"The posterior of {name} runs past the range of floating-point numbers, or is improper, so mass is "
                f"missing. {advice}."
            )
    return found


def shown_above(value: float, limit: float) -> str:
    """Write a value to two digits, or to as many more as it takes to exceed the limit that it is above."""
    spellings = (f"{value:.{digits}g}" for digits in range(2, 18))
    return next((shown for shown in spellings if float(shown) > limit), str(value))


def flatness_note(flatness: Flatness | None) -> tuple[str, ...]:
    """Say how hard a likelihood that seems to be constant was searched."""
    if flatness is None or not (flatness.everywhere and flatness.n_draws):
        return ()
    return (
        f"The log likelihood was {flatness.level:.6g} wherever it was finite, at {flatness.n_draws:,} draws of the "
        f"prior. A peak on under {3 / flatness.n_draws:.0e} of the prior could be missed; draws= can point to one.",
    )


def _doubt_of_flatness(flatness: Flatness) -> str:
    """Return why the highest plateau may be only a floor, if there is a reason."""
    found = f"The log likelihood never rose above {flatness.level:.6g}, which it equals over a whole region"
    if looks_like_zero(flatness.level):
        return (
            f"{found}. If that stands for zero, the posterior was not found: narrow the prior around it, or pass "
            "draws=. If it is a true value, subtract it from the log likelihood, and add it to log Z."
        )
    if 0 < flatness.n_draws < (LONGEST_SEARCH if flatness.level < LOW_FOR_A_CONSTANT else _SHORTEST_SEARCH):
        return f"{found}, but only {flatness.n_draws:,} draws could be spent in looking for more. Raise max_evals."
    return ""


def _rough(target: Target, last: Stage) -> bool:
    """Whether the density is noisy, or a spike that exists only because two parameters round to one float."""
    z = last.kept.z[np.argsort(last.kept.log_weight)[-SPARE_CALLS // 2 :]]
    if not len(z):
        return False
    shifted = z * (1 + 4e-16 * (np.arange(target.dim) % 5 + 1))
    with np.errstate(invalid="ignore"):
        return bool(np.mean(np.abs(np.subtract(*target.probe(np.vstack([shifted, z])).reshape(2, -1))) < 0.3) < 0.5)


def _missed_share(last: Stage, fit: Fit) -> float:
    """Return the share of the posterior where one point would outweigh the error bar, if that share does too."""
    if fit.scouts is None:
        return 0.0
    n = len(last.log_terms)
    share = fit.scouts.mass_above(math.log(max(n * last.std_error, 50)))
    return share if share > last.std_error else 0.0


def _earlier(stages: list[Stage], fit: Fit) -> list[tuple[float, float]]:
    """Return the estimate before the last, with the error of independent points, if it is good enough to judge by."""
    if len(stages) > 1:
        log_z, ess, n = stages[-2].log_z, stages[-2].ess, len(stages[-2].log_terms)
    elif fit.pilot is not None and fit.pilot.efficiency:
        n = len(fit.pilot.z)
        log_z, ess = fit.pilot.log_z, fit.pilot.efficiency * n
    else:
        return []
    # An earlier stage that missed a rare large weight has too small an error, so the later one's scatter counts too.
    scatter = max(n / max(ess, 1), len(stages[-1].log_terms) / stages[-1].ess) - 1
    return [(log_z, math.sqrt(max(scatter, 0) / n))] if ess >= _FEWEST_EFFECTIVE_POINTS else []
