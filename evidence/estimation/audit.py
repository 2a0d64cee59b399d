"""The one audit: the checks that decide whether an estimate can be trusted, whatever its map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evidence.estimation.budget import Budget
from evidence.estimation.noise import check_noise, single_precision_error
from evidence.estimation.stages import Stage
from evidence.maps.contract import NO_VARIANCE, FittedMap
from evidence.numerics.weights import normalised, resample
from evidence.reporting import map_messages
from evidence.reporting import run_messages as say
from evidence.search.plateaus import LOW_FOR_A_CONSTANT, looks_like_zero
from evidence.search.run import Run
from evidence.search.surroundings import is_resolved
from evidence.search.survey import LONGEST_SEARCH, Flatness
from evidence.search.target import Target

_FEWEST_EFFECTIVE_POINTS = 100  # with fewer, the error bar is itself off by a tenth or more
_FAIR_EFFICIENCY = 0.1  # above it a small sample is the fault of the budget, and below it of the map
_HEAVY_TAIL = 0.7  # the Pareto index past which a mean converges too slowly to use
# The index is blind to scale. It counts if the largest weight is ten times the mean, and shows in Z and in its error.
_OVER_THE_MEAN, _SHARE_OF_Z, _SHARE_OF_ERROR = 10, 1e-3, 0.3
_SHARE_UNFITTED = 0.7  # of the error; a guess at lost mass may not be most of it
_DISAGREEMENT = 6.0  # standard errors; both are estimated from skewed weights
_CAPS, _SURELY = (10, 30, 100, 300, 1000), 4.0  # on weights, over their mean; standard errors
_SMALLEST_GAP_WEIGHT = 50  # over the mean; lesser ones are met often enough to show in the error
_MASS_AT_THE_EDGE = 1e-3  # a tenth of the default tolerance
_SHORTEST_SEARCH = 2**14  # draws of the prior, before an ordinary constant likelihood is believed
_TYPICAL_POINTS, _APPROXIMATION_POINTS, _CHECKED_DRAWS = 256, 8, 1024
_LOST = 10.0  # a peak whose mass and height outdo the result by so much, in logs, was never reached
_ROUGHEST_APPROXIMATION = 0.5  # of the tolerance, or of the standard error if that is larger


@dataclass(frozen=True, eq=False)
class Trial:
    """A map, and the stages that were run through it."""

    fit: FittedMap
    stages: tuple[Stage, ...] = ()

    @property
    def independent(self) -> tuple[float, float, int]:
        """The latest log Z, the relative variance of its weights, and their number."""
        if self.stages:
            last = self.stages[-1]
            return last.log_z, len(last.log_terms) / max(last.ess, 1e-9) - 1, len(last.log_terms)
        pilot = self.fit.pilot
        if pilot is None or not pilot.efficiency:
            return -math.inf, math.inf, 1
        return pilot.log_z, 1 / pilot.efficiency - 1, len(pilot.z)


@dataclass(frozen=True)
class Verdict:
    """What speaks against an estimate, what a reader should know, and the standard error that holds."""

    faults: tuple[str, ...]
    notes: tuple[str, ...]
    std_error: float


def audit(run: Run, budget: Budget, used: Trial, dropped: Sequence[Trial]) -> Verdict:
    """Judge the last stage of the map that was used."""
    target, fit, last = run.target, used.fit, used.stages[-1]
    typical = None
    if len(last.kept.z) and budget.max_evals - target.n_evals > 4 * _TYPICAL_POINTS:
        typical = last.kept.z[resample(last.kept.log_weight, _TYPICAL_POINTS, run.rng)]
    target.check_failures(typical)
    if fit.findings.too_large:
        return Verdict(fit.faults, (), last.std_error)
    more = say.MORE_POINTS if budget.tol is None else say.MORE_CALLS
    remedy = say.better_map(more)
    if budget.method != "auto":
        remedy = say.ADAPTIVE
    elif budget.ample and budget.tol is not None:
        remedy = say.NO_MORE_CALLS
    of_weights = doubts(used, dropped, more, remedy)
    hopeless = remedy is say.NO_MORE_CALLS and any(remedy in doubt for doubt in of_weights)
    faults = [*of_weights, *fit.faults]
    if not fit.findings.complete and not target.joint.abilities.log_concave:
        faults.append(map_messages.CUT_SHORT)
    if hopeless:
        faults = [fault for fault in faults if fault is not map_messages.CUT_SHORT]
    noise, error = check_noise(target, last, budget.max_evals - target.n_evals), _approximation_error(run, last)
    with target.limited_to(budget.max_evals):
        faults += [*_lasting(run, fit, last), *noise.faults]
        of_rounding = 0.0 if fit.findings.flatness else single_precision_error(target, last)  # a constant is exact
    for size, warning in ((error, say.approximate), (of_rounding, say.single_precision)):
        if size > _ROUGHEST_APPROXIMATION * max(budget.tol or 0.0, last.std_error):
            faults.append(warning(size))
    at_the_edge, name = _at_the_edge(target, last)
    if at_the_edge > _MASS_AT_THE_EDGE:
        faults.append(say.past_the_floats(name, target.joint.on_cube))
    if budget.tol is not None and last.std_error > budget.tol and last.log_z > -math.inf:
        if hopeless or (remedy is say.NO_MORE_CALLS and _has_a_tail(last, NO_VARIANCE)):
            faults.append(say.tolerance_out_of_reach(last.std_error, budget.tol))
        elif map_messages.CUT_SHORT in faults:  # what a whole fit would cost is unknown, so no figure would hold
            faults.append(say.tolerance_missed(last.std_error, budget.tol, target.n_evals, budget.max_evals, None))
        elif not fit.faults:  # those have advice of their own
            faults.append(shortfall(budget, last, target.n_evals))
    notes, flat = list(noise.notes), fit.findings.flatness
    if flat and flat.everywhere and flat.n_draws:
        notes.insert(0, say.constant_likelihood(flat.level, flat.n_draws))
    return Verdict(
        tuple(dict.fromkeys(faults)), tuple(notes), math.hypot(last.std_error, error, of_rounding, at_the_edge)
    )


def doubts(trial: Trial, dropped: Sequence[Trial] = (), more: str = "", remedy: str = "") -> list[str]:
    """Return what speaks against the last stage's weights. `more` says how to buy points, and `remedy` a better map."""
    last, n = trial.stages[-1], len(trial.stages[-1].log_terms)
    if last.log_z == -math.inf:
        return [say.zero_weights(more)]
    if last.ess < _FEWEST_EFFECTIVE_POINTS:
        return [say.small_sample(last.ess, more if last.ess > _FAIR_EFFICIENCY * n else remedy)]
    found = []
    if _has_a_tail(last, _HEAVY_TAIL):
        found.append(say.heavy_tail(last.tail_index, _HEAVY_TAIL, remedy))
    # A gap counts if one point in it would outweigh the error bar, and its share of the posterior does too.
    missed = trial.fit.mass_above(math.log(max(n * last.std_error, _SMALLEST_GAP_WEIGHT)))
    if missed > last.std_error:
        found.append(say.gap(missed, remedy))
    earlier = Trial(trial.fit, trial.stages[:-1])
    if abs(_excess(earlier, trial)) > _DISAGREEMENT:
        found.append(say.disagreement(earlier.independent[0], last.log_z, remedy))
    for other in dropped:  # a poor map's estimate is often too low, but seldom much too high
        if _excess(other, trial) > _DISAGREEMENT or any(_is_surely_higher(stage, last) for stage in other.stages):
            found.append(say.higher_elsewhere(other.fit.name, other.independent[0], last.log_z, remedy))
    return found


