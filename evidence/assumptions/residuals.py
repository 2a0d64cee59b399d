"""Both checks of the residuals together, since each fault can pass for the other."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit
from evidence.assumptions.outliers import Outliers, gross_outliers
from evidence.assumptions.spread import Split, Unequal, unequal_variances

_NARROWEST = 5  # no class is taken to be more precise than all rows by more than this factor


@dataclass(frozen=True, eq=False)
class Faults:
    """Those that matter. `sds` are of the classes of the unequal split, in units of the common sd."""

    outliers: Outliers | None = None
    unequal: Unequal | None = None
    sds: Array | None = None


def faults_of(fit: LinearFit, splits: Mapping[tuple[str, ...], Split]) -> Faults:
    """Judge the outliers by their own class's spread, and the spreads without the outliers."""
    if not fit.terms or not fit.usable:
        return Faults()
    judged, unequal = fit, unequal_variances(fit, splits)
    if unequal is not None:
        sds = unequal.sds(trimmed := _trimmed(fit, unequal)).clip(trimmed.sd / _NARROWEST)
        judged = fit.reweighted(fit.weight * (trimmed.sd / sds[unequal.split.codes]) ** 2)
    outliers, rest = None if fit.rated else gross_outliers(judged), fit
    if outliers is not None:
        rest = fit.reweighted(fit.weight * (outliers.rest.weight > 0))
        outliers, unequal = Outliers(outliers.rows, outliers.furthest, rest), unequal_variances(rest, splits)
        if not outliers.matter(fit):
            outliers = None
    if unequal is None or not unequal.matters(rest):
        return Faults(outliers)
    return Faults(outliers, unequal, unequal.sds(rest) / rest.sd)


def _trimmed(fit: LinearFit, unequal: Unequal) -> LinearFit:
    """Return the fit without the rows that lie far out within their own class."""
    codes = unequal.split.codes
    residuals = pd.Series(fit.levelled)
    sizes = (residuals - residuals.groupby(codes).transform("median")).abs()
    kept = ~(sizes > 5 * sizes.groupby(codes).transform("quantile", 0.7)).to_numpy()
    trimmed = fit.reweighted(fit.weight * kept)
    return trimmed if trimmed.usable else fit
