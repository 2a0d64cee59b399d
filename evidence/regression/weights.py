"""Reading the weights of rows."""

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import columns
from evidence.files.columns import Table
from evidence.formulas.design import Factors, complete_rows, inputs_of
from evidence.formulas.formula import Formula, columns_in

_MOST_OBSERVATIONS = 1e10  # past this, rounding in the log likelihood nears the default tolerance


def frequencies(name: str, column: pd.Series) -> Array:
    """Return how many times each row was seen."""
    values = columns.numbers(name, column, "column of frequencies")
    for row in np.flatnonzero((values < 0) | (values != np.round(values))):
        raise EvidenceError(
            f"The frequency {name!r} is {values[row]:g} in row {column.index[row]}, but must count copies of the row. "
            "Survey weights give no likelihood, and so no evidence."
        )
    if values.sum() > _MOST_OBSERVATIONS:
        raise EvidenceError(f"The frequencies {name!r} add up to over {_MOST_OBSERVATIONS:,.0f}, which is the limit.")
    return values


def computed(code: str, table: Table) -> pd.Series:
    """Return an expression of the columns, as a formula would compute it. Rows that lack one of them get NaN."""
    formula = Formula(code, (), True, (), frozenset([code]), frozenset())
    keep = complete_rows(table, inputs_of(formula))
    frame = table.frame if isinstance(table, columns.Cached) else table
    values = Factors(formula).column(code, frame.loc[keep, inputs_of(formula)])
    return values.set_axis(np.flatnonzero(keep)).reindex(range(len(keep))).set_axis(frame.index)


def with_variance_weights(table: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """Return the table with a column of that name, if it is an expression and no column yet."""
    if name is None or name in table.columns or set("(*/").isdisjoint(name):
        return table
    values = computed(name, table)
    for row in table.index[values.isna().to_numpy() & complete_rows(table, columns_in(name))]:
        raise EvidenceError(f"var_weights gives no weight for row {row}.")
    return table.assign(**{name: values})


def precisions(name: str, column: pd.Series) -> Array:
    """Return each row's variance weight."""
    values = columns.numbers(name, column, "column of variance weights")
    for row in np.flatnonzero(values <= 0):
        raise EvidenceError(
            f"The variance weight {name!r} is {values[row]:g} in row {column.index[row]}. It must be above zero."
        )
    return values
