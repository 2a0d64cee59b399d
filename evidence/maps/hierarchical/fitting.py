"""Fitting a hierarchical map, for a model with gradients."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.maps.contract import SMALL, FittedMap, Refused, StageSize, Weighed
from evidence.maps.hierarchical.inner_tuning import relative_variance, tune
from evidence.maps.hierarchical.map import HierarchicalMap, InnerDraws
from evidence.maps.hierarchical.outer_density import around, fit_outer
from evidence.maps.hierarchical.weighing import Weights, trial, weigh
from evidence.numerics.bijections import Affine
from evidence.numerics.clusters import spread_of
from evidence.numerics.mixture import Mixture
from evidence.numerics.weights import Sample, normalised, resample
from evidence.reporting import map_messages as say
from evidence.search.findings import Findings
from evidence.search.hierarchy.conditional import Anchors
from evidence.search.hierarchy.marginal_peaks import inner_fit
from evidence.search.run import Run
from evidence.search.search import LARGEST_MIXTURE
from evidence.search.target import OutOfBudget, Target

_MOST_ROUNDS, _POINTS_PER_AXIS, _FEWEST_POINTS = 8, 48, 64  # of fitting the outer density
_GOOD, _LEAST_GAIN = 0.75, 1.15  # a round's efficiency, and its ratio to the best before
_UNEVEN = {False: 0.25, True: 1.0}  # the relative variance of a pair of inner draws, without and with skew
_STEPS_AFTER_A_FAILURE, _EFFORT_AFTER_A_FAILURE = 16, 4
_ANCHORS = 48
_GAIN_OF_NETS = 5.0  # on the outer coordinates' part of the variance, divided by the root of their number
_MOST_PAIRS = 64
_FIXED_PILOT = 2048  # calls
_MARGIN = 1.15  # Newton's method takes more steps at some points than at the pilot's
_SMALLEST_STAGE, _SMALLEST_IF_COSTLY = 896, 336  # points; enough to judge the weights' tail
_SMALLEST_IN_CALLS, _COSTLY = 4096, 50_000  # calls of the smallest stage
_COSTLIEST = 80  # calls for one effective point; at more, the default budget misses the default tolerance


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fitted(FittedMap):
    """The map calls the model itself, so its points are weighed in tasks."""

    map: HierarchicalMap  # type: ignore[assignment]
    name: str = "hierarchical"
    forecast: float  # the variance of a point's weight

    @property
    def variance(self) -> float:
        return self.forecast

    @property
    def cost(self) -> float:
        return self.forecast * self.calls  # a point has many draws, so it may count for more than one

    def weigh(self, target: Target, u: Array, log_volume: Array, kept: int, rng: np.random.Generator) -> Weighed:
        found = weigh(target, self.map, u, rng, kept)
        some = Sample(found.kept.z, found.kept.log_weight + log_volume[0])
        return Weighed(found.sample.log_weight + log_volume, some, found.unfitted_share)

    def expected_variance(self, independent: float, n: int) -> float:
        return min(self.forecast / n, independent)

    def refitted(self, run: Run) -> FittedMap:
        """Return a map from larger pilots, and with more annealing."""
        tuned = tune(run, self.map, max(_STEPS_AFTER_A_FAILURE, 3 * self.map.draws.steps))
        return _finished(run, self.findings, tuned, with_care=True)


def fit(run: Run, findings: Findings, tried: Sequence[FittedMap]) -> FittedMap:
    """Tune the inner draws near the peaks, and then learn the density of the outer coordinates."""
    assert findings.hierarchy is not None
    if any(other.doubted for other in tried) and findings.dim <= LARGEST_MIXTURE and not findings.hierarchy.is_sparse:
        raise Refused(say.NEEDS_SCOUTS)
    split, peaks = findings.hierarchy.split, findings.hierarchy.peaks
    peaks = peaks if findings.hierarchy.linked else peaks[:1]
    if len(split.outer):
        shares = normalised(np.array([peak.log_mass for peak in peaks]) / 2)
        places = np.array([peak.z for peak in peaks]), np.array([peak.inner for peak in peaks])
        anchors = Anchors(*places, np.linalg.norm(peaks[0].root, axis=1))
        outer = around([Affine(peak.z, peak.root) for peak in peaks], shares, len(split.outer), 2.5)
        first = HierarchicalMap(split, InnerDraws(), outer, anchors)
    else:
        first = HierarchicalMap(split, InnerDraws(), fixed=inner_fit(run.target, split, peaks[0]))
    return _finished(run, findings, tune(run, first), with_care=False)


def _finished(run: Run, findings: Findings, tuned: HierarchicalMap, *, with_care: bool) -> FittedMap:
    """Learn the outer density, and choose how many inner draws are to share a fit."""
    effort = _EFFORT_AFTER_A_FAILURE if with_care else 1
    if tuned.fixed is None:
        tuned, pilot = _with_outer_density(run, tuned, effort)
        if pilot.sample.efficiency and relative_variance(pilot) > _UNEVEN[tuned.draws.skewed]:
            again = tune(run, tuned, tuned.draws.steps)  # the mass lies where the first tuning did not look
            if (again.draws.skewed, again.draws.steps) != (tuned.draws.skewed, tuned.draws.steps):
                tuned, pilot = _with_outer_density(run, again, effort)
    else:
        pilot = trial(run.target, tuned, max(64, _FIXED_PILOT // tuned.fewest_calls), run.rng)
    sample, pairs = pilot.sample, tuned.draws.pairs
    if not sample.efficiency:
        return _judged(findings, tuned, sample, math.inf, tuned.fewest_calls, with_care)
    inner, total = relative_variance(pilot), 1 / sample.efficiency - 1
    each = 2 * (tuned.draws.steps + 1)
    of_the_fit = pilot.calls / len(sample.z) - pairs * each
    if tuned.fixed is None:
        outer = max(total - inner / pairs, 0.02) / max(1.0, _GAIN_OF_NETS / math.sqrt(len(tuned.split.outer)))
        pairs = int(np.clip(round(math.sqrt(inner * of_the_fit / (outer * each))), 1, _MOST_PAIRS))
    else:
        outer, inner, pairs = 0.0, total * pairs, 1
    final = replace(tuned, draws=replace(tuned.draws, pairs=pairs))
    calls = max(of_the_fit + pairs * each, final.fewest_calls)
    if run.target.left < 4 * calls:
        raise OutOfBudget
    return _judged(findings, final, sample, outer + inner / pairs, calls, with_care)


def _judged(
    findings: Findings, cube_map: HierarchicalMap, sample: Sample, variance: float, calls: float, with_care: bool
) -> FittedMap:
    assert findings.hierarchy is not None
    faults, objection, each = [], "", _MARGIN * calls
    if not findings.hierarchy.covers_all:
        faults.append(say.modes_uncovered(findings.n_modes))
    if findings.hierarchy.kinked:
        faults.append(say.KINKS)
    if faults:
        objection = say.first_sentence(faults[0])
    elif variance * calls > _COSTLIEST:
        objection = say.costly(variance * calls)
    elif findings.dim <= SMALL and (cube_map.draws.steps or variance > 1):  # no scouts will look for what it misses
        objection = say.FAR_FROM_GAUSSIAN
    fewest = _SMALLEST_STAGE if each * _SMALLEST_STAGE < _COSTLY else _SMALLEST_IF_COSTLY
    return _Fitted(
        map=cube_map, findings=findings, pilot=sample, calls=each, objection=objection, faults=tuple(faults),
        first_stage=StageSize(max(fewest, _SMALLEST_IN_CALLS / each), math.inf), forecast=variance, futile=bool(faults),
        can_be_refitted=not (with_care or faults),
    )  # fmt: skip


def _with_outer_density(run: Run, cube_map: HierarchicalMap, effort: int) -> tuple[HierarchicalMap, Weights]:
    """Refit to the points of all rounds, each weighed against the mixture of all their proposals."""
    dim, best = len(cube_map.split.outer), 0.0
    proposals: list[Mixture] = []
    points, log_values = np.empty((0, dim)), np.empty(0)
    for turn in range(_MOST_ROUNDS):
        assert cube_map.outer is not None
        pilot = trial(run.target, cube_map, effort * (_FEWEST_POINTS + _POINTS_PER_AXIS * dim), run.rng)
        sample = pilot.sample
        if not sample.efficiency:
            break
        proposals.append(cube_map.outer)
        points = np.vstack([points, sample.z])
        log_values = np.r_[log_values, sample.log_weight + cube_map.outer.log_density(sample.z)]
        log_proposal = special.logsumexp([q.log_density(points) for q in proposals], axis=0) - math.log(len(proposals))
        outer, even = fit_outer(points, log_values - log_proposal, log_proposal, run.rng)
        cube_map = replace(cube_map, outer=outer, anchors=_anchors(cube_map, outer, pilot, run.rng))
        stalled = best / _LEAST_GAIN < sample.efficiency < best * _LEAST_GAIN
        if turn and even and (sample.efficiency > _GOOD or (turn > 1 and stalled)):
            break
        best = max(best, sample.efficiency * even)
    return cube_map, pilot


def _anchors(cube_map: HierarchicalMap, outer: Mixture, pilot: Weights, rng: np.random.Generator) -> Anchors | None:
    """Keep some of the pilot's fits, with more from the tails than the posterior has."""
    dim, known = len(cube_map.split.outer), cube_map.anchors
    assert known is not None
    places = np.vstack([np.hstack([known.outer, known.mean]), pilot.anchors])
    rows = np.unique(resample(outer.log_density(places[:, :dim]) / 4, _ANCHORS, rng))
    return Anchors(places[rows, :dim], places[rows, dim:], spread_of(pilot.outer))
