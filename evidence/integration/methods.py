"""The five methods. Each spends what it needs on a pilot, and returns a frozen design for the rest."""

from collections.abc import Callable

import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.integration import auto
from evidence.integration.sampling import SamplingPlan, block_size, off_the_faces
from evidence.integration.strata import equal_cubes, whole_cube
from evidence.integration.tree import grow_tree

METHODS = ("auto", "adastrat", "mc", "haber", "sobol")


class Counted:
    """An integrand that counts the points at which it is evaluated."""

    def __init__(self, f: Callable[[Array], Array]) -> None:
        self._f = f
        self.n_evals = 0

    def __call__(self, u: Array) -> Array:
        """Evaluate the integrand."""
        self.n_evals += len(u)
        return self._f(u)


def plan(
    method: str,
    f: Batched,
    dim: int,
    n: int,
    rng: np.random.Generator,
    *,
    replicates: int,
    points_per_stratum: int = 2,
    depth: int | None = None,
    may_warp: bool = True,
) -> SamplingPlan:
    """Return the design of `method`. Its points and the pilot's number at most `n` together."""
    if method == "mc":
        return SamplingPlan(whole_cube(dim), np.array([n]))
    if method == "haber":
        return _haber(dim, n, points_per_stratum)
    if method == "adastrat":
        return _adastrat(f, dim, n, rng, points_per_stratum, depth)
    counted = Counted(f)
    learned = auto.learn(counted, dim, auto.pilot_size(n) if method == "auto" else 0, rng, may_warp=may_warp)
    return learned.design(n - counted.n_evals, replicates)


def _haber(dim: int, n: int, points_per_stratum: int) -> SamplingPlan:
    k = round((n / points_per_stratum) ** (1 / dim))
    if k**dim * points_per_stratum > n:
        k -= 1
    if k < 2:
        raise EvidenceError(
            f"method='haber' needs k^{dim} cubes with k >= 2, so at least {points_per_stratum} x 2^{dim} "
            f"evaluations, and n is {n}. Raise n, or use method='auto'."
        )
    return SamplingPlan(equal_cubes(k, dim), np.full(k**dim, n // k**dim))


def _adastrat(
    f: Batched, dim: int, n: int, rng: np.random.Generator, points_per_stratum: int, depth: int | None
) -> SamplingPlan:
    n_units = n // 2 // points_per_stratum
    if n_units < 1:
        raise EvidenceError(
            f"method='adastrat' spends half of n on its pilot, so {points_per_stratum} points a stratum "
            f"need n >= {2 * points_per_stratum}, not {n}."
        )
    x = off_the_faces(rng.random((n - n_units * points_per_stratum, dim)))
    step = block_size(dim)
    y = np.concatenate([f(x[start : start + step]) for start in range(0, len(x), step)])
    strata, units = grow_tree(x, y, n_units, rng, depth)
    return SamplingPlan(strata, units * points_per_stratum)
