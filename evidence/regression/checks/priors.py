"""Whether the prior, and not the data, decides what is found of a term."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from evidence._types import Array
from evidence.regression.families.smooth import SmoothFamily
from evidence.regression.fitting import newton
from evidence.regression.fitting.log_posterior import LogPosterior
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.working_model import WorkingFit
from evidence.regression.other_scales import Slopes, sharing_a_scale
from evidence.regression.source import Source
from evidence.regression.term_priors import units_of
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

# Effects of one sd of a predictor, on the linear predictor's scale or in residual sds.
_USUAL, _WIDE = 0.35, 1.5
_SUSPECTS, _MOST_SLOPES = 3, 500
_SHIFT = 0.8  # of a term's estimate when it is freed from the prior, in its standard errors
_GAIN = 0.8  # in log Z, if the term is the only one that could have been picked
_FAR_INTERCEPT = 3.0  # in sds of a narrow prior
_ROUND = np.array([1.0, 2.5, 5.0, 10.0])


def prior_doubts(
    regression: Regression, source: Source | None, fit: Callable[[], WorkingFit], forced: Sequence[int]
) -> list[Doubt]:
    """Say if a prior that was meant for one term is on all, or if it fights a term that is not merely `forced` in."""
    prior = regression.prior
    intercept = regression.intercept and not regression.flat.any()
    if not prior._centred or (intercept and _fights_the_intercept(regression)):
        shared = regression.contrast & ~np.isin(regression.owner, [own.term for own in regression.term_priors])
        categories = [source.labels[term] for term in np.unique(regression.owner[shared])] if source else []
        if intercept or (categories and not prior._centred):
            return [doubts.prior_on_everything(prior, intercept, [] if prior._centred else categories)]
    slope = regression.coefficient_owner != -1
    if source is None or not 0 < slope.sum() <= _MOST_SLOPES or regression.crowded:
        return []
    wide = np.all(_widths(regression) > _WIDE) and not regression.learns_scale and not prior._flat_intercept
    if not regression.term_priors and (wide or not sharing_a_scale(regression).any()):
        return []
    return _fights(regression, source, Slopes.of(regression, fit), forced)


def gains_if_usual(
    regression: Regression, terms: Sequence[int], fit: Callable[[], WorkingFit]
) -> dict[int, tuple[float, bool]]:
    """Return what log Z would gain if a term's very wide prior expected effects of a usual size instead.

    With each gain comes whether the prior is the term's own.
    """
    slope = regression.coefficient_owner != -1
    if not 0 < slope.sum() <= _MOST_SLOPES:
        return {}
    owner, widths, spread = regression.coefficient_owner[slope], _widths(regression), _spreads(regression)
    wide = [t for t in terms if t in owner and np.all((widths > _WIDE) & ~regression.scaled[slope], where=owner == t)]
    if not wide:
        return {}
    mean, covariance, precision = Slopes.of(regression, fit).posterior
    found = {}
    for term in wide:
        own = np.flatnonzero(owner == term)
        block, usual = np.ix_(own, own), np.diag((spread[own] / _USUAL) ** 2)
        # The ratio of the evidence is the posterior mean of the ratio of the priors, which are flat beside it at zero.
        information = np.linalg.pinv(covariance[block], hermitian=True)
        pull, changed = information @ mean[own], information + usual - precision[block]
        log_dets = np.linalg.slogdet(usual)[1] + np.linalg.slogdet(information)[1] - np.linalg.slogdet(changed)[1]
        at_zero = regression.coefficient_prior.of(np.flatnonzero(slope)[own]).log_density(np.zeros((1, len(own))))[0]
        quadratic = pull @ np.linalg.solve(changed, pull) - pull @ mean[own]
        gain = float((log_dets + quadratic - len(own) * math.log(2 * math.pi)) / 2 - at_zero)
        found[term] = gain, not regression.shares_prior[slope][own[0]]
    return found


def _spreads(regression: Regression) -> Array:
    """Return the sd of each slope's column."""
    x = regression.x
    variances = np.einsum("ij,ij->j", x, x) / len(x) - x.mean(axis=0) ** 2  # np.std would copy the design
    return np.sqrt(np.repeat(variances, regression.widths)[regression.coefficient_owner != -1].clip(1e-300))


def _widths(regression: Regression) -> Array:
    """Return each slope's prior scale, for one sd of its column."""
    precision = np.diag(regression.coefficient_prior.precision)[regression.coefficient_owner != -1]
    return _spreads(regression) / np.sqrt(precision.clip(1e-300))


def _fights_the_intercept(regression: Regression) -> bool:
    scale = regression.prior._intercept_scale
    if scale > 1 or not isinstance(regression.family, SmoothFamily) or not regression.coefficient_prior.is_normal:
        return False
    null = regression.of(np.flatnonzero(regression.owner == -1))
    posterior = LogPosterior(null, regression.family.likelihood(null))
    intercepts = posterior.coordinates.natural(newton.climb(posterior).point[None])[0, : len(null.coefficient_owner)]
    return bool(np.abs(intercepts).max() > _FAR_INTERCEPT * scale)


def _fights(regression: Regression, source: Source, slopes: Slopes, forced: Sequence[int]) -> list[Doubt]:
    """Free each of the terms that pull hardest on the prior, and see whether evidence and estimate both move."""
    mean, _, precision = slopes.posterior
    offset, spread, apart = mean - slopes.prior.mean, _spreads(regression), [p.term for p in regression.term_priors]
    shared = np.setdiff1d(slopes.owner[slopes.common], forced).astype(int)
    strain = np.bincount(slopes.owner, offset * (precision @ offset) - 1)
    found = []
    for term in [*apart, *shared[np.argsort(-strain[shared])][:_SUSPECTS]]:
        own = slopes.owner == term
        sd = np.maximum(1.5 * np.abs(mean[own]).max(), 1 / spread[own])
        freed = slopes.with_normal(own, sd)
        moved, covariance = freed.posterior[0][own], freed.posterior[1][np.ix_(own, own)]
        shift = math.sqrt((moved - mean[own]) @ np.linalg.pinv(covariance, hermitian=True) @ (moved - mean[own]))
        rivals = 1 if term in apart else len(shared)  # the gain must pay for picking this term among them
        if shift > _SHIFT * math.sqrt(own.sum()) and freed.log_z - slopes.log_z > _GAIN + math.log(rivals):
            size = np.abs(units_of(source.design.codings[term])).max() * max(sd.min(), 1.5 * np.abs(moved).max())
            found.append(doubts.prior_fights(source.labels[term], term in apart, shift, _rounded_up(float(size))))
    return found


def _rounded_up(value: float) -> float:
    power = 10.0 ** math.floor(math.log10(value))
    return float(power * _ROUND[np.searchsorted(_ROUND, value / power)])
