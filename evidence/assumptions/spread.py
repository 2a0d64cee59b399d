"""Whether the residual variance differs between rows in a way that misstates an effect's uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit

# Levels of significance, for all the splits together: if no verdict seems to hang on it, and if one does.
_CLEAR, _SUSPECT = 0.005, 0.08
_LIKELY = 0.02  # the same, if only the fit under other weights gives another verdict
_MATERIAL = 1.3  # the factor between the sds, and that by which some effect's variance is misstated
_BINS, _FEWEST_ROWS = 4, 3
_MOST_ROWS = 20_000  # that are ranked; a material difference is plain in far fewer


@dataclass(frozen=True, eq=False)
class Split:
    """Rows in classes whose variances may differ. Classes of a number are in order, and have `places`."""

    codes: Array
    places: Array | None = None

    @classmethod
    def of_numbers(cls, values: Array) -> "Split":
        """Cut the rows into a few classes of about equal size."""
        codes = quantile_bins(values, _BINS)
        return cls(codes, np.bincount(codes, values) / np.bincount(codes))


@dataclass(frozen=True, eq=False)
class Unequal:
    """The split along which the variances differ most clearly, and the p-value over all splits."""

    name: str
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
        if misstated and (self.p < _CLEAR or fit.verdicts_move(fit.statistics(fit.robust_covariance))):
            return True
        # Even with the right error bar, noisy rows can drown what the precise ones show.
        weighted = fit.reweighted(fit.weight * (fit.sd / sds[self.split.codes]) ** 2)
        return self.p < _LIKELY and fit.verdicts_move(weighted.statistics(weighted.covariance))


def quantile_bins(values: Array, count: int) -> Array:
    """Return each value's class among at most `count`. Few distinct values each get their own."""
    some = values[_spread_out(len(values))]
    edges = np.unique(some)
    if len(edges) > count:
        edges = np.unique(np.quantile(some, np.arange(count) / count, method="lower"))
        if len(edges) == 1:  # most values are the smallest
            edges = np.unique(some)[:2]
    return np.searchsorted(edges[1:], values, side="right")


def unequal_variances(fit: LinearFit, splits: Mapping[str, Split]) -> Unequal | None:
    """Test each split by Fligner and Killeen's normal scores, which neither outliers nor heavy tails mislead."""
    rows = _spread_out(len(fit.y))
    rows = rows[~np.isnan(fit.levelled[rows])]
    if len(rows) < 2 * _FEWEST_ROWS or not splits:
        return None
    found = {name: _p_value(fit.levelled[rows], split.codes[rows], split) for name, split in splits.items()}
    name = min(found, key=lambda name: found[name])
    p = found[name] * len(found)
    return Unequal(name, splits[name], p) if p < _SUSPECT else None


def _p_value(residuals: Array, codes: Array, split: Split) -> float:
    counts = np.bincount(codes)
    if np.count_nonzero(counts >= _FEWEST_ROWS) < 2:
        return 1.0
    # An outlier shifts the fit of its whole class. Measured from the class's median, the others stay small.
    order = np.lexsort((residuals, codes))
    ends = np.cumsum(counts) - counts
    middles = [residuals[order[(ends + half).clip(0, len(order) - 1)]] for half in ((counts - 1) // 2, counts // 2)]
    sizes = np.abs(residuals - (middles[0] + middles[1])[codes] / 2)
    kept = (counts[codes] >= _FEWEST_ROWS) & (sizes > 0)  # the median's own row says nothing of the spread
    if np.count_nonzero(counts := np.bincount(codes[kept])) < 2:
        return 1.0
    scores = special.ndtri((1 + stats.rankdata(sizes[kept]) / (kept.sum() + 1)) / 2)
    if not scores.var() > 0:
        return 1.0
    sums = np.bincount(codes[kept], scores - scores.mean())
    p = special.chdtrc(np.count_nonzero(counts) - 1, np.sum(sums**2 / counts.clip(1)) / scores.var())
    if split.places is None or len(counts) < 3:
        return float(p)
    trend = np.arange(len(counts)) - np.average(np.arange(len(counts)), weights=counts)
    return float(1.7 * min(p, special.chdtrc(1, (trend @ sums) ** 2 / (counts @ trend**2) / scores.var())))


def _spread_out(n: int) -> Array:
    """Return all rows, or many that no period of a design can line up with."""
    if n <= _MOST_ROWS:
        return np.arange(n)
    return np.unique((np.arange(_MOST_ROWS) * (np.sqrt(5) - 1) / 2 % 1 * n).astype(int))
