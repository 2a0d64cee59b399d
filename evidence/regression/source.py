"""The table and the formula behind a regression's arrays. Its checks and its report speak in their terms."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.files import columns
from evidence.files.columns import Cached
from evidence.formulas.design import Design
from evidence.formulas.formula import label
from evidence.formulas.group_terms import GroupCoding


@dataclass(frozen=True, eq=False)
class Source:
    """`table` holds the rows that are used."""

    design: Design
    groups: tuple[GroupCoding, ...]
    table: Cached
    times: Array  # how often each was seen
    fixed_part: str  # the formula without its group terms
    var_weights: str | None  # as a factor of an expression
    n_dropped: int
    dropped: str  # the sentence on the rows that were dropped, if they are many
    standardized: bool
    _values: dict[str, Array] = field(default_factory=dict)

    @property
    def labels(self) -> list[str]:
        """The names of the terms."""
        return [label(term) for term in self.design.formula.terms]

    def values(self, name: str) -> Array:
        """Return a factor in every row: a category's codes, or a number's columns."""
        if name not in self._values:
            value, factor = self.design.factors.read(name, self.table), self.design.factor_codings[name]
            if factor.levels is not None:
                value = factor.codes(value)
            elif isinstance(value, pd.Series):
                value = columns.numbers(name, value, "predictor")[:, None]
            self._values[name] = np.asarray(value)
        return self._values[name]

    def column_of(self, name: str) -> str | None:
        """Return the one column of the table that a factor is computed from, if there is just one."""
        inputs = self.design.factors.columns_behind(name)
        return inputs[0] if len(inputs) == 1 else None
