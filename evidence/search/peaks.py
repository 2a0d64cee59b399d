"""The peaks that are known, in folded coordinates, and how a point becomes one of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evidence._types import Array, Batched
from evidence.numerics.densities import log_student
from evidence.numerics.differences import Objective, local_scales
from evidence.numerics.optimise import Ascent, Newton, Peak
from evidence.numerics.roots import cholesky_of
from evidence.numerics.wrapped import Gaussians
from evidence.search.first_peak import LEAST_FALL, falls, over_one_sd
from evidence.search.folding import Folding
from evidence.search.target import Target

MATTERS = 12.0  # a peak whose log mass is this far below the largest is left to the map's tails
_WIDEST, _WIDEST_ANGLE = 3.0, 0.5  # of a peak: in spreads of the prior, and in turns
_STEPS, _STEPS_PER_AXIS, _MOST_STEPS = 15, 3, 100
POLISH = Newton(step=0.08, distance=0.2, known=(0.02, 50), most_steps=4, central=False, longest=3.0)
_REGULAR = 0.5  # the squared distance to the top that a smooth peak may have left
# Distances within a peak grow with the dimension, but that between two peaks need not. So they stop growing here.
_WIDEST_TOP = 10
FEW_AXES = 20  # along so many, a climb can afford to measure its own scales, and a scan to vary them all
WAY = np.array([0.0, 0.04, 0.15, 0.5, 0.8, 1.0])  # shares of the way to a peak, at which to look for a valley
_MOST_MEASURED = 8  # peaks from one batch of climbs, in many dimensions
MOST_ROUGH = 4  # peaks that are not smooth; so many are likely to be the ends of climbs down one funnel
# In many dimensions a full step gains more along the broad axes than it loses by leaving a narrow peak. So a climb that
# may be on one starts with steps so many times shorter, and goes on until it is within one sd of a known top.
_SHRINK = 8.0
_DOF = 10.0
_DIP = 0.05  # the least fall of the log density that makes a valley


@dataclass(frozen=True, eq=False)
class FoldedTarget:
    """The posterior over folded coordinates. `spread` is that of the prior there."""

    target: Target
    folding: Folding
    spread: Array
    rough_peaks: bool = True  # whether they count; the necks of a known hierarchy are searched by other means

    def __call__(self, x: Array) -> Array:
        """Return the log density, whatever the order of the labels, at points that a search is only trying."""
        return np.add(*self.unordered_parts(x))

    def unordered_parts(self, x: Array) -> tuple[Array, Array]:
        """Return its log prior and log likelihood."""
        z, log_jacobian = self.folding.to_free(x)
        log_prior, log_likelihood = self.target.parts(z, probing=True)
        return log_prior + log_jacobian + self.folding.log_copies, log_likelihood

    def parts(self, x: Array) -> tuple[Array, Array]:
        """Return the same two, but zero at no cost unless the labels are in order. The integral is then Z."""
        z, log_jacobian = self.folding.to_free(x)
        z[~self.folding.in_order(z)] = np.inf
        log_prior, log_likelihood = self.target.parts(z, probing=True)
        return log_prior + log_jacobian + self.folding.log_copies, log_likelihood

    @property
    def dim(self) -> int:
        """The number of folded coordinates."""
        return len(self.spread)

    @property
    def objective(self) -> Objective:
        """The log density as something to climb."""
        return Objective(self, self.target.objective.value_and_gradient and self._value_and_gradient)

    def _value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        (z, log_jacobian), order, first = self.folding.to_free(x), self.folding.order, self.folding.first_angle
        (value, gradient), angles = self.target.value_and_gradient(z), z[:, order[first:]]
        gradient = gradient[:, order]
        gradient[:, first:] = (gradient[:, first:] + angles) * np.sqrt(2 * np.pi) * np.exp(angles**2 / 2)
        return value + log_jacobian + self.folding.log_copies, gradient

    @property
    def widest(self) -> Array:
        """The limit on a peak's width along each axis."""
        return np.where(np.arange(len(self.spread)) < self.folding.first_angle, _WIDEST * self.spread, _WIDEST_ANGLE)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Each peak's Gaussian, its log density, and whether it is smooth; heaviest first."""

    shapes: Gaussians
    value: Array
    regular: Array

    @classmethod
    def of(cls, peaks: list[Peak], dim: int) -> "Peaks":
        """Return these as the peaks of a space with no folds."""
        roots = cholesky_of(np.reshape([peak.root for peak in peaks], (-1, dim, dim)))
        shapes = Gaussians(np.reshape([peak.z for peak in peaks], (-1, dim)), roots, dim)
        return cls(shapes, np.array([peak.value for peak in peaks]), np.array([peak.regular for peak in peaks], bool))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, rows: Array | slice) -> "Peaks":
        return Peaks(self.shapes[rows], self.value[rows], self.regular[rows])

    @cached_property
    def log_mass(self) -> Array:
        """Laplace's approximation for each."""
        return self.value + self.shapes.log_volume()

    @property
    def that_matter(self) -> "Peaks":
        """Those that may hold a share of the evidence."""
        return self[self.log_mass > self.log_mass.max() - MATTERS]

    def joined(self, other: "Peaks") -> "Peaks":
        """Return both sets in one."""
        shapes = self.shapes.joined(other.shapes)
        both = Peaks(shapes, np.r_[self.value, other.value], np.r_[self.regular, other.regular])
        return both[np.argsort(-both.log_mass, kind="stable")]

    def nearest(self, x: Array) -> tuple[Array, Array]:
        """Return the nearest peak to each point, in the peak's own units, and the squared distance."""
        # One peak needs no kernel, so a smooth model never waits for one to be compiled.
        rows = self.shapes.highest(np.zeros(len(self)), x, 0.05)[1] if len(self) > 1 else np.zeros(len(x), int)
        return rows, self.shapes.squared_distances(rows, x)

    def owners(self, x: Array) -> Array:
        """Return the peak that explains each point best, allowing for heavy tails."""
        owner, best = np.zeros(len(x), int), np.full(len(x), -np.inf)
        for k, top in enumerate(self.value):
            squared = self.shapes[k : k + 1].squared_distances(np.zeros(len(x), int), x)
            height = top + log_student(squared, _DOF, x.shape[1])
            owner, best = np.where(height > best, k, owner), np.maximum(height, best)
        return owner

    def hold(self, x: Array, value: Array, near: float = np.inf) -> Array:
        """Mark the points that lie near the top of a peak, and within a squared distance `near` of it."""
        if not len(self):
            return np.zeros(len(x), bool)
        rows, squared = self.nearest(x)
        top = self.value[rows]
        return (
            (squared < min(2 + min(x.shape[1], _WIDEST_TOP), near))
            & (value > top - 2 - squared)
            & (value < top + 0.3 - squared / 16)
        )

    def unfolded(self, folding: Folding) -> list[Peak]:
        """Return the peaks in the free space."""
        z, log_jacobian = folding.to_free(self.shapes.mean)
        slope = np.ones(z.shape)
        angles = folding.order[folding.first_angle :]
        slope[:, angles] = np.sqrt(2 * np.pi) * np.exp(np.minimum(z[:, angles] ** 2, 4) / 2)
        roots = slope[:, :, None] * self.shapes.root[:, np.argsort(folding.order)]
        values = self.value - log_jacobian - folding.log_copies
        return [Peak(*parts) for parts in zip(z, values.tolist(), roots, self.regular.tolist(), strict=True)]


