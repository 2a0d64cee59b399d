"""Analysis of variance: a selection in which every predictor is a category."""

from dataclasses import replace
from typing import Any

import pandas as pd

from evidence.errors import EvidenceError
from evidence.files import columns
from evidence.formulas.formula import parse
from evidence.formulas.group_terms import split
from evidence.formulas.spellings import respelled
from evidence.regression.coefficient_priors import JZS
from evidence.regression.prior_interface import Prior
from evidence.reporting import doubts
from evidence.selection.model_priors import ModelPrior
from evidence.selection.outcome import Selection
from evidence.selection.select import select

_FEWEST_VALUES, _MOST_DOSES, _UNEVEN = 5, 8, 2


def anova(
    formula: str, data: Any, *, prior: Prior | None = None, model_prior: str | ModelPrior = "uniform", **options: Any
) -> Selection:
    """Weigh the main effects and interactions of a between, within or mixed design, balanced or not.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a * b + (1 + a * b || id)"``. Every column that stands as a predictor is a category, even
        if it holds numbers. Write a covariate as ``I(x)``.
    data : DataFrame or mapping of columns
        One row for each observation.
    prior : a prior from `evidence.priors`, default ``JZS()``
    model_prior : default "uniform"
        As in `select`.
    **options
        Any other option of `select` but ``family``, such as ``always``, ``tol`` and ``rng``.

    Returns
    -------
    Selection
        Its ``inclusion`` has each effect's Bayes factor over all models, and over matched ones.
    """
    if "family" in options:
        raise EvidenceError("anova is Gaussian. For another family, use select.")
    table = columns.as_table(data)
    names = list(table.columns)
    text, groups = split(respelled(formula, table).text, names)
    reserved = [*(name for term in groups for name in term.by), *(options.get(f"{k}_weights") for k in ("freq", "var"))]
    formulas = [parse(text, names, reserved=list(filter(None, reserved))), *(term.effects for term in groups)]
    factors = {name for f in formulas for term in f.terms for name in term if name not in f.expressions}
    for name in sorted(factors):
        count = table[name].nunique()
        if table[name].dtype.kind in "iuf" and (count > columns.MOST_LEVELS or count > max(10, len(table) / 2)):
            raise EvidenceError(
                f"{name!r} has {count} different values, too many for a factor. For a covariate, write I({name})."
            )
    suspect = tuple(
        doubts.many_levels(name, table[name].nunique()) for name in sorted(factors) if _is_measured(table[name])
    )
    table = table.assign(**{name: table[name].astype("category") for name in factors})
    found = select(formula, table, family="gaussian", prior=prior or JZS(), model_prior=model_prior, **options)
    return replace(found, _doubts=(*suspect, *found._doubts), warnings=(*(w for _, w in suspect), *found.warnings))


def _is_measured(column: pd.Series) -> bool:
    """Whether numbers look observed, not assigned: many values that are seen unequally often, or are no mere codes."""
    counts = column.value_counts()
    if column.dtype.kind not in "iuf" or len(counts) < _FEWEST_VALUES:
        return False
    codes = counts.index.min() in (0, 1) and counts.index.max() - counts.index.min() == len(counts) - 1
    return bool(counts.max() >= _UNEVEN * counts.min() or (len(counts) > _MOST_DOSES and not codes))
