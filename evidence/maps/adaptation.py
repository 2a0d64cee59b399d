"""Improving a mixture map in rounds, until chains that hunt for its gaps find none.

A map's own points cannot show what it misses, and neither can a few thousand points of the posterior. So
besides ordinary chains there are scouts, whose target is the posterior times the importance weight. They
gather where the weights are large, which is where the variance comes from, and the next map is fitted to
their points as well.
"""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.maps.base import Map, Sample, normalised, pilot, resample
from evidence.maps.density import Density, fit_density, wide_over
from evidence.maps.mixture import Mixture
from evidence.maps.survey import Flatness
from evidence.maps.target import OutOfBudget, Target
from evidence.maps.tempering import Population, move

_MOST_ROUNDS = 16
_STRONGEST_LURE = np.log(2000)
_GAP = np.log(25)  # a log weight this far above the pilot's typical one marks a gap
_GAP_MASS = 0.2  # the mass allowed in gaps, as a share of the standard error wanted
_DEPTH = 8  # scouts reach only the rim of a gap; in funnels, about this many times more lies beyond
_MORE_DEPTH = 32  # along thin ridges, up to this many more
_CLONING = 0.5
_LEGS = 4
_FAR_OFF = 0.2


@dataclass(frozen=True, eq=False)
class Scouts:
    """The scouts' log importance weights, less log Z, and the share of the posterior that each stands for."""

    log_weight: Array
    share: Array

    def mass_above(self, log_weight: float) -> float:
        """Return the share of the posterior with a larger log weight."""
        return float(self.share @ (self.log_weight > log_weight))

    def mass_behind(self, log_weight: float) -> float:
        """Guess the share in the gaps of which those places are the rim. The more scouts it drew, the deeper a gap."""
        return (_DEPTH + _MORE_DEPTH * float(np.mean(self.log_weight > log_weight))) * self.mass_above(log_weight)


@dataclass(frozen=True, eq=False)
class Fit:
    """A frozen map and what is known of its quality."""

    map: Map
    route: str
    pilot: Sample | None = None
    scouts: Scouts | None = None
    n_modes: int = 1
    cut_short: bool = False
    tame: bool = False  # nearly equal weights on a log-concave posterior, so that a small stage can be trusted
    flatness: Flatness | None = None
    misses_floor: bool = False  # a plateau with mass lies beyond the map's reach

    @property
    def cost(self) -> float:
        """The points needed for one effective point, which is the mean weight under the posterior."""
        if self.pilot is None or not self.pilot.efficiency:
            return np.inf
        if self.scouts is None:
            return 1 / self.pilot.efficiency
        weight = np.exp(np.minimum(self.scouts.log_weight, _STRONGEST_LURE))
        return max(1 / self.pilot.efficiency, float(self.scouts.share @ weight))

    def unseen(self, n: int) -> float:
        """Return an allowance for the share of the posterior in gaps that `n` points would hardly visit."""
        if self.scouts is None or self.pilot is None:
            return 0.0
        return self.scouts.mass_behind(max(_GAP - np.log(self.pilot.efficiency), np.log(n / 2000)))