def beyond_a_valley(f: FoldedTarget, known: Peaks, x: Array, value: Array, depth: float = _DIP) -> Array:
    """Mark the points from which the way to the nearest peak is not all uphill. That is far cheaper than a climb."""
    rows = known.nearest(x)[0]
    return dips(way_up(f, x, value, -known.shapes.offsets(rows, known.shapes.steps(rows, x)), known.value[rows]), depth)


def way_up(f: Batched, x: Array, value: Array, move: Array, top: Array | float) -> Array:
    """Return the log density at the shares `WAY` of each point's move to a peak, whose own is `top`."""
    between = f((x[:, None] + WAY[1:-1, None] * move[:, None]).reshape(-1, x.shape[1])).reshape(len(x), -1)
    return np.column_stack([value, between, np.broadcast_to(top, len(x))])


def dips(profile: Array, depth: float = _DIP) -> Array:
    """Mark the ways that fall by `depth` somewhere."""
    return np.any(profile < np.maximum.accumulate(profile, axis=1) - depth, axis=1)


def climb_from(f: FoldedTarget, known: Peaks, x: Array, value: Array) -> Peaks:
    """Climb from each point, and return the peaks that are new."""
    return new_peaks(f, known, ascent_from(f, known, x, value, nearby=True))


def ascent_from(f: FoldedTarget, known: Peaks, x: Array, value: Array, *, nearby: bool) -> Ascent:
    """Climb until a top is near. If a peak may be `nearby` and narrow, start from the scales at each point."""
    smooth = len(known) and known.regular[0]
    near, shrink = (1.0, _SHRINK) if smooth and nearby and f.dim > FEW_AXES else (np.inf, 1.0)
    if smooth and not (nearby and f.dim <= FEW_AXES):
        basis = known.shapes.root[:1] / shrink
    else:
        basis = local_scales(f, x, value, f.spread)
    steps = min(_STEPS + _STEPS_PER_AXIS * f.dim, _MOST_STEPS)
    return Ascent(f.objective, x, value, basis).run(steps, lambda x, top: known.hold(f.folding.sorted(x), top, near))


