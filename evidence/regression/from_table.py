"""From a formula and a table to a regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, one_of
from evidence.regression.families.registry import FAMILIES
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say
from evidence.tables import columns
from evidence.tables.design import Design, complete_rows, inputs_of, refuse_strays
from evidence.tables.formula import parse
from evidence.tables.rows import rows_of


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
    kind = FAMILIES[one_of("family", family, FAMILIES)]
    if not kind.binomial and (success is not None or trials is not None):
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
    response = design.factors.column(formula.response, table)
    y, total, coding = kind.read(formula.response, response, success, None if trials is None else table[trials])
    offset = design.offset(table)
    model = Regression(
        x=design.matrix(table),
        family=kind(y, total, offset),
        prior=kind.default_prior if prior is None else prior,
        names=tuple(design.names),
        owner=design.owner,
        contrast=np.array([index >= 0 and design.codings[index].categorical for index in design.owner], bool),
        rows=rows_of(whole, keep, y, total),
        notes=(
            say.summary(family, f"{formula.response}{coding}", len(y), int(np.sum(~keep)), standardize),
            *say.categories(_levels(design)),
            *[say.NOT_THROUGH_THE_ORIGIN] * (standardize and not formula.intercept),
        ),
    )
    return model, design


def _levels(design: Design) -> dict[str, pd.Index]:
    return {f.name: f.levels for coding in design.codings for f in coding.factors if f.levels is not None}
