"""Outliers and unequal variances in a Gaussian regression, with remedies in the terms of its table."""

import math

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit, is_a_rating
from evidence.assumptions.residuals import faults_of
from evidence.assumptions.spread import Split
from evidence.formulas.formula import written
from evidence.regression.checks import variance_remedy
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.working_model import WorkingFit
from evidence.regression.source import Source
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

_MOST_CELLS = 2 * 10**7  # of a design whose rows are repeated by their frequencies
_MOST_CORRELATED = 6  # levels


def residual_doubts(regression: Regression, source: Source | None, fit: WorkingFit | None) -> list[Doubt]:
    """Check the rows, and with groups also their means. `fit` is that of a model with groups."""
    seen, y, spent = regression.family.response, regression.family.y, 0.0
    if regression.n_rows * (1 + len(regression.owner)) > _MOST_CELLS and seen.frequency is not None:
        return []
    found = []
    if fit is not None and source is not None:
        _, effects, factor = fit.model.mode_given(fit.peak.z)
        y, spent = y - regression.groups.matrix @ effects, factor.freedom()
        found = _of_groups(regression, source)
    rows = slice(None) if seen.frequency is None else np.repeat(np.arange(len(y)), seen.frequency.astype(int))
    weight = np.ones(len(y)) if seen.precision is None else seen.precision
    y = (y - regression.intercept * np.mean(y)) / max(np.abs(y).max(), 1e-300)
    linear = LinearFit(
        regression.x[rows], y[rows], weight[rows], _terms(regression.owner), spent, is_a_rating(seen.y[rows])
    )
    if not linear.terms or not linear.usable:
        return found
    splits = _splits(regression, source, rows)
    if len(splits) > 1 and seen.y.min() > 0:  # only a log can mend this kind
        splits[()] = Split.of_numbers((linear.y - linear.residuals).round(12))
    faults = faults_of(linear, splits)
    if faults.outliers is not None:
        places = np.arange(len(y))[rows][faults.outliers.rows]
        places = pd.unique(places[_culprits(regression, places, linear.residuals[faults.outliers.rows])])
        labels = list(places if source is None else source.table.index[places])
        found.append(doubts.outliers(labels, faults.outliers.furthest, _tamer(regression, source)))
    if faults.unequal is not None and faults.sds is not None:
        factors, split = faults.unequal.factors, faults.unequal.split
        log_helps = _grows_with_the_mean(seen.y[rows], split.codes, faults.sds)
        if factors or log_helps:
            found.append(variance_remedy.along(source, factors, split, faults.sds, log_helps))
    return found


def _terms(owner: Array) -> list[Array]:
    return [np.flatnonzero(owner == term) for term in np.unique(owner[owner >= 0])]


def _factors(regression: Regression, source: Source) -> list[str]:
    held = np.unique(regression.owner[regression.owner >= 0])
    return list(dict.fromkeys(name for term in held for name in source.design.formula.terms[term]))


def _splits(regression: Regression, source: Source | None, rows: slice | Array) -> dict[tuple[str, ...], Split]:
    """Split the rows by each factor, and by the cells of all categories."""
    if source is None:
        slopes = np.flatnonzero(regression.owner >= 0)
        return {(regression.names[column],): Split.of_numbers(regression.x[rows, column]) for column in slopes}
    values = {name: source.values(name)[rows] for name in _factors(regression, source)}
    splits: dict[tuple[str, ...], Split] = {
        (name,): Split(v) if v.ndim == 1 else Split.of_numbers(v[:, 0]) for name, v in values.items()
    }
    categories = tuple(name for name in values if values[name].ndim == 1)
    sizes = [len(source.design.factor_codings[name].level_names) for name in categories]
    if len(categories) > 1 and math.prod(sizes) <= len(values[categories[0]]) / 3:
        splits[categories] = Split(np.ravel_multi_index([values[name] for name in categories], sizes))
    return splits


def _culprits(regression: Regression, places: Array, residuals: Array) -> Array:
    """Mark the outliers that are no mere echo: a wild row drags its group's effect along, away from its other rows."""
    own = np.ones(len(places), bool)
    for term in regression.groups.terms:
        leaders = pd.Series(residuals).groupby(term.index[places]).transform("first").to_numpy()
        own &= residuals * leaders > 0
    return own


def _tamer(regression: Regression, source: Source | None) -> str:
    """Name the transforms that would draw the outliers in."""
    if source is None or source.design.formula.response not in source.table.columns:
        return "report the result without them too, or analyse the ranks of the response"
    name = written((source.design.formula.response,))
    ranks = f"its ranks, I({name}.rank())"
    return f"analyse log({name}), or {ranks}" if regression.family.response.y.min() > 0 else f"analyse {ranks}"


def _grows_with_the_mean(y: Array, codes: Array, sds: Array) -> bool:
    """Whether the logs of a positive response would have a more even spread."""
    if y.min() <= 0:
        return False
    counts = np.bincount(codes)
    sds, means = sds[counts > 0], (np.bincount(codes, y) / counts.clip(1))[counts > 0]
    return bool(np.ptp(np.log(sds / means)) < np.ptp(np.log(sds)) / 2)


def _of_groups(regression: Regression, source: Source) -> list[Doubt]:
    """Check the groups' means, on which rest the terms that do not vary within a group."""
    for term, coding in zip(regression.groups.terms, source.groups, strict=True):
        rows = np.unique(term.index, return_index=True)[1]
        between = [
            name
            for name in _factors(regression, source)
            if np.array_equal(source.values(name), source.values(name)[rows][term.index])
        ]
        if not between:
            continue
        terms = [index for index, factors in enumerate(source.design.formula.terms) if set(factors) <= set(between)]
        columns, weight = np.isin(regression.owner, [-1, *terms]), regression.family.null_information(regression)
        # The groups' own means, since the fitted effects are shrunk, and to nothing if their sd is small.
        within = np.linalg.lstsq(regression.x, regression.family.y)[0] * ~columns
        sums = np.bincount(term.index, weight * (regression.family.y - regression.x @ within))
        x, means = regression.x[rows][:, columns], sums / np.bincount(term.index, weight)
        levels = {name: source.design.factor_codings[name].level_names for name in between}
        splits: dict[tuple[str, ...], Split] = {
            (n,): Split(source.values(n)[rows]) for n in between if 0 < len(levels[n]) <= _MOST_CORRELATED
        }
        faults = faults_of(LinearFit(x, means, np.ones(len(rows)), _terms(regression.owner[columns])), splits)
        if faults.outliers is not None:
            groups = [f"{coding.name} = {', '.join(coding.levels[group])}" for group in faults.outliers.rows]
            return [doubts.outliers(groups, faults.outliers.furthest, _tamer(regression, source), "group")]
        one_sd = coding.design is None or coding.design.formula.intercept
        if faults.unequal is not None and faults.sds is not None and one_sd:
            (name,), sds = faults.unequal.factors, faults.sds
            wider, narrower = levels[name][sds.argmax()], levels[name][sds.argmin()]
            where = f"between the {coding.name} of {name} {wider} as of {narrower}"
            remedy = (
                f"Give each level its own sd, with (0 + {written((name,))} | {written(coding.by)}) for the intercepts"
            )
            return [doubts.unequal_variances(where, float(sds.max() / sds.min()), remedy)]
    return []
