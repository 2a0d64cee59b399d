"""Growing a map from a component at each peak: refit it, add components where the weights are largest, and repeat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from evidence._types import Array
from evidence.maps.contract import OF_A_MIXTURE, FittedMap
from evidence.maps.folded import FoldedMap
from evidence.maps.peak_mixture import new_components
from evidence.maps.peak_mixture.gaps import gaps_above
from evidence.maps.peak_mixture.mixture_updates import Components, updated
from evidence.maps.scouts import GAP, STRONGEST_TILT, ScoutedMap, Scouts, scout
from evidence.numerics.clusters import spread_of
from evidence.numerics.weights import Sample, normalised, resample
from evidence.numerics.wrapped import Gaussians, WrappedMixture
from evidence.reporting import map_messages as say
from evidence.search import scans
from evidence.search.findings import Findings
from evidence.search.follow_up import MOST_PEAKS
from evidence.search.landscape import Landscape
from evidence.search.run import Run
from evidence.search.target import OutOfBudget

_MOST_ROUNDS, _MOST_COMPONENTS = 24, 600
_ROUND, _POINTS_PER_AXIS = (2048, 2**16), 16  # points in a round; and for each axis of each component
_SHARE_OF_ALL = 1 / 24  # of the calls so far: where the search was long, larger rounds cost little beside it
_POINTS_PER_SCOUT, _FEWEST_SCOUTS, _POINTS_PER_CROSSING = 96, 128, 6
_LEARNING, _FINAL = 0.55, 0.85  # powers of the masses, which give small components more than their share of points
_GUARDS, _GUARD_WIDTHS, _GUARD_SHARES = 0.025, (1.5, 5.0, 25.0), np.array([0.5, 0.15, 0.05, 0.3])
_OPEN_GUARDS = 0.06  # a signal may turn up anywhere along an open axis, however little mass its background has
_IDLE = 11.0  # a component whose log mass is this far below the whole is dropped
_CLIMBS, _POINTS_PER_CLIMB = (8, 20), 40  # towards gaps; the second is for each axis
_CANDIDATES, _LARGE_WEIGHT = 400, np.log(12)  # for seeds
_WORTH_OPENING = 5.0  # a new peak's log mass below the whole
_UNCOVERED = 0.2  # the share of the error that a quiet round may still find
_FINEST_ERROR, _ROUGHEST_ERROR = 0.002, 0.05
_ROUGH = 1e-3  # of the posterior, in one round's gaps and tails
_LEAST_COST, _STALLED = 1.3, 0.8
_IN_THE_TAIL, _EFFECTIVE_POINTS = np.log(100), 2000
_DOUBTED = 7.0
_ON_A_RIDGE = 0.5  # the share that the first scouts find far outside the peaks' Gaussians
_ROUNDS_OUTDONE = 16  # a stage this many times the size of a round begins to see what the rounds could not
_MANY_ALIASES, _COSTLY = 24, 20  # peaks; and points for one effective point
_OVERSTATED = 5.0  # by so much in log mass, the Gaussians of points on a ridge outdo the evidence; aliases do not
_HOPELESS_COST, _PATIENCE = 100, 6  # rounds


@dataclass(frozen=True, eq=False)
class _Round:
    """A refitted mixture, and what the points of the round say of it."""

    mixture: WrappedMixture
    sample: Sample  # its weights are those of the mixture before the refit
    scouts: Scouts
    cost: float  # points for one effective point, before the refit
    uncovered: float  # the share of the posterior in peaks that were new, and in gaps that scouts found
    tail: float  # the share that had large weights
    calls: int


@dataclass(frozen=True, eq=False, kw_only=True)
class _GrownMap(ScoutedMap):
    """Its rounds say more than its last scouts do."""

    last: _Round
    uncovered: float  # the share of the posterior that the last rounds still found in gaps; about as much may be left

    @property
    def variance(self) -> float:
        return self.last.cost - 1

    def mass_unseen(self, n: int) -> float:
        return self.uncovered * min(1.0, math.sqrt(_ROUNDS_OUTDONE * len(self.last.sample.z) / n))


def fit(run: Run, findings: Findings, tried: Sequence[FittedMap]) -> FittedMap:
    """Return the map, with the peaks that were found on the way. It is cut short if it was still growing."""
    assert findings.landscape is not None
    rng, known, rounds = run.rng, findings.landscape, list[_Round]()
    peaks = known.peaks.that_matter
    parts = new_components.of_peaks(known.f, peaks, rng).joined(new_components.opened(known, peaks, rng))
    try:
        while not _settled(run, rounds) and not _in_vain(rounds, known):
            if len(rounds) == 1 and rounds[0].scouts.mass_above(STRONGEST_TILT) > _ON_A_RIDGE:
                wide = new_components.annealed(known.f, known.peaks, rng)
                if len(wide):  # the Gaussians of points on a ridge claim far more mass than they hold
                    doubted = np.minimum(parts.log_mass, wide.log_mass[0] - _DOUBTED)
                    parts = replace(parts, log_mass=doubted).joined(wide)
            parts, known, latest = _round(run, known, parts)
            rounds.append(latest)
    except OutOfBudget:
        if not rounds:
            raise
    last, folding, growing = rounds[-1], known.f.folding, not _quiet(run, rounds, 4)
    size = OF_A_MIXTURE
    if _rough(rounds):  # where gaps have turned up, a small stage would pass for better than it is
        fewest = max(sum(len(one.sample.z) for one in rounds[-3:]), _EFFECTIVE_POINTS * last.cost)
        size = replace(size, fewest=min(fewest, 8 * _ROUND[1]))
    # Tempering follows a ridge better, but would lose narrow aliases.
    on_a_ridge = known.peaks.log_mass[0] > last.sample.log_z + _OVERSTATED
    aliases = known.open_axes and len(known.peaks) > _MANY_ALIASES and not on_a_ridge
    objection = say.STILL_GROWING if growing else say.uneven(1 / last.cost) if last.cost > _COSTLY else ""
    return _GrownMap(
        map=FoldedMap(last.mixture, folding),
        findings=replace(findings, landscape=known, peaks=tuple(known.peaks.that_matter.unfolded(folding))),
        pilot=Sample(folding.shuffled(folding.to_free(last.sample.z)[0], rng), last.sample.log_weight),
        first_stage=size,
        objection="" if aliases else objection,
        faults=(say.CUT_SHORT,) if growing else (),
        has_a_successor=growing or not aliases,
        scouts=last.scouts,
        last=last,
        uncovered=_latest_uncovered(rounds),
    )


def _allowed(run: Run) -> float:
    return _UNCOVERED * float(np.clip(run.wanted**-0.5, _FINEST_ERROR, _ROUGHEST_ERROR))


def _rough(rounds: list[_Round]) -> bool:
    return any(one.uncovered + one.tail > _ROUGH for one in rounds)


def _latest_uncovered(rounds: list[_Round]) -> float:
    return float(np.mean([one.uncovered for one in rounds[-2 - _rough(rounds) :]]))


def _quiet(run: Run, rounds: list[_Round], slack: float = 1.0) -> bool:
    return len(rounds) > 1 and _latest_uncovered(rounds) < slack * _allowed(run)


def _settled(run: Run, rounds: list[_Round]) -> bool:
    """Whether nothing new turns up, and a further round would neither save its cost nor thin the weights' tail."""
    if not _quiet(run, rounds):
        return False
    last, before = rounds[-1], min(one.cost for one in rounds[:-1])
    if np.mean([one.tail for one in rounds[-2:]]) > _allowed(run):
        costs = [one.cost for one in rounds]
        return len(rounds) >= _PATIENCE and sum(costs[-3:]) > _STALLED * sum(costs[-6:-3])
    saving = 2 * run.wanted * (1 - min(last.cost / before, 1)) * max(last.cost - _LEAST_COST, 0)
    return saving < last.calls