def adapt(
    target: Target,
    z: Array,
    rng: np.random.Generator,
    *,
    size: int,
    wanted: float,
    peaks: Mixture | None = None,
    prior_points: Array | None = None,
    density: Density | None = None,
    provisional: bool = False,
) -> Fit:
    """Fit a mixture to rough points `z` of the posterior, and improve it.

    `wanted` is the effective sample size that the final stage needs, and `peaks` holds maps built on modes.
    If `z` is `provisional` and proves to lack much of the posterior, the first fit is returned as cut short.
    """
    fits: list[Fit] = []
    gaps: list[Array] = []
    try:
        for _ in range(_MOST_ROUNDS):
            began = target.n_evals
            training = interleaved([z, *(_some(points, len(z) // (2 + len(gaps)), rng) for points in gaps)])
            density = fit_density(training, rng, density, thorough=True, rivals=peaks.components if peaks else ())
            mixture = _defended(density.mixture, z, peaks, prior_points)
            sample = pilot(target, mixture, 4 * size, rng)
            if not sample.efficiency:
                return fits[-1] if fits else Fit(mixture, "mixture", sample)
            fits = fits or [Fit(mixture, "mixture", sample, cut_short=True)]
            found, scouts = _scout(target, mixture, sample, _some(training, size, rng), peaks, size // 2, rng)
            fits.append(Fit(mixture, "mixture", sample, scouts))
            if provisional and not gaps and scouts.mass_behind(_GAP) > _FAR_OFF:
                return fits[0]
            if _good_enough(fits[1:], wanted, target.n_evals - began):
                break
            gaps.append(found)
            z = _refreshed(target, mixture, sample, z, size, rng)
    except OutOfBudget:
        if not fits:
            raise
    # An early map can look good only because nothing had yet reached the mass that it misses.
    return min(fits[1:][-2:] or fits, key=lambda fit: fit.cost - (fit is fits[-1]) * 0.3 * min(fit.cost, 1e9))


def _good_enough(fits: list[Fit], wanted: float, round_cost: int) -> bool:
    last = fits[-1]
    assert last.scouts is not None and last.pilot is not None
    allowed = _GAP_MASS * max(wanted**-0.5, 0.005) / (10 if len(fits) == 1 else 1)
    if last.scouts.mass_behind(_GAP) > allowed * max(1.0, 0.3 / last.pilot.efficiency):
        return False
    improving = len(fits) == 1 or last.cost < 0.8 * fits[-2].cost
    return not (improving and (last.cost - 1.5) * wanted > 2 * round_cost)


def _scout(
    target: Target,
    mixture: Mixture,
    sample: Sample,
    known: Array,
    peaks: Mixture | None,
    n: int,
    rng: np.random.Generator,
) -> tuple[Array, Scouts]:
    """Start scouts from the largest weights seen, both the pilot's and at known points, and let them roam."""
    log_z = sample.log_z
    from_pilot = sample.z[resample(sample.log_weight + _lure(sample.log_weight - log_z), n // 2, rng)]
    old = _population(target, known)
    scouts = Population.joined(
        [
            _population(target, from_pilot),
            old[resample(0.7 * _lure(_log_weights(old, mixture) - log_z), n // 2, rng)],
        ]
    )
    if peaks is not None:  # tempering may have lost a mode's basin, of which its Laplace fit covers little
        scouts = Population.joined([scouts, _population(target, peaks.sample(n // 3, rng))])
    scouts = scouts[np.argsort(scouts.base, kind="stable")]  # copies of a point go side by side
    discount = np.zeros(len(scouts.z))
    for leg in range(_LEGS):
        if leg:  # scouts that are getting somewhere are cloned, and each clone stands for less
            bonus = _CLONING * _lure(_log_weights(scouts, mixture) - log_z)
            rows = np.sort(resample(bonus, n, rng))
            scouts, discount = scouts[rows], (discount + bonus)[rows]
        scouts = move(
            target.parts,
            scouts,
            1.0,
            mixture,
            rng,
            renewal=np.inf,
            most_steps=5,
            jumping=False,
            lure=lambda w: _lure(w - log_z),
        )
    log_weight = _log_weights(scouts, mixture) - log_z
    return scouts.z, Scouts(log_weight, normalised(-discount - _lure(log_weight)))


def _refreshed(
    target: Target, mixture: Mixture, sample: Sample, z: Array, size: int, rng: np.random.Generator
) -> Array:
    """Return new points of the posterior. Old ones keep what the map lacks; the pilot's put shares right."""
    drawn = sample.z[np.sort(resample(sample.log_weight, size // 2, rng))]
    population, visited = _population(target, interleaved([_some(z, size // 2, rng), drawn])), []
    for _ in range(2):
        population = move(target.parts, population, 1.0, mixture, rng, renewal=0.8, most_steps=6)
        visited.append(population.z)
    return np.stack(visited, axis=1).reshape(-1, target.dim)


def _defended(mixture: Mixture, z: Array, peaks: Mixture | None, prior_points: Array | None) -> Mixture:
    """Add small shares that bound the weights where the fit is wrong."""
    parts = [(0.94, mixture), (0.015, wide_over(z, 1.5, 2.0))]
    if peaks is not None:
        parts.append((0.03, peaks))
    if prior_points is not None:
        parts.append((0.015, wide_over(prior_points, 1.0, 4.0)))
    return Mixture.blend(parts)


def _lure(log_weight: Array) -> Array:
    return np.clip(log_weight, 0, _STRONGEST_LURE)


def _population(target: Target, z: Array) -> Population:
    population = Population(z, *target.parts(z))
    return population[population.pull > -np.inf]


def _log_weights(population: Population, mixture: Mixture) -> Array:
    return population.base + population.pull - mixture.log_density(population.z)


def _some(z: Array, n: int, rng: np.random.Generator) -> Array:
    return z[np.sort(rng.choice(len(z), n, replace=False))] if n < len(z) else z


def interleaved(parts: list[Array]) -> Array:
    """Merge lists so that each is spread evenly, and neighbours stay near each other."""
    position = np.concatenate([np.arange(len(part)) / len(part) for part in parts])
    return np.vstack(parts)[np.argsort(position, kind="stable")]
