"""Outliers and unequal variances in a Gaussian regression, with remedies in the terms of its table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit
from evidence.assumptions.residuals import Faults, faults_of
from evidence.assumptions.spread import Split
from evidence.files.columns import plain_level
from evidence.formulas.formula import written
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.working_model import WorkingFit
from evidence.regression.source import Source
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

_FITTED, _CELLS = "the fitted mean", "the cells"
_MOST_CELLS = 2 * 10**7  # of a design whose rows are repeated by their frequencies
_MOST_LISTED, _MOST_CORRELATED = 12, 6  # levels
_OPTION = 'pass var_weights="w" (--var-weights w)'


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
    linear = LinearFit(regression.x[rows], y[rows], weight[rows], _terms(regression.owner), spent)
    if not linear.terms or not linear.usable:
        return found
    splits = _splits(regression, source, rows)
    if len(splits) > 1:
        splits[_FITTED] = Split.of_numbers((linear.y - linear.residuals).round(12))
    faults = faults_of(linear, splits)
    if faults.outliers is not None:
        places = pd.unique(np.arange(len(y))[rows][faults.outliers.rows])
        labels = list(places if source is None else source.table.index[places])
        inflation = linear.sd / faults.outliers.rest.sd
        found.append(doubts.outliers(labels, faults.outliers.furthest, inflation, _tamer(regression, source)))
    if faults.unequal is not None:
        found.append(_unequal(regression, source, faults))
    return found


def _terms(owner: Array) -> list[Array]:
    return [np.flatnonzero(owner == term) for term in np.unique(owner[owner >= 0])]


def _factors(regression: Regression, source: Source) -> list[str]:
    held = np.unique(regression.owner[regression.owner >= 0])
    return list(dict.fromkeys(name for term in held for name in source.design.formula.terms[term]))


def _splits(regression: Regression, source: Source | None, rows: slice | Array) -> dict[str, Split]:
    if source is None:
        slopes = np.flatnonzero(regression.owner >= 0)
        return {regression.names[column]: Split.of_numbers(regression.x[rows, column]) for column in slopes}
    values = {name: source.values(name)[rows] for name in _factors(regression, source)}
    splits = {name: Split(v) if v.ndim == 1 else Split.of_numbers(v[:, 0]) for name, v in values.items()}
    categories = [v for v in values.values() if v.ndim == 1]
    if len(categories) > 1 and np.prod([v.max() + 1.0 for v in categories]) <= len(categories[0]) / 3:
        splits[_CELLS] = Split(np.ravel_multi_index(categories, [v.max() + 1 for v in categories]))
    return splits


def _tamer(regression: Regression, source: Source | None) -> str:
    """Name the transforms that would draw the outliers in."""
    if source is None or source.design.formula.response not in source.table.columns:
        return "analyse the ranks of the response"
    name = written((source.design.formula.response,))
    ranks = f"its ranks, I({name}.rank())"
    return f"analyse log({name}), or {ranks}" if regression.family.response.y.min() > 0 else f"analyse {ranks}"


def _unequal(regression: Regression, source: Source | None, faults: Faults) -> Doubt:
    assert faults.unequal is not None and faults.sds is not None
    name, places, sds = faults.unequal.name, faults.unequal.split.places, faults.sds
    weights, high, low = [float(f"{sd**-2:.2g}") for sd in sds], int(sds.argmax()), int(sds.argmin())
    column = None if source is None or name in (_FITTED, _CELLS) else source.column_of(name)
    remedy = f"Weight each row by one over its relative variance, and {_OPTION}"
    if source is None:
        remedy = "Weight each row by one over its relative variance, with WLS"
    times = "" if regression.family.response.precision is None else " * <the present weights>"
    if name == _CELLS and source is not None:
        where = "in one cell as in another"
        cells = [source.column_of(f) for f in _factors(regression, source) if source.values(f).ndim == 1]
        if None not in cells and (response := source.design.formula.response) in source.table.columns:
            variances = f'v = data.groupby({cells})[{response!r}].transform("var")'
            remedy = f'Set {variances}; data["w"] = v.mean() / v{times}, and {_OPTION}'
    elif places is None and source is not None:
        factor = source.design.factor_codings[name]
        where = f"where {name} is {factor.level_names[high]} as where it is {factor.level_names[low]}"
        if column is not None and len(sds) <= _MOST_LISTED and factor.levels is not None:
            levels = [level if isinstance(level, bool) else plain_level(level) for level in factor.levels.tolist()]
            by_level = dict(zip(levels, weights, strict=False))
            remedy = f'Set data["w"] = data[{column!r}].map({by_level}).astype(float){times}, and {_OPTION}'
    else:
        where = f"at {'high' if high > low else 'low'} values of {name} as at {'low' if high > low else 'high'} ones"
        if places is not None and column is not None and name in (column, f"I({column})"):
            knots = [float(f"{place:.6g}") for place in places]
            remedy = f'Set data["w"] = np.interp(data[{column!r}], {knots}, {weights}){times}, and {_OPTION}'
    if _grows_with_the_mean(regression, faults) and source is not None:
        remedy += f". Or, since it grows with the mean, analyse log({written((source.design.formula.response,))})"
    return doubts.unequal_variances(where, float(sds.max() / sds.min()), remedy)


def _grows_with_the_mean(regression: Regression, faults: Faults) -> bool:
    """Whether the logs of a positive response would have a more even spread."""
    assert faults.unequal is not None and faults.sds is not None
    seen, codes = regression.family.response, faults.unequal.split.codes
    if seen.y.min() <= 0 or seen.frequency is not None:
        return False
    counts = np.bincount(codes)
    sds, means = faults.sds[counts > 0], (np.bincount(codes, seen.y) / counts.clip(1))[counts > 0]
    return bool(np.ptp(np.log(sds / means)) < np.ptp(np.log(sds)) / 2)


def _of_groups(regression: Regression, source: Source) -> list[Doubt]:
    """Check the spread of the groups' intercepts, between the levels of a category that each group has one of."""
    for term, coding in zip(regression.groups.terms, source.groups, strict=True):
        if coding.design is not None and not coding.design.formula.intercept:
            continue
        rows = np.unique(term.index, return_index=True)[1]
        between = [
            name
            for name in _factors(regression, source)
            if np.array_equal(source.values(name), source.values(name)[rows][term.index])
        ]
        terms = [index for index, factors in enumerate(source.design.formula.terms) if set(factors) <= set(between)]
        if not _few_levels(source, between):
            continue
        columns = np.isin(regression.owner, [-1, *terms])
        x, weight = regression.x[rows][:, columns], regression.family.null_information(regression)
        # The groups' own means, since the fitted effects are shrunk, and to nothing if their sd is small.
        within = np.linalg.lstsq(regression.x, regression.family.y)[0] * ~columns
        means = np.bincount(term.index, weight * (regression.family.y - regression.x @ within))
        fit = LinearFit(
            x, means / np.bincount(term.index, weight), np.ones(len(rows)), _terms(regression.owner[columns])
        )
        faults = faults_of(fit, {name: Split(source.values(name)[rows]) for name in _few_levels(source, between)})
        if faults.unequal is not None and faults.sds is not None:
            name, levels = faults.unequal.name, source.design.factor_codings[faults.unequal.name].level_names
            where = (
                f"between the {coding.name} of {name} {levels[faults.sds.argmax()]} as of {levels[faults.sds.argmin()]}"
            )
            remedy = (
                f"Give each level its own sd, with (0 + {written((name,))} | {written(coding.by)}) for the intercepts"
            )
            return [doubts.unequal_variances(where, float(faults.sds.max() / faults.sds.min()), remedy)]
    return []


def _few_levels(source: Source, names: Sequence[str]) -> list[str]:
    return [name for name in names if 0 < len(source.design.factor_codings[name].level_names) <= _MOST_CORRELATED]