def shortfall(budget: Budget, last: Stage, n_evals: int) -> str:
    """Return the warning of a sound run that missed its tolerance after `n_evals` calls."""
    assert budget.tol is not None
    needed = budget.max_evals + 3 * last.calls * min(last.std_error / budget.tol, 1e6) ** 2
    return say.tolerance_missed(last.std_error, budget.tol, n_evals, budget.max_evals, needed)


def _has_a_tail(stage: Stage, index: float) -> bool:
    matters = max(_OVER_THE_MEAN / len(stage.log_terms), _SHARE_OF_ERROR * stage.std_error, _SHARE_OF_Z)
    return bool(stage.tail_index > index and normalised(stage.log_terms).max() > matters)


def _excess(other: Trial, trial: Trial) -> float:
    """Return by how many standard errors another estimate is the higher, or 0 if it is too rough to judge by."""
    (log_z, variance, n), last = other.independent, trial.stages[-1]
    if n / (1 + variance) < _FEWEST_EFFECTIVE_POINTS:
        return 0.0
    if other.fit is trial.fit:  # a stage that missed a rare large weight has too small an error
        variance = max(variance, trial.independent[1])
    return (log_z - last.log_z) / max(math.hypot(math.sqrt(max(variance, 0) / n), last.std_error), 2e-7)


