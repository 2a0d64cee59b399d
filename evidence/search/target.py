"""A model's log posterior over the free space: counted, checked, and evaluated in batches."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.calls import Call, Outcome
from evidence.models.joint import Joint
from evidence.numerics.bounds import Bounds
from evidence.numerics.clusters import spread_of
from evidence.numerics.differences import Objective
from evidence.search.density_task import DensityTask, Done, density_of
from evidence.search.free_density import FreeDensity
from evidence.search.plateaus import Plateaus

_KEPT_FAILURES = 8
_BISECTIONS, _SINGLE_AXES = 60, 256
_FLOATS_PER_TASK = 2**16
FEWEST_FOR_A_GRADIENT = 5  # dimensions; in fewer, differences cost less than compiling a library's gradient


class OutOfBudget(Exception):
    """The next batch would take the likelihood calls past `Target.limit`."""


@dataclass(frozen=True, eq=False)
class _Excused:
    z: Array
    error: EvidenceError


class Target:
    """Prior times likelihood times the Jacobian of the bounds.

    A NaN, +inf or arithmetic exception is an error, unless overflow or a remote point can explain it: our
    searches visit places that no user has tested. Such a point counts as impossible for now, and
    `check_failures` later makes sure that it lies far from the posterior.

    A likelihood on the `floor` counts as zero. Whoever sets one must see to it that its mass is negligible.
    """

    def __init__(
        self,
        joint: Joint,
        likelihood: Callable[[Array], Outcome] | None = None,
        run_tasks: Callable[[Sequence[DensityTask]], list[Done]] | None = None,
    ) -> None:
        self.joint = joint
        self.dim = joint.dim
        self.bounds = Bounds.of(joint.lower, joint.upper)
        self.n_evals = 0
        self.limit = np.inf
        self.best: tuple[float, Array] = (-np.inf, np.zeros(joint.dim))
        self.prior_alone = False
        self.floor = Plateaus()
        self.highest_likelihood = -np.inf  # the floor's included
        self._best_likelihood = -np.inf
        self._likelihood = likelihood or joint.log_likelihood
        self._run_tasks = run_tasks or self._run_here
        self._undefined = np.empty((0, joint.dim))  # points that tasks have met
        self._highest_prior = -np.inf
        self._excused: list[_Excused] = []

    @classmethod
    def of_the_prior(cls, joint: Joint) -> "Target":
        """Return the target that has no likelihood."""
        flat = Call(lambda x: np.zeros(len(x)), "log_likelihood", True, joint.log_prior.describe)
        target = cls(replace(joint, log_likelihood=flat, abilities=Abilities()))
        target.prior_alone = True
        return target

    @property
    def best_point(self) -> Array | None:
        """The highest point so far, if any was possible."""
        return self.best[1] if self.best[0] > -np.inf else None

    @property
    def centre(self) -> Array:
        """A point to start from."""
        centre = self.joint.centre
        return np.zeros(self.dim) if centre is None else self.bounds.free(centre[None])[0]

    def __call__(self, z: Array) -> Array:
        """Return the log density at points that the integral depends on."""
        return np.add(*self.parts(z))

    def probe(self, z: Array) -> Array:
        """Return the log density at points that a search is only trying."""
        return np.add(*self.parts(z, probing=True))

    def parts(self, z: Array, *, probing: bool = False) -> tuple[Array, Array]:
        """Return the log prior, Jacobian included, and the log likelihood."""
        log_prior, log_likelihood = np.full((2, len(z)), -np.inf)
        rows = np.flatnonzero((np.abs(z) < 1e150).all(axis=1))
        x, log_jacobian = self.bounds.constrain(z[rows])
        if rows.size:
            call = self.joint.log_prior
            outcome = call(x)
            if not outcome.values.max() < np.inf:
                excusable = np.logical_or(probing, self.bounds.at_the_edge(x).any(axis=1))
                self._excuse(call, outcome, z[rows], x, log_jacobian, excusable)
            log_prior[rows] = outcome.values + log_jacobian
        possible = log_prior[rows] > -np.inf  # the likelihood need not be defined elsewhere
        rows, x = rows[possible], x[possible]
        if self.n_evals + rows.size > self.limit:
            raise OutOfBudget
        if rows.size:
            prior = log_prior[rows]
            self._highest_prior = max(self._highest_prior, prior.max())
            outcome = self._likelihood(x)
            self.n_evals += outcome.n_calls
            if not outcome.values.max() < np.inf:
                excusable = probing | (prior < self._highest_prior - _negligible(self.dim))
                self._excuse(self.joint.log_likelihood, outcome, z[rows], x, prior, excusable)
            self.highest_likelihood = max(self.highest_likelihood, outcome.values.max())
            log_likelihood[rows] = self.floor.zeroed(outcome.values)
            self.consider(z, log_prior, log_likelihood)
        return log_prior, log_likelihood

    def share_out(
        self, function: Callable[..., tuple[Array, ...]], arguments: Sequence[tuple[Any, ...]], fewest: Sequence[int]
    ) -> list[tuple[Array, ...]]:
        """Run a task for each of `arguments`. Each needs its `fewest` calls, and may have a like share of the rest."""
        if self.n_evals + sum(fewest) > self.limit:
            raise OutOfBudget
        spare = (self.limit - self.n_evals) / max(sum(fewest), 1)
        done = self._run_tasks([DensityTask(function, a, n * spare) for a, n in zip(arguments, fewest, strict=True)])
        self.n_evals += sum(task.calls for task in done)
        self._undefined = np.vstack([*(task.failures for task in done), self._undefined])[:_KEPT_FAILURES]
        return [task.arrays for task in done]

    def set_floor(self, floor: Plateaus) -> None:
        """Read these log likelihoods as zero from now on, and forget the best point if it has one of them."""
        self.floor = floor
        if floor.zeroed(np.array(self._best_likelihood)) == -np.inf:
            self.best = (-np.inf, self.best[1])

    def consider(self, z: Array, log_prior: Array, log_likelihood: Array) -> None:
        """Keep the highest of some evaluated points, if it is the best so far."""
        total = log_prior + log_likelihood
        if total[row := np.argmax(total)] > self.best[0]:
            self.best, self._best_likelihood = (float(total[row]), z[row].copy()), log_likelihood[row]

    @property
    def left(self) -> float:
        """The calls that may still be made."""
        return self.limit - self.n_evals

    @contextmanager
    def limited_to(self, limit: float) -> Iterator[None]:
        """Raise `OutOfBudget` in this block rather than take the count of calls past `limit`."""
        before, self.limit = self.limit, min(limit, self.limit)
        try:
            yield
        finally:
            self.limit = before

    @property
    def objective(self) -> Objective:
        """The log density as something to climb. A gradient knows nothing of the floor, so it is then left out."""
        own = self.joint.abilities
        worth_it = own.gradient or (own.value_and_gradient and self.dim >= FEWEST_FOR_A_GRADIENT)
        if self.floor or not worth_it:
            return Objective(self.probe)
        return Objective(self.probe, self.value_and_gradient, self._derivatives if own.hessian else None)

    def value_and_gradient(self, z: Array) -> tuple[Array, Array]:
        """Return the log density and the model's own gradient, at points that a search is only trying."""
        if self.joint.abilities.value_and_gradient is None:
            return self.probe(z), np.nan_to_num([self._gradient(point) for point in z])
        parts = np.array_split(z, min(len(z), z.size // _FLOATS_PER_TASK + 1))
        done = self.share_out(_value_and_gradient, [(part,) for part in parts], [len(part) for part in parts])
        return np.concatenate([value for value, _ in done]), np.concatenate([gradient for _, gradient in done])

    def is_noisy(self, z: Array) -> bool:
        """Whether two calls at one point disagree."""
        first, again = self.probe(np.tile(z, (2, 1)))
        return not abs(first - again) <= 1e-6 * (1 + abs(first))

    def values(self, z: Array) -> Array:
        """Return the user's parameters at points of the free space."""
        return self.joint.to_values(self.bounds.constrain(z)[0])

    def check_failures(self, typical: Array | None = None) -> None:
        """Raise an excused failure after all, if the posterior is not negligible where it sets in.

        The way to it is walked from the nearest of some `typical` points, or else from the best point so far.
        """
        if len(self._undefined):
            self.probe(self._undefined)
        excused, self._excused, self._undefined = self._excused, [], self._undefined[:0]
        if self.best[0] == -np.inf and excused:
            raise excused[0].error
        if not excused:
            return
        height, start = np.full(len(excused), self.best[0]), np.tile(self.best[1], (len(excused), 1))
        if typical is not None:  # a funnel's best point lies far from its mass, and far above it
            excused += self._along_single_axes(excused, typical)
            gaps = np.abs(np.array([failure.z for failure in excused])[:, None] - typical) / spread_of(typical)
            start = typical[np.argmin(gaps.sum(axis=2), axis=1)]
            height = self.probe(start)
        near, far = start.copy(), np.array([failure.z for failure in excused])
        # The density need fall only by what the axes that differ could account for, and not all of a large model's.
        moves = np.minimum(np.abs(far - start) / (1.0 if typical is None else spread_of(typical)), 1e50) ** 2 + 1e-100
        fall = _negligible(moves.sum(axis=1) ** 2 / np.sum(moves**2, axis=1)) / 2
        pending = np.ones(len(excused), bool)
        for _ in range(_BISECTIONS):
            rows = np.flatnonzero(pending)
            # A failure may lie very many widths away, so the first steps back are long ones.
            share = np.where(np.all(near[rows] == start[rows], axis=1), 1 / 64, 1 / 2)
            middle = near[rows] + share[:, None] * (far[rows] - near[rows])
            value = self.probe(middle)
            failed = np.array([any(np.array_equal(z, f.z) for f in self._excused) for z in middle], bool)
            self._excused = []
            far[rows[failed]], near[rows[~failed]] = middle[failed], middle[~failed]
            pending[rows[~failed & (value < height[rows] - fall[rows])]] = False
            if not pending.any():
                return
        raise excused[int(np.argmax(pending))].error

    def _along_single_axes(self, excused: list[_Excused], typical: Array) -> list[_Excused]:
        """Return the failures that one coordinate of a known one causes at a typical point, which lies far nearer."""
        far = np.array([failure.z for failure in excused])
        gaps = np.abs(far - np.median(typical, axis=0)) / spread_of(typical)
        rows, axes = np.unravel_index(np.argsort(-gaps, axis=None)[:_SINGLE_AXES], gaps.shape)
        points = typical[np.arange(len(rows)) % len(typical)]
        points[np.arange(len(rows)), axes] = far[rows, axes]
        self.probe(points)
        found, self._excused = self._excused, []
        return found

    def _gradient(self, z: Array) -> Array:
        slope, first, _ = self.bounds.slopes(z)
        return self._derivative("gradient", z, (self.dim,)) * slope + first

    def _derivatives(self, z: Array) -> tuple[Array, Array]:
        (slope, first, second), gradient = self.bounds.slopes(z), self._gradient(z)
        hessian = self._derivative("hessian", z, (self.dim, self.dim)) * np.outer(slope, slope)
        if first.any() or second.any():
            hessian += np.diag((gradient - first) * first + second)
        return gradient, hessian

    def _run_here(self, tasks: Sequence[DensityTask]) -> list[Done]:
        density = density_of(self.joint)
        assert density is not None
        return [task(density) for task in tasks]

    def _excuse(self, call: Call, outcome: Outcome, z: Array, x: Array, rank: Array, excusable: Array) -> None:
        """Turn the outcome's failures into impossible points, or raise the worst."""
        values = outcome.values
        bad = np.flatnonzero(~(values < np.inf))
        if self.joint.rounding is not None:  # the audit asks whether any mass lies next to such points
            rounded = self.joint.rounding.at_the_edge(x[bad]).any(axis=1)
            values[bad[rounded]], bad = -np.inf, bad[~rounded]
        if not len(bad):
            return
        bad = bad[np.argsort(-rank[bad], kind="stable")]
        for row in bad[~(excusable | outcome.overflowed)[bad]]:
            raise call.failure(x[row], values[row], outcome.errors.get(row))
        # Those nearest to the best point are the likeliest to matter.
        scale = np.maximum(np.median(np.abs(z - self.best[1]), axis=0), 1e-100)
        bad = bad[np.argsort(np.max(np.abs(z[bad] - self.best[1]) / scale, axis=1), kind="stable")]
        fresh = [
            _Excused(z[row].copy(), call.failure(x[row], values[row], outcome.errors.get(row)))
            for row in bad[:_KEPT_FAILURES]
        ]
        # Later batches lie closer to the posterior than the early searches did.
        self._excused = (fresh + self._excused)[:_KEPT_FAILURES]
        values[bad] = -np.inf

    def _derivative(self, name: str, z: Array, shape: tuple[int, ...]) -> Array:
        x = self.bounds.constrain(z[None])[0][0].copy()
        with np.errstate(all="ignore"):
            try:
                value = np.asarray(getattr(self.joint.abilities, name)(x), float)
            except Exception as error:
                where = self.joint.log_likelihood.describe(x)
                raise EvidenceError(f"{name} raised {type(error).__name__} ({error}) at {where}.") from error
        if value.size != np.prod(shape):
            raise EvidenceError(f"{name} returned shape {value.shape}; expected shape {shape}.")
        return value.reshape(shape)


def _value_and_gradient(density: FreeDensity, z: Array) -> tuple[Array, ...]:
    return density.value_and_gradient(z)


def _negligible(dim: Any) -> Any:
    """Return a fall in log density that leaves the typical set well behind, in so many dimensions."""
    return 24.0 + 1.5 * dim
