"""Fitting a hierarchical map, for a model with gradients."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.exploration.findings import Fit, Outlook, Search
from evidence.exploration.inner_tuning import relative_variance, tune
from evidence.exploration.outer_density import around, fit_outer
from evidence.exploration.structure import Structure
from evidence.exploration.target import OutOfBudget
from evidence.exploration.weighing import Weights, trial
from evidence.maps.bijections import Affine
from evidence.maps.clusters import spread_of
from evidence.maps.conditional import Anchors, Gaussians, Split, fit_inner
from evidence.maps.free_density import FreeDensity
from evidence.maps.hierarchical import HierarchicalMap, InnerDraws
from evidence.maps.mixture import Mixture
from evidence.maps.precision import Roots
from evidence.maps.weights import normalised, resample

_MOST_ROUNDS, _POINTS_PER_AXIS, _FEWEST_POINTS = 8, 48, 64  # of fitting the outer density
_GOOD, _LEAST_GAIN = 0.75, 1.15  # a round's efficiency, and its ratio to the best before
_UNEVEN = {False: 0.25, True: 1.0}  # the relative variance of a pair of inner draws, without and with skew
_ANCHORS = 48
_GAIN_OF_NETS = 5.0  # on the outer coordinates' part of the variance, divided by the root of their number
_MOST_PAIRS = 64
_FIXED_PILOT = 2048  # calls


def fit_hierarchical(search: Search, structure: Structure) -> Fit:
    """Tune the inner draws near the peaks, and then learn the density of the outer coordinates."""
    target, split, peaks = search.target, structure.split, structure.peaks
    if len(split.outer):
        frames, shares = [Affine(p.outer, p.root) for p in peaks], normalised(np.array([p.log_mass for p in peaks]) / 2)
        places = np.array([peak.outer for peak in peaks]), np.array([peak.inner for peak in peaks])
        anchors = Anchors(*places, np.linalg.norm(peaks[0].root, axis=1))
        first = HierarchicalMap(split, InnerDraws(), around(frames, shares, len(split.outer), 2.5), anchors)
    else:
        calls = 1 + len(split.pattern.members)
        mean, *roots = target.share_out(_fixed_fit, [(split, peaks[0].inner)], [calls])[0]
        fixed = Gaussians(np.empty((1, 0)), mean, Roots(*roots), np.zeros(1), np.ones(1, bool))
        first = HierarchicalMap(split, InnerDraws(), fixed=fixed)
    return _finished(search, first, structure.n_modes, len(peaks), 0)


def annealed_further(search: Search, failed: Fit) -> Fit:
    """Return a map with more annealing, for when the weights of the last stage had too heavy a tail."""
    assert failed.hierarchical is not None and failed.outlook is not None
    steps = max(16, 3 * failed.hierarchical.draws.steps)
    return _finished(search, failed.hierarchical, failed.outlook.n_modes, failed.outlook.n_covered, steps)


def _finished(search: Search, cube_map: HierarchicalMap, n_modes: int, n_covered: int, fewest_steps: int) -> Fit:
    tuned = tune(search, cube_map, fewest_steps).map
    if tuned.fixed is None:
        tuned, pilot = _with_outer_density(search, tuned)
        if pilot.sample.efficiency and relative_variance(pilot) > _UNEVEN[tuned.draws.skewed]:
            again = tune(search, tuned, fewest_steps).map  # the mass lies where the first tuning did not look
            if (again.draws.skewed, again.draws.steps) != (tuned.draws.skewed, tuned.draws.steps):
                tuned, pilot = _with_outer_density(search, again)
    else:
        pilot = trial(search.target, tuned, max(64, _FIXED_PILOT // tuned.fewest_calls), search.rng)
    sample, pairs = pilot.sample, tuned.draws.pairs
    if not sample.efficiency:
        return Fit(tuned, "hierarchical", sample, outlook=Outlook(math.inf, tuned.fewest_calls, n_modes, n_covered))
    inner, total = relative_variance(pilot), 1 / sample.efficiency - 1
    each = 2 * (tuned.draws.steps + 1)
    of_the_fit = pilot.calls / len(sample.z) - pairs * each
    if tuned.fixed is None:
        outer = max(total - inner / pairs, 0.02) / max(1.0, _GAIN_OF_NETS / math.sqrt(len(tuned.split.outer)))
        pairs = int(np.clip(round(math.sqrt(inner * of_the_fit / (outer * each))), 1, _MOST_PAIRS))
    else:
        outer, inner, pairs = 0.0, total * pairs, 1
    final = replace(tuned, draws=replace(tuned.draws, pairs=pairs))
    outlook = Outlook(outer + inner / pairs, max(of_the_fit + pairs * each, final.fewest_calls), n_modes, n_covered)
    if search.target.limit - search.target.n_evals < 4 * outlook.calls:
        raise OutOfBudget
    return Fit(final, "hierarchical", sample, outlook=outlook)


def _with_outer_density(search: Search, cube_map: HierarchicalMap) -> tuple[HierarchicalMap, Weights]:
    """Refit to the points of all rounds, each weighed against the mixture of all their proposals."""
    dim, best = len(cube_map.split.outer), 0.0
    proposals: list[Mixture] = []
    points, log_values = np.empty((0, dim)), np.empty(0)
    for turn in range(_MOST_ROUNDS):
        assert cube_map.outer is not None
        pilot = trial(search.target, cube_map, _FEWEST_POINTS + _POINTS_PER_AXIS * dim, search.rng)
        sample = pilot.sample
        if not sample.efficiency:
            break
        proposals.append(cube_map.outer)
        points = np.vstack([points, sample.z])
        log_values = np.r_[log_values, sample.log_weight + cube_map.outer.log_density(sample.z)]
        log_proposal = special.logsumexp([q.log_density(points) for q in proposals], axis=0) - math.log(len(proposals))
        outer, even = fit_outer(points, log_values - log_proposal, log_proposal, search.rng)
        cube_map = replace(cube_map, outer=outer, anchors=_anchors(cube_map, outer, pilot, search.rng))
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


def _fixed_fit(density: FreeDensity, split: Split, start: Array) -> tuple[Array, ...]:
    fit = fit_inner(density, split, np.empty((1, 0)), start[None])
    return fit.mean, *vars(fit.roots).values()