def new_peaks(f: FoldedTarget, known: Peaks, ascent: Ascent) -> Peaks:
    """Measure the tops that some climbs have come to, unless they are known or cannot matter."""
    folding, x, value = f.folding, f.folding.sorted(ascent.x), ascent.value
    rows = np.flatnonzero(~known.hold(x, value))
    if len(known):  # not even the prior's whole spread could give a much lower peak any mass
        rows = rows[value[rows] + np.log(2.5 * f.spread).sum() > known.log_mass.max() - MATTERS]
    if len(known) and len(rows):
        rows = rows[beyond_a_valley(f, known, x[rows], value[rows])]
    if not len(rows) or (f.dim > FEW_AXES and np.sum(~known.regular) >= MOST_ROUGH):
        return known[:0]
    x, value, basis = x[rows], value[rows], ascent.roots(rows)
    swapped = ~folding.in_order(folding.to_free(ascent.x[rows])[0])
    if swapped.any():
        value[swapped] = f(x[swapped])
        swapped &= value > -np.inf
        basis[swapped] = local_scales(f, x[swapped], value[swapped], f.spread)[:, None] * np.eye(f.dim)
    rough = Peaks(Gaussians(x, cholesky_of(basis), folding.first_angle), value, np.zeros(len(x), bool))
    rough = distinct(known[:0], rough[value > -np.inf], 1.0)
    found = known[:0]
    # A Hessian in many dimensions costs more than the valley which shows that two climbs have ended on one peak.
    while len(rough):
        batch = len(rough) if f.dim <= FEW_AXES else 1
        found, rough = found.joined(polished(f, rough[:batch])), rough[batch:]
        if len(rough):
            rough = rough[beyond_a_valley(f, found, rough.shapes.mean, rough.value)][: _MOST_MEASURED - len(found)]
        if np.sum(~found.regular) >= MOST_ROUGH - 1:
            break
    return distinct(known, found[~known.hold(found.shapes.mean, found.value)], 1.0 + min(f.dim, _WIDEST_TOP) / 2)


def polished(f: FoldedTarget, rough: Peaks) -> Peaks:
    """Measure each peak's curvature. Where that makes one far too narrow, its mass would seem not to matter."""
    x, value, basis, left = POLISH(f.objective, rough.shapes.mean, rough.value, rough.shapes.root, f.widest)
    regular, root = left < _REGULAR, cholesky_of(basis)
    for row in range(len(x)):
        fall, sd = falls(f.objective, Peak(x[row], value[row], root[row]))
        if np.any((fall.min(axis=0) < LEAST_FALL) & (fall.max(axis=0) < 0.5) & (sd < f.widest / 30)):
            wide = over_one_sd(f.objective, x[row], value[row], sd)
            cut = np.maximum(np.linalg.norm(wide.root, axis=1) / f.widest, 1)[:, None]
            x[row], value[row], root[row], regular[row] = (
                wide.z,
                wide.value,
                cholesky_of((wide.root / cut)[None]),
                False,
            )
    x[:, f.folding.first_angle :] %= 1
    return Peaks(replace(rough.shapes, mean=x, root=root), value, regular)


def distinct(known: Peaks, found: Peaks, apart: float) -> Peaks:
    """Drop each peak that is within a squared distance `apart` of a higher or a known one, as both measure it."""
    kept = known[:0]
    for row in np.argsort(-found.value, kind="stable"):
        one, same = found[row : row + 1], False
        for others in (known, kept):
            if len(others):
                (other,), (squared,) = others.nearest(one.shapes.mean)
                back = one.shapes.squared_distances(np.zeros(1, int), others.shapes.mean[[other]])[0]
                same |= bool(max(squared, back) < apart and abs(others.value[other] - one.value[0]) < 1)
        kept = kept if same else kept.joined(one)
    return kept