def _in_vain(rounds: list[_Round], known: Landscape) -> bool:
    if rounds and not rounds[-1].sample.efficiency:
        return True
    poor = len(rounds) >= _PATIENCE and min(one.cost for one in rounds[-2:]) > _HOPELESS_COST
    return poor or len(rounds) == _MOST_ROUNDS or (len(rounds) > 1 and len(known.peaks) > 2 * MOST_PEAKS)


def _round(run: Run, known: Landscape, parts: Components) -> tuple[Components, Landscape, _Round]:
    f, rng, began = known.f, run.rng, run.target.n_evals
    mixture = _guarded(parts, known, _LEARNING, rng)
    n = int(np.clip(max(_POINTS_PER_AXIS * f.target.dim * len(parts), _SHARE_OF_ALL * began), *_ROUND))
    x = mixture.points(scans.nets(n, mixture.cube_dim, rng))
    (log_density, owner), value = mixture.owners(x, rng), np.add(*f.parts(x))
    sample = Sample(x, value - log_density)
    if not sample.efficiency:
        return parts, known, _Round(mixture, sample, Scouts(np.zeros(1), np.ones(1)), math.inf, 1.0, 1.0, n)
    last = _guarded(parts, known, _FINAL, rng)
    parts = updated(parts, x, sample.log_weight, owner, n * mixture.weights[: len(parts)])
    parts = parts[np.argsort(-parts.log_mass, kind="stable")[:_MOST_COMPONENTS]]
    parts = parts[parts.log_mass > parts.log_mass[0] - _IDLE]
    mixture = _guarded(parts, known, _FINAL, rng)
    # One freak weight would make all the others look small.
    log_z = Sample(x, np.minimum(sample.log_weight, sample.log_z + math.log(n) / 2)).log_z
    rows = resample(sample.log_weight, min(n, _ROUND[0]), rng)
    judged = np.minimum(value[rows] - last.log_density(x[rows]) - log_z, STRONGEST_TILT)
    cost, tail = max(float(np.exp(judged).mean()), 1.0), float(np.mean(judged > _IN_THE_TAIL))

    typical = x[resample(sample.log_weight, 4 * _FEWEST_SCOUTS, rng)]
    found, scouts = scout(f.parts, mixture, sample, typical, None, max(_FEWEST_SCOUTS, n // _POINTS_PER_SCOUT), rng)
    crossed = _crossed(known, sample, n // _POINTS_PER_CROSSING, rng)
    if run.draws is not None:
        crossed = np.vstack([crossed, f.folding.from_free(run.draws[:: len(run.draws) // 256 + 1])])
    value = np.r_[value, scouts.log_weight + sample.log_z + mixture.log_density(found), f(crossed)]
    x = np.vstack([x, found, crossed])
    rows = np.r_[np.argsort(-sample.log_weight)[: 4 * _CANDIDATES], n + np.flatnonzero(value[n:] > -np.inf)]
    log_weight = value[rows] - mixture.log_density(x[rows]) - log_z
    rows = rows[(order := np.argsort(-log_weight, kind="stable")[:_CANDIDATES])]
    large = log_weight[order] > _LARGE_WEIGHT + math.log(min(cost, 10)) / 2
    most_mass = log_z + np.minimum(log_weight[order][large] - math.log(n), -2)
    new, more = new_components.at_seeds(
        f, known.peaks, parts, log_z, x[rows[large]], value[rows[large]], most_mass, rng
    )
    more = more.joined(new_components.opened(known, new[new.log_mass > log_z - _WORTH_OPENING], rng))

    gap = GAP + math.log(cost)
    uncovered = float(np.exp(np.minimum(new.log_mass - log_z, 0)).sum()) + scouts.mass_above(gap)
    if cost > _LEAST_COST or large.any():
        # The largest weights may all lie at one end of a ridge, so each component gives only one start.
        covered = _guarded(parts.joined(more), known, _FINAL, rng)
        count = int(np.clip(n / _POINTS_PER_CLIMB / f.target.dim, *_CLIMBS))
        starts = x[rows[np.sort(np.unique(mixture.owners(x[rows], rng)[1], return_index=True)[1])[:count]]]
        patches, share = gaps_above(f, covered, log_z, np.vstack([starts, rng.choice(found, 2)]), rng)
        more, uncovered = more.joined(patches), uncovered + share
    parts, known = parts.joined(more), replace(known, peaks=known.peaks.joined(new))
    final = _guarded(parts, known, _FINAL, rng)
    scouts = replace(scouts, log_weight=scouts.log_weight + mixture.log_density(found) - final.log_density(found))
    return parts, known, _Round(final, sample, scouts, cost, uncovered, tail, run.target.n_evals - began)


def _guarded(parts: Components, known: Landscape, power: float, rng: np.random.Generator) -> WrappedMixture:
    """Add wide components, over the posterior and the prior, that bound the weights where the fit is wrong."""
    weights, first_angle = normalised(power * parts.log_mass), known.f.folding.first_angle
    guards = reduce(Gaussians.joined, known.open_guards, parts.shapes[:0])
    body = WrappedMixture(parts.shapes, weights).sample(4 * _FEWEST_SCOUTS, rng)
    shares = np.r_[np.full(len(guards), _OPEN_GUARDS / max(len(guards), 1)), _GUARDS * _GUARD_SHARES]
    for x, widths in ((body, _GUARD_WIDTHS), (known.prior.some[:, known.f.folding.order], (1.0,))):
        centre, spread = np.median(x, axis=0), spread_of(x)
        for width in widths:
            root = np.diag(np.where(np.arange(x.shape[1]) < first_angle, width * spread, 1.0))
            guards = guards.joined(Gaussians(centre[None], root[None], first_angle))
    return WrappedMixture(parts.shapes.joined(guards), np.r_[(1 - shares.sum()) * weights, shares])


def _crossed(known: Landscape, sample: Sample, n: int, rng: np.random.Generator) -> Array:
    """Give points of the posterior some axes of others. The modes of independent signals pair up freely."""
    folding, dim = known.f.folding, sample.z.shape[1]
    first, second = (sample.z[resample(0.6 * sample.log_weight, n, rng)] for _ in range(2))
    second = replace(folding, relabellings=()).from_free(folding.shuffled(folding.to_free(second)[0], rng))
    taken = rng.random((n, dim)) < rng.uniform(0.5 / dim, 0.5, (n, 1))
    if known.open_axes:
        sets = np.array([np.isin(np.arange(dim), axes) for axes in known.open_axes])
        taken[n // 4 :] = sets[rng.integers(len(sets), size=n - n // 4)]
    return folding.sorted(np.where(taken, second, first))
