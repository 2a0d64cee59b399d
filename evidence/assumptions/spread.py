"""Whether the residual variance differs between rows in a way that misstates an effect's uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from evidence._types import Array
from evidence.assumptions.linear_fit import CLEAR, SUSPECT, LinearFit, spread_out

_LIKELY = 0.04  # a level of significance, if only the fit under other weights gives another verdict
_MATERIAL = 1.3  # the factor between the sds, and that by which some effect's variance is misstated
_BINS, _ROWS_PER_BIN, _FEWEST_ROWS = (4, 10), 40, 3


@dataclass(frozen=True, eq=False)
class Split:
    """Rows in classes whose variances may differ. Classes of a number are in order, and have `places`."""

    codes: Array
    places: Array | None = None

    @classmethod
    def of_numbers(cls, values: Array) -> "Split":
        """Cut the rows into a few classes of about equal size."""
        codes = quantile_bins(values, int(np.clip(len(values) // _ROWS_PER_BIN, *_BINS)))
        return cls(codes, np.bincount(codes, values) / np.bincount(codes))


@dataclass(frozen=True, eq=False)
class Unequal:
    """The split along which the variances differ most clearly, and the p-value over all splits."""

    factors: tuple[str, ...]  # that the split is by
    split: Split
    p: float

    def sds(self, fit: LinearFit) -> Array:
        """Return each class's residual sd; the common one where a class has too few rows."""
        known, size = ~np.isnan(fit.levelled), self.split.codes.max() + 1
        counts = np.bincount(self.split.codes[known], minlength=size)
        squares = np.bincount(self.split.codes[known], fit.levelled[known] ** 2, size)
        return np.where(counts >= _FEWEST_ROWS, np.sqrt(squares / counts.clip(1)), fit.sd).clip(fit.sd / 1000)

    def matters(self, fit: LinearFit) -> bool:
        """Whether it misstates a term's uncertainty or moves its verdict. Between two equal groups it does neither."""
        ratios, sds = [1.0], self.sds(fit)
        if sds.max() < _MATERIAL * sds.min():
            return False
        for columns in fit.terms:
            own = np.ix_(columns, columns)
            ratios += list(linalg.eigvals(np.linalg.pinv(fit.covariance[own]) @ fit.robust_covariance[own]).real)
        misstated = any(ratio > _MATERIAL or 1e-9 < ratio < 1 / _MATERIAL for ratio in ratios)
        if misstated and (self.p < CLEAR or fit.verdicts_move(fit.statistics(fit.robust_covariance))):
            return True
        # Even with the right error bar, noisy rows can drown what the precise ones show.
        weighted = fit.reweighted(fit.weight * (fit.sd / sds[self.split.codes]) ** 2)
        return self.p < _LIKELY and fit.verdicts_move(weighted.statistics(weighted.covariance))


def quantile_bins(values: Array, count: int) -> Array:
    """Return each value's class among at most `count`. Few distinct values each get their own."""
    some = values[spread_out(len(values))]
    edges = np.unique(some)
    if len(edges) > count:
        edges = np.unique(np.quantile(some, np.arange(count) / count, method="lower"))
        if len(edges) == 1:  # most values are the smallest
            edges = np.unique(some)[:2]
    return np.searchsorted(edges[1:], values, side="right")


def unequal_variances(fit: LinearFit, splits: Mapping[tuple[str, ...], Split]) -> Unequal | None:
    """Test each split by Fligner and Killeen's normal scores, which neither outliers nor heavy tails mislead.

    Ties do, so ratings get Koenker's test of the squared residuals.
    """
    rows = spread_out(len(fit.y))
    rows = rows[~np.isnan(fit.levelled[rows])]
    if len(rows) < 2 * _FEWEST_ROWS or not splits:
        return None
    found = {name: _p_value(fit.levelled[rows], split.codes[rows], split, fit.rated) for name, split in splits.items()}
    name = min(found, key=lambda name: found[name])
    p = found[name] * len(found)
    return Unequal(name, splits[name], p) if p < SUSPECT else None


def _normal_scores(residuals: Array, codes: Array) -> Array:
    """Score each residual's distance from its class's median, which an outlier does not shift; NaN at the median."""
    counts, order = np.bincount(codes), np.lexsort((residuals, codes))
    starts = np.cumsum(counts) - counts
    middles = [residuals[order[(starts + half).clip(0, len(order) - 1)]] for half in ((counts - 1) // 2, counts // 2)]
    sizes, scores = np.abs(residuals - (middles[0] + middles[1])[codes] / 2), np.full(len(codes), np.nan)
    scores[sizes > 0] = special.ndtri((1 + stats.rankdata(sizes[sizes > 0]) / (np.sum(sizes > 0) + 1)) / 2)
    return scores


def _p_value(residuals: Array, codes: Array, split: Split, rated: bool) -> float:
    scores = residuals**2 if rated else _normal_scores(residuals, codes)
    kept = (np.bincount(codes)[codes] >= _FEWEST_ROWS) & ~np.isnan(scores)
    if np.count_nonzero(counts := np.bincount(codes[kept])) < 2:
        return 1.0
    scores = scores[kept]
    if not scores.var() > 0:
        return 1.0
    sums = np.bincount(codes[kept], scores - scores.mean())
    p = special.chdtrc(np.count_nonzero(counts) - 1, np.sum(sums**2 / counts.clip(1)) / scores.var())
    if split.places is None or len(counts) < 3:
        return float(p)
    trend = np.arange(len(counts)) - np.average(np.arange(len(counts)), weights=counts)
    return float(1.7 * min(p, special.chdtrc(1, (trend @ sums) ** 2 / (counts @ trend**2) / scores.var())))
