"""Whether a few wild values of a predictor or of a count, such as codes for missing, decide a verdict.

The fit follows such rows, so they leave no large residual. They are found by their own column instead.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.assumptions.linear_fit import rough_log_bf, spread_out
from evidence.errors import EvidenceError
from evidence.regression.groups import Groups
from evidence.regression.linear_model import Regression
from evidence.regression.other_scales import likelihood_of_slopes
from evidence.regression.source import Source
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

_FAR = 5.0  # from the median, in ranges of the middle four fifths; for a normal column, 13 standard deviations
_MOVED = 1.2  # a rough log Bayes factor
_FEWEST_ROWS, _MOST_SLOPES = 12, 500


def extreme_values(regression: Regression, source: Source) -> list[Doubt]:
    """Fit the fixed part with and without such rows."""
    seen, terms = regression.family.response, np.unique(regression.owner[regression.owner >= 0])
    names = dict.fromkeys(name for term in terms for name in source.design.formula.terms[term])
    columns = {name: source.values(name) for name in names if source.values(name).ndim == 2}
    if len(seen.y) < _FEWEST_ROWS or not len(terms) or len(regression.coefficient_owner) > _MOST_SLOPES:
        return []
    far = {name: _far(values[:, 0], 0.0) for name, values in columns.items() if values.shape[1] == 1}
    if regression.family.counts and not regression.family.binomial and seen.offset is None:
        columns[source.design.formula.response] = seen.y[:, None]
        far[source.design.formula.response] = _far(seen.y, 2.0)
    far = {name: rows for name, rows in far.items() if rows.any()}
    if not far:
        return []
    wild, whole = np.any(list(far.values()), axis=0), replace(regression, groups=Groups())
    if seen.classes and len(np.unique(seen.y[~wild])) < len(seen.classes):
        return []
    try:
        first, second = _rough(whole), _rough(_without(whole, wild))
    except (EvidenceError, np.linalg.LinAlgError):  # the rest is no model, as when a column is then constant
        return []
    if not np.any((np.abs(first - second) > _MOVED) & (np.maximum(first, second) >= 1)):
        return []
    examples = {name: float(max(columns[name][rows, 0], key=abs)) for name, rows in far.items()}
    return [doubts.extreme_values(list(source.table.index[wild]), examples)]


def _far(values: Array, least_range: float) -> Array:
    low, middle, high = np.quantile(values[spread_out(len(values))], [0.1, 0.5, 0.9])
    span = max(high - low, least_range)
    return (np.abs(values - middle) > _FAR * span) & (span > 0)


def _without(regression: Regression, rows: Array) -> Regression:
    seen = regression.family.response
    parts: dict[str, Any] = {
        name: values[~rows] for name, values in vars(seen).items() if isinstance(values, np.ndarray)
    }
    family = type(regression.family)(replace(seen, **parts))
    used = replace(regression.rows, used=int(family.response.times.sum()))
    return replace(regression, x=regression.x[~rows], family=family, rows=used)


def _rough(regression: Regression) -> Array:
    """Return a rough log Bayes factor for each term, from its Wald statistic."""
    likelihood, owner = likelihood_of_slopes(regression), regression.coefficient_owner
    unit = np.sqrt(np.diag(likelihood.information).clip(1e-300))
    covariance = np.linalg.pinv(likelihood.information / unit / unit[:, None], hermitian=True)
    estimate, owner = covariance @ (likelihood.linear / unit), owner[owner >= 0]
    found = []
    for own in (np.flatnonzero(owner == term) for term in np.unique(owner)):
        statistic = estimate[own] @ np.linalg.pinv(covariance[np.ix_(own, own)], hermitian=True) @ estimate[own]
        found.append(rough_log_bf(statistic, len(own), regression.n_rows))
    return np.array(found)
