"""From a formula and a table to a regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError, one_of
from evidence.regression.coefficient_priors import Prior
from evidence.regression.families.family import FAMILIES
from evidence.regression.linear_model import FAMILY_NAMES, Regression, default_prior
from evidence.tables import columns
from evidence.tables.design import Design, complete_rows, inputs_of, refuse_strays
from evidence.tables.formula import parse
from evidence.tables.rows import rows_of

_NOT_THROUGH_THE_ORIGIN = "The predictors are centred. For a fit through the origin, use standardize=False."


def regression(
    text: str,
    data: Any,
    *,
    family: str,
    prior: Prior | None,
    standardize: bool,
    success: Any,
    trials: str | None,
    alongside: Sequence[str] = (),
) -> tuple[Regression, Design]:
    """Build the model on the rows that are complete for `text` and for the formulas `alongside` it."""
    one_of("family", family, FAMILY_NAMES)
    if family not in ("logistic", "probit") and (success is not None or trials is not None):
        raise EvidenceError(f"success and trials apply to the logistic and probit families, not to {family!r}.")
    if trials is not None and not isinstance(trials, str):
        raise EvidenceError("trials must be the name of a column.")
    whole = columns.Cached(columns.as_table(data))
    reserved = [] if trials is None else [trials]
    formula, *others = (parse(f, list(whole.columns), reserved=reserved) for f in (text, *alongside))
    refuse_strays(formula, whole)
    keep = np.all([complete_rows(whole, inputs_of(f) + reserved) for f in (formula, *others)], axis=0)
    if keep.sum() < 2:
        raise EvidenceError(f"Only {keep.sum()} of the table's {len(keep)} rows have a value in every column used.")
    needed = list(dict.fromkeys(inputs_of(formula) + reserved))
    table = whole if keep.all() else columns.Cached(whole.frame.loc[keep, needed])
    design = Design.fit(formula, table, standardize=standardize)
    y, total, coding = _response(
        formula.response,
        design.factors.column(formula.response, table),
        family,
        success,
        None if trials is None else table[trials],
    )
    offset = design.offset(table)
    dropped = f", {np.sum(~keep)} dropped for missing values" if not keep.all() else ""
    model = Regression(
        x=design.matrix(table),
        y=y - offset if family == "gaussian" and offset is not None else y,
        family=None if family == "gaussian" else FAMILIES[family](y, total, offset),
        prior=default_prior(family) if prior is None else prior,
        names=tuple(design.names),
        owner=design.owner,
        contrast=np.array([index >= 0 and design.codings[index].categorical for index in design.owner], bool),
        rows=rows_of(whole, keep, y, total),
        notes=(
            f"{family.capitalize()} regression of {formula.response}{coding}; {len(y)} rows used{dropped}; "
            f"predictors {'standardised' if standardize else 'in their own units'}.",
            *_category_notes(design),
            *[_NOT_THROUGH_THE_ORIGIN] * (standardize and not formula.intercept),
        ),
    )
    return model, design


def _response(
    name: str, column: pd.Series, family: str, success: Any, trials: pd.Series | None
) -> tuple[Array, Array | None, str]:
    if family == "gaussian":
        return columns.numbers(name, column, "response"), None, ""
    if family == "poisson":
        return columns.counts(name, column, "response"), None, ""
    if trials is None:
        y, level = columns.binary(name, column, success)
        return y, None, f" (success is {level})"
    if success is not None:
        raise EvidenceError("With trials, the response counts the successes, so success does not apply.")
    y, total = (
        columns.counts(name, column, "response"),
        columns.counts(str(trials.name), trials, "trials column"),
    )
    for row in np.flatnonzero(y > total):
        raise EvidenceError(
            f"{name!r} is {y[row]:g} in row {column.index[row]}, more than {trials.name!r}, {total[row]:g}."
        )
    return y, total, f" (successes out of {trials.name})"


def _category_notes(design: Design) -> list[str]:
    """Say what was taken as a category: a column of dates or of mistyped numbers shows here."""
    levels = {f.name: f.levels for coding in design.codings for f in coding.factors if f.levels is not None}
    notes = ["Categories (levels): " + ", ".join(f"{name} ({len(found)})" for name, found in levels.items()) + "."]
    for name, found in levels.items():
        alike = found[found.astype(str).str.strip().str.casefold().duplicated(keep=False)]
        if len(alike):
            notes.append(
                f"Check {name!r}: its levels {list(alike[:6])} differ only in case or spaces, and count as distinct."
            )
    return notes if levels else []
