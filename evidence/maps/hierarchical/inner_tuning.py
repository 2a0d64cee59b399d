"""Choosing how a hierarchical map draws its inner coordinates: the cheapest way whose weights are even."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.maps.hierarchical.map import HierarchicalMap, InnerDraws
from evidence.maps.hierarchical.weighing import Weights, trial
from evidence.numerics.skew import AxisWarps
from evidence.search.free_density import FreeDensity
from evidence.search.hierarchy.conditional import InnerFits, Split, measure_skew
from evidence.search.run import Run

_POINTS, _PAIRS = 16, 12  # of a trial
# Variances of the log weights. Up to the first, a Gaussian serves; above the second, weights have tails that a trial
# cannot judge; and annealing aims at the third, near which its cost for each effective point is least.
_GAUSSIAN, _TOO_UNEVEN, _ANNEALED = 0.05, 0.8, 0.5
_EXACT = 0.005  # then the inner coordinates cannot be to blame for a failure
_TOO_UNEVEN_IF_FIXED = 2.5  # such points are cheap, and tens of thousands judge the tail
_FEWEST_STEPS, MOST_STEPS = 6, 400
_STRETCHES = (1.0, 1.02, 1.04, 1.07, 1.1, 1.15)
_DOFS_PER_AXIS = (0.5, 1, 2, 4, 16)


@dataclass(frozen=True, eq=False)
class _Tuned:
    """A map, and the variance of its log weights among the draws that share a fit."""

    map: HierarchicalMap
    variance: float


def tune(run: Run, cube_map: HierarchicalMap, fewest_steps: int = 0) -> HierarchicalMap:
    """Try a Gaussian; then skewed axes; and last, annealing."""
    best = _tried(run, cube_map, InnerDraws())
    if best.variance > _GAUSSIAN:
        skewed = _tried(run, _with_fixed_skew(run, cube_map), InnerDraws(skewed=True))
        best = min(best, skewed, key=lambda tuned: tuned.variance)
    tolerated = _EXACT if fewest_steps else _TOO_UNEVEN if cube_map.fixed is None else _TOO_UNEVEN_IF_FIXED
    if best.variance < tolerated:
        return _with_tails(run, best)
    steps = max(fewest_steps, _FEWEST_STEPS, min(2 * best.variance, MOST_STEPS / 8))
    while True:
        best = _tried(run, best.map, replace(best.map.draws, steps=math.ceil(min(steps, MOST_STEPS))))
        needed = steps * best.variance / _ANNEALED
        if best.variance < 1.5 * _ANNEALED or steps >= MOST_STEPS or needed > 4 * MOST_STEPS:
            return best.map
        steps = min(needed, 4 * steps)


def relative_variance(weights: Weights) -> float:
    """Return what the inner draws add to the relative variance of a point's weight, were there one pair of them."""
    pairs = np.logaddexp(*np.split(weights.log_weight, 2, axis=1))
    pairs = np.exp(pairs - pairs.max())
    return float(pairs.var(axis=1, ddof=1).mean() / pairs.mean() ** 2)


def _tried(run: Run, cube_map: HierarchicalMap, draws: InnerDraws) -> _Tuned:
    pairs = _PAIRS if draws.steps < 4 * _FEWEST_STEPS else _PAIRS // 3
    found = trial(run.target, replace(cube_map, draws=replace(draws, pairs=pairs)), _POINTS, run.rng)
    rows = found.log_weight[found.log_weight.max(axis=1) > -np.inf]
    if not len(rows):
        return _Tuned(replace(cube_map, draws=draws), math.inf)
    # A few very low weights, as at an exponential wall, cost little. So the spread is read off the upper part.
    middle, upper = np.quantile(np.maximum(rows, -1e100), [0.5, 0.9], axis=1, keepdims=True)
    excess = np.maximum(rows - np.maximum(middle, upper - 1e3), 0)
    variance = 2 * np.mean(excess**2, axis=1)
    return _Tuned(replace(cube_map, draws=draws), float(np.mean(np.minimum(variance, 5 * np.quantile(variance, 0.75)))))


def _with_tails(run: Run, tuned: _Tuned) -> HierarchicalMap:
    """Choose the Student t, by reweighing one trial of a wide one."""
    dim, draws = len(tuned.map.split.inner), tuned.map.draws
    if tuned.variance < _EXACT:
        return replace(tuned.map, draws=replace(draws, dof=24.0 + 8 * dim))
    wide = replace(draws, dof=6.0 + 2 * dim, stretch=1 + min(0.05, 2 / dim), pairs=4 * _PAIRS)
    found = trial(run.target, replace(tuned.map, draws=wide), _POINTS * (1 if tuned.map.fixed is None else 2), run.rng)
    rows = found.log_weight.max(axis=1) > -np.inf
    squared, log_weight = found.squared[rows], found.log_weight[rows]
    if tuned.map.fixed is None:
        log_weight = log_weight - special.logsumexp(log_weight, axis=1, keepdims=True)
    terms = 2 * log_weight + wide.log_density(squared, dim)
    rivals = [replace(draws, dof=6.0 + share * dim, stretch=s) for share in _DOFS_PER_AXIS for s in _STRETCHES]
    return replace(tuned.map, draws=min(rivals, key=lambda r: special.logsumexp(terms - r.log_density(squared, dim))))


def _with_fixed_skew(run: Run, cube_map: HierarchicalMap) -> HierarchicalMap:
    if cube_map.fixed is None:
        return cube_map
    calls = 2 * len(cube_map.split.pattern.members)
    (coefficients,) = run.target.share_out(_skew, [(cube_map.split, cube_map.fixed)], [calls])[0]
    return replace(cube_map, fixed=replace(cube_map.fixed, warps=AxisWarps(coefficients)))


def _skew(density: FreeDensity, split: Split, fit: InnerFits) -> tuple[Array, ...]:
    return (measure_skew(density, split, fit).coefficients,)
