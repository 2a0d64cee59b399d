"""Choosing a map: start from Laplace, and escalate only as far as the pilots demand."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evidence._types import Array
from evidence.maps import refined, variational
from evidence.maps.adaptation import Fit, adapt, interleaved
from evidence.maps.base import Sample, pilot, resample
from evidence.maps.bijections import Affine
from evidence.maps.clusters import spread_of
from evidence.maps.curvature import axis_scales
from evidence.maps.laplace import GaussianMap, require_regular
from evidence.maps.mixture import Component, Mixture, light_and_heavy
from evidence.maps.mode import Mode, nearest_mode, possible_start
from evidence.maps.plateaus import Plateaus
from evidence.maps.search import other_modes
from evidence.maps.survey import Flatness, PriorSampler, flat_around, search_around, survey
from evidence.maps.target import OutOfBudget, Target
from evidence.maps.tempering import Population, temper

_SCATTERED_POINTS = 512
_MOST_CORRECTIONS = 6
_SLACK = 0.02  # a map that is refined afterwards needs its mode only to this many sd
# The refined map is kept at this effective share of its points. A log-concave posterior hides nothing, so
# there a lower share is only a matter of cost.
_GOOD_EFFICIENCY = 0.7
_GOOD_IF_CONCAVE = 0.1
_GOOD_UNCORRECTED = 0.8
_TAME = 0.97
_WORTH_BUILDING_ON = 0.15
_NEGLIGIBLE_FLOOR = 20.0  # a floor this far below log Z holds at most 2e-9 of it


class Fitter:
    """Fits maps to one target. `wanted` is the effective sample size that the final stage should reach."""

    def __init__(self, target: Target, prior: PriorSampler | None, wanted: float, rng: np.random.Generator) -> None:
        self._target, self._prior, self._wanted, self._rng = target, prior, wanted, rng
        self._modes: list[Mode] = []
        self._seems_concave = target.joint.log_concave
        self._prior_points: Array | None = None
        self._refined: refined.RefinedMap | None = None
        self._fallback: Fit | None = None
        self._flatness: Flatness | None = None

    def plain(self, draws: Array | None = None) -> Fit:
        """Return the paper's Laplace map."""

        def fit() -> Fit:
            self._find_modes(draws)
            mode = require_regular(self._target, self._modes[0])
            floor_matters = self._target.floor.top > mode.log_mass - _NEGLIGIBLE_FLOOR
            if floor_matters:
                self._target.set_floor(Plateaus())
            return Fit(GaussianMap(mode), "laplace", misses_floor=floor_matters)

        return self._within_budget(fit)

    def adaptive(self, draws: Array | None = None) -> Fit:
        """Return the cheapest map that passes its pilot. `draws` are points of the posterior, if known."""

        def fit() -> Fit:
            self._find_modes(draws, _SLACK)
            if len(self._modes) > 1 or not self._modes[0].regular:
                return self._mixture(draws)
            simple = self._refine()
            assert simple.pilot is not None
            if self._passes(simple.pilot, draws):
                return simple
            if draws is None and simple.pilot.efficiency > _WORTH_BUILDING_ON:
                self._fallback = replace(simple, cut_short=True)
                rows = np.sort(resample(simple.pilot.log_weight, self._size, self._rng))
                built_on = self._mixture(simple.pilot.z[rows], provisional=True)
                if not built_on.cut_short:
                    return built_on
            return self._mixture(draws)

        return self._within_budget(lambda: self._with_floor(fit()))

    def escalated(self) -> Fit:
        """Return a mixture found by tempering, for when a cheaper map has failed after all."""
        return self._within_budget(lambda: self._mixture(None))

    def _with_floor(self, above: Fit) -> Fit:
        """Return a map of what rises above the floor as it is or, if the floor has mass, one that covers both."""
        target, sample = self._target, above.pilot
        if not target.floor or sample is None or target.floor.top < sample.log_z - _NEGLIGIBLE_FLOOR:
            return above
        target.set_floor(Plateaus())
        self._fallback = replace(above, cut_short=True)
        parts = [temper(*self._tempering_start(), self._size, self._rng)[0]]
        if sample.efficiency:
            parts.append(sample.z[np.sort(resample(sample.log_weight, self._size, self._rng))])
        return self._mixture(interleaved(parts))

    def _within_budget(self, fit: Callable[[], Fit]) -> Fit:
        try:
            return replace(fit(), n_modes=len(self._modes), flatness=self._flatness)
        except OutOfBudget:
            if self._fallback is not None:
                return self._fallback
            scale = np.ones(self._target.dim) if self._prior_points is None else spread_of(self._prior_points)
            rough = Affine(self._target.best[1], np.diag(scale))
            return Fit(light_and_heavy(rough, self._target.dim), "mixture", cut_short=True)

    def _find_modes(self, draws: Array | None, slack: float = 1e-6) -> None:
        target, concave = self._target, self._target.joint.log_concave
        count = int(np.clip(target.limit / 8, 16, _SCATTERED_POINTS))
        scale = None if draws is None else spread_of(draws)
        hints = None if draws is None else draws[:: max(1, len(draws) // 64)]
        found = first = flat = None
        if self._prior is None or concave:
            if hints is not None:
                target(hints)
            first = nearest_mode(target, target.best_point, scale, slack)
            flat = flat_around(target, first)
        if first is None or flat is not None:
            if self._prior is None:
                assert flat is not None
                self._flatness = search_around(target, flat)
            else:
                found = survey(target, self._prior, count, hints, self._rng)
                self._prior_points, self._flatness = found.prior_points, found.flatness
                scale = spread_of(found.prior_points) if scale is None else scale
                target.probe(target.centre[None])
            first = nearest_mode(target, target.best_point, scale, slack)
        self._modes, self._fallback = [first], Fit(GaussianMap(first), "laplace", cut_short=not concave)
        if concave:
            return
        points = self._surroundings().sample(count, self._rng) if found is None else found.points
        values = target.probe(points) if found is None else found.values
        self._modes, self._seems_concave = other_modes(target, first, points, values, self._rng)

    def _refine(self) -> Fit:
        """Shape the axes, then correct the map with pilots for as long as that pays."""
        target, concave = self._target, self._target.joint.log_concave
        current = refined.from_slices(target.probe, self._modes[0])
        self._fallback = Fit(current.widened(), "refined", cut_short=not concave)
        if concave and target.joint.regression is not None and (direct := self._variational(current)):
            return direct
        n, before = max(128 if self._seems_concave else 512, 24 * target.dim), 0.0
        for _ in range(_MOST_CORRECTIONS):
            sample = pilot(target, current, n, self._rng)
            if not sample.efficiency:
                break
            current = current.corrected(sample)
            self._fallback = Fit(current.widened(), "refined", cut_short=not concave)
            final = self._wanted * min(1.0, 1 / sample.efficiency - 1)  # roughly what the last stage will cost
            if (sample.efficiency > 0.9 and final < 8 * n) or sample.efficiency < 1.05 * before:
                break
            n, before = int(np.clip(final / 16, n, 4 * n)), sample.efficiency
        self._refined = current = current.widened()
        final_map = current if concave else current.defended()
        # Large samples are there to find rare large weights, of which such a posterior has next to none.
        tame = self._seems_concave and sample.efficiency > _TAME
        n = max(128 if tame else 512 if concave else 1024, 8 * target.dim)
        return Fit(final_map, "refined", pilot(target, final_map, n, self._rng), tame=tame)

    def _variational(self, axes: refined.RefinedMap) -> Fit | None:
        """Return a regression's own map, if a small pilot finds that it needs no correction."""
        target = self._target
        found = variational.fitted(target.joint.regression, self._modes[0], axes)
        if found is None:
            return None
        self._refined = found = found.widened(0.01)
        sample = pilot(target, found, 128, self._rng)
        if _GOOD_UNCORRECTED < sample.efficiency <= _TAME:  # so few points can be trusted only if all agree
            sample = pilot(target, found, 1024, self._rng)
        fit = Fit(found, "refined", sample, tame=sample.efficiency > _TAME)
        return fit if sample.efficiency > _GOOD_UNCORRECTED else None

    def _passes(self, sample: Sample, draws: Array | None) -> bool:
        if self._target.joint.log_concave:
            return sample.efficiency > _GOOD_IF_CONCAVE
        if sample.efficiency < _GOOD_EFFICIENCY:
            return False
        if draws is not None:  # the user's chain may have been where our pilot has not
            assert self._refined is not None
            some = draws[:: max(1, len(draws) // 1000)]
            weight = self._target(some) - self._refined.defended().log_density(some)
            if np.sum(weight > sample.log_z + np.log(30)) > 1:
                return False
        return not (sample.tail_index > 0.5 and sample.log_weight.max() > sample.log_z + np.log(5))

    def _mixture(self, z: Array | None, *, provisional: bool = False) -> Fit:
        density = None
        if z is None:
            z, density = temper(*self._tempering_start(), self._size, self._rng)
        return adapt(
            self._target,
            z,
            self._rng,
            size=self._size,
            wanted=self._wanted,
            peaks=self._peaks(),
            prior_points=self._prior_points,
            density=density,
            provisional=provisional,
        )

    def _tempering_start(self) -> tuple[Callable[[Array], tuple[Array, Array]], Population]:
        """Start from the prior or, if that cannot be drawn from or misses the posterior, from around the modes."""
        target = self._target
        if self._prior is not None:
            z = self._prior(2 * self._size, self._rng)
            start = Population(z, *target.parts(z))
            if np.sum(start.pull > -np.inf) >= 4 * (target.dim + 4):
                return target.parts, start
        reference = self._surroundings()

        def parts(z: Array) -> tuple[Array, Array]:
            base = reference.log_density(z)
            return base, target.probe(z) - base

        z = reference.sample(2 * self._size, self._rng)
        start = Population(z, *parts(z))
        if start.pull.max() == -np.inf:
            z = self._modes[0].z[None]
            start = Population(z, *parts(z))
        return parts, start

    def _surroundings(self) -> Mixture:
        """Return a density that reaches well past the modes and the centre, to stand in for the prior."""
        target = self._target
        # A climb down the neck of a funnel ends only where floats run out. Nothing may start from there.
        anchors = [m for m in self._modes if m.regular or _resolved(target, m)][:8]
        frames = [Affine(m.z, factor * m.root) for m in anchors for factor in (1.0, 4.0, 16.0)]
        start = possible_start(target)
        start = self._modes[0].z if start is None else start
        scale = axis_scales(target.probe, start, float(target.probe(start[None])[0]), np.ones(target.dim))
        frames += [Affine(start, np.diag(2 * scale)), Affine(start, np.eye(target.dim))]
        return Mixture(tuple(Component(f, 3.0) for f in frames), np.full(len(frames), 1 / len(frames)), target.dim)

    def _peaks(self) -> Mixture | None:
        frames = [Affine(mode.z, mode.root) for mode in self._modes if mode.regular]
        bijections = frames if self._refined is None else [self._refined.bijection]
        parts = [(1.0, light_and_heavy(bijection, self._target.dim, 0.3)) for bijection in bijections]
        return Mixture.blend(parts) if parts else None

    @property
    def _size(self) -> int:
        """The number of chains."""
        return int(np.clip(self._target.limit / 200, 200, np.clip(80 * self._target.dim, 2000, 5000)))


def _resolved(target: Target, mode: Mode) -> bool:
    """Whether the peak is wide on the scale of floats, and away from their limits."""
    wide = np.all(np.linalg.norm(mode.root, axis=1) > 1e-11 * np.abs(mode.z))
    moved = target.probe((mode.z * (1 + 1e-13 * np.sin(np.arange(target.dim))) + 1e-100)[None])[0]
    at_edge = target.bounds.at_the_edge(target.bounds.constrain(mode.z[None])[0]).any()
    return bool(wide and moved > mode.value - 0.01 and not at_edge)
