"""The default method: a pilot decides whether a warp and a tree improve on plain Sobol points."""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array, Batched
from evidence.integration.allocation import allocate, pruned_tree
from evidence.integration.sampling import SamplingPlan, off_the_faces
from evidence.integration.strata import Strata, whole_cube
from evidence.integration.warp import Warp, fit_warp

_TRIAL_REPLICATES = 8
_SMALLEST_PILOT = 512
_LARGEST_PILOT = 2**16
# A trial is small and noisy, and the simpler design tends to converge faster, so a rival must win clearly.
_WARP_MARGIN = 1.5
_TREE_MARGIN = 1.2
# A trial with a larger relative error than this has met too little of the integrand to prove anything.
_CREDIBLE_ERROR = 0.15


@dataclass(frozen=True, eq=False)
class SobolPlan:
    """What the pilot learned. It gives a design for any number of points."""

    strata: Strata
    share: Array
    warp: Warp | None = None

    @classmethod
    def plain(cls, dim: int, warp: Warp | None = None) -> "SobolPlan":
        """Return the plan with one stratum."""
        return cls(whole_cube(dim), np.ones(1), warp)

    def design(self, n: int, replicates: int) -> SamplingPlan:
        """Return a design of at most `n` points, with at least `replicates` nets a stratum if they fit."""
        copies, net_size = allocate(self.share, n, min(replicates, n // len(self.share)))
        return SamplingPlan(self.strata, copies, net_size, self.warp)


def pilot_size(n: int) -> int:
    """Return the most that the pilot may spend of a budget of `n`: an eighth, or nothing if that is tiny."""
    size = min(_LARGEST_PILOT, 2 ** (n.bit_length() - 1) // 8)
    return size if size >= _SMALLEST_PILOT else 0


def learn(f: Batched, dim: int, n_pilot: int, rng: np.random.Generator, *, may_warp: bool) -> SobolPlan:
    """Choose a plan with at most `n_pilot` evaluations.

    The variance of a net cannot be read off scattered values of `f`. So each rival is judged by a trial on
    points that it was not fitted to, with the same number of evaluations.
    """
    best = SobolPlan.plain(dim)
    if not n_pilot:
        return best
    n_trial = n_pilot // 4
    design = best.design(2 * n_trial, 2 * _TRIAL_REPLICATES)
    x, terms = _run(design, f, rng)
    # Twice the replicates give a steadier error, which is scaled back to the size of a trial.
    error = min(_relative_error(design, terms) * np.sqrt(2), _CREDIBLE_ERROR)

    warp = fit_warp(x, terms) if may_warp else None
    if warp is not None:
        rival = SobolPlan.plain(dim, warp)
        design = SobolPlan.plain(dim).design(n_trial, _TRIAL_REPLICATES)
        inputs, warped_terms = _run(design, lambda u: _through(warp, f, u), rng)
        rival_error = _relative_error(design, warped_terms)
        if rival_error * _WARP_MARGIN < error:
            best, error, x, terms = rival, rival_error, inputs, warped_terms

    rival = SobolPlan(*pruned_tree(x, terms, rng), best.warp)
    if len(rival.strata) > 1:
        design = rival.design(n_trial, _TRIAL_REPLICATES)
        if _relative_error(design, design.terms(f, rng)) * _TREE_MARGIN < error:
            best = rival
    return best


def _relative_error(design: SamplingPlan, terms: Array) -> float:
    """Judge a trial. On an absolute scale, one that missed a peak would look the most precise."""
    size = float(np.sum(np.abs(terms)))
    return design.summarise(terms).std_error / size if size else np.inf


def _run(design: SamplingPlan, f: Batched, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the points of `design` and their terms."""
    blocks = list(design.blocks(rng))
    return np.concatenate([u for u, _ in blocks]), np.concatenate([w * f(u) for u, w in blocks])


def _through(warp: Warp, f: Batched, u: Array) -> Array:
    x, jacobian = warp.apply(u)
    return f(off_the_faces(x)) * jacobian