def _is_surely_higher(other: Stage, last: Stage) -> bool:
    """Whether a stage has found more mass even with its weights capped. They then have a variance, and are too low."""
    if other.log_z <= last.log_z:
        return False
    n = len(other.log_terms)
    weights = np.exp(np.minimum(other.log_terms + math.log(n) - last.log_z, 50))
    capped = (np.minimum(weights, cap) for cap in _CAPS)
    return any(w.mean() - 1 > _SURELY * math.hypot(w.std() / math.sqrt(n), last.std_error, 2e-7) for w in capped)


def _lasting(run: Run, fit: FittedMap, last: Stage) -> list[str]:
    """Return the faults that neither more points nor another map would mend."""
    target = run.target
    found = [] if fit.findings.flatness is None else _doubts_of_flatness(fit.findings.flatness)
    if last.unfitted > last.std_error * _SHARE_UNFITTED:
        found.append(map_messages.unfitted(last.unfitted))
    if len(last.kept.z):
        lost = [peak for peak in fit.findings.peaks if peak.log_mass > last.log_z + _LOST]
        # A ridge's Gaussian claims too much mass as well, but the map's points are about as high as its top.
        heaviest = last.kept.z[[np.argmax(last.kept.log_weight)]]
        if lost and (target.left < 1 or lost[0].value > target.probe(heaviest)[0] + _LOST + 2 * target.dim):
            is_a_spike = target.left >= 1 and not (lost[0].regular or is_resolved(target, lost[0]))
            found += [] if is_a_spike else [map_messages.PEAK_LOST]
        if target.joint.faults_at is not None:
            rows = np.unique(resample(last.kept.log_weight, _CHECKED_DRAWS, run.rng))
            found += target.joint.faults_at(target.bounds.constrain(last.kept.z[rows])[0])
    return found


def _at_the_edge(target: Target, last: Stage) -> tuple[float, str | None]:
    """Return the share of the posterior where floats are running out, and which parameter's, if that is known.

    If the share is small, the tail falls fast, and less than that lies beyond.
    """
    if not len(last.kept.z):
        return 0.0, None
    joint, x, weights = target.joint, target.bounds.constrain(last.kept.z)[0], normalised(last.kept.log_weight)
    at_edge = target.bounds.at_the_edge(x)
    names: Sequence[str | None] = joint.layout.labels if joint.layout.size == joint.dim else [None] * joint.dim
    if joint.rounding is not None:
        at_edge, names = at_edge | joint.rounding.at_the_edge(x), joint.rounding.names
    return float(weights @ at_edge.any(axis=1)), names[int(np.argmax(weights @ at_edge))]


def _approximation_error(run: Run, last: Stage) -> float:
    """Return how far a likelihood that is itself approximate moves under a finer rule, at draws of the posterior."""
    joint = run.target.joint
    if joint.abilities.finer_log_likelihood is None or not len(last.kept.z):
        return 0.0
    x = run.target.bounds.constrain(last.kept.z[resample(last.kept.log_weight, _APPROXIMATION_POINTS, run.rng)])[0]
    change = joint.abilities.finer_log_likelihood(x) - joint.log_likelihood(x).values
    return float(np.sqrt(np.mean(change**2)))


def _doubts_of_flatness(flatness: Flatness) -> list[str]:
    """Return why the highest plateau may be only a floor, if there is a reason."""
    if looks_like_zero(flatness.level):
        return [say.only_a_floor(flatness.level)]
    enough = LONGEST_SEARCH if flatness.level < LOW_FOR_A_CONSTANT else _SHORTEST_SEARCH
    return [say.short_search(flatness.level, flatness.n_draws)] if 0 < flatness.n_draws < enough else []
