"""From a table and a formula to a response and a design matrix, for the rows at hand and for new ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import columns
from evidence.files.columns import Cached, Table
from evidence.formulas.coding import INTERCEPT, FactorCoding, TermCoding
from evidence.formulas.formula import Expression, Formula, columns_in, label, missing_column, shortened

MOST_COLUMNS = 2000
_MOST_CELLS = 10**9
_SAME_SPAN = 1e-8  # the share of a column that rounding may leave outside it
_MOST_RAW = 50_000  # products in the data's own units: a term of k centred factors has 2^k


class Factors:
    """Reads the factors of a formula from a table."""

    def __init__(
        self,
        formula: Formula,
        states: dict[str, Any] | None = None,
        refused: frozenset[str] = frozenset(),
        kind: type[Expression] = Expression,
    ) -> None:
        self.states = states or {code: {} for code in formula.expressions}
        self._expressions = {code: kind(code, self.states[code]) for code in formula.expressions}
        self._refused = refused
        self.pooled: set[str] = set()  # expressions whose value in one row depends on the other rows

    def inputs(self, names: Sequence[str]) -> list[str]:
        """Return the columns that the named factors need."""
        for code in self._refused.intersection(names):
            raise EvidenceError(
                f"The saved term {shortened(code)} is more than arithmetic, so it is not run. Fit the model again."
            )
        return list(dict.fromkeys(column for name in names for column in self.columns_behind(name)))

    def columns_behind(self, name: str) -> list[str]:
        """Return the columns that one factor needs; none if it is a saved expression that will not be run."""
        if name in self._refused:
            return []
        return columns_in(name) if name in self._expressions else [name]

    def read(self, name: str, table: Table) -> pd.Series | Array:
        """Return one factor: a column, or a matrix if an expression gives several."""
        if name not in self._expressions:
            return table[name]
        as_is = name.startswith("C(")
        inputs = {c: table[c] if as_is else _for_arithmetic(c, table[c]) for c in self.inputs([name])}
        value = self._expressions[name](inputs)
        try:
            value = np.column_stack(list(value.values())) if isinstance(value, dict) else value
            if np.ndim(value) in (1, 2) and len(value) == len(table):
                if np.ndim(value) == 2:
                    return columns.finite(name, np.asarray(value, float), table.index)
                return pd.Series(value).set_axis(table.index)
        except EvidenceError:
            raise
        except (ArithmeticError, TypeError, ValueError):  # ragged lists, or a matrix of other things than numbers
            pass
        raise EvidenceError(f"{shortened(name)} must give one value for each row of the table.")

    def note_if_pooled(self, name: str, table: Cached, value: pd.Series | Array) -> None:
        """Find out whether a factor, such as ``I(x - x.mean())``, would mean something else on other rows."""
        if name not in self._expressions:
            return
        half = len(table) // 2
        try:
            again, first = np.asarray(self.read(name, table.frame.iloc[half:])), np.asarray(value)[half:]
            same = (
                np.allclose(again, first, rtol=1e-9, atol=0)
                if first.dtype.kind == "f"
                else np.array_equal(again, first)
            )
        except EvidenceError:
            same = False
        self.pooled |= set() if same else {name}

    def column(self, name: str, table: Table) -> pd.Series:
        """Return a factor that must be a single column."""
        value = self.read(name, table)
        if not isinstance(value, pd.Series):
            raise EvidenceError(f"{name} must give a single column.")
        return value


@dataclass(frozen=True, eq=False)
class Design:
    """The coding of a formula's terms, learned from one table."""

    formula: Formula
    factors: Factors
    codings: tuple[TermCoding, ...]

    @classmethod
    def fit(
        cls,
        formula: Formula,
        table: Cached,
        *,
        standardize: bool,
        times: Array | None = None,
        plain: bool = False,
        centred: bool = True,
    ) -> "Design":
        """Learn the coding from a table with no missing values, whose rows were each seen so many `times`.

        `plain` contrasts are neither centred nor rescaled, and nor are products. A design that is not `centred` has
        the columns of R's model matrix, up to their scale and the choice of contrasts.
        """
        factors, values = Factors(formula), {}
        for name in _names(formula):
            value = factors.read(name, table)
            factors.note_if_pooled(name, table, value)
            if isinstance(value, pd.Series):
                is_logical = value.dtype.kind == "b" and not centred
                value = columns.typed(name, value.astype(bool).astype("category") if is_logical else value)
                may_be_constant = not (standardize or formula.intercept or value.dtype == "category")
                if not may_be_constant and (flaw := columns.flaw(name, value, from_dot=False)):
                    raise EvidenceError(f"Column {name!r} {flaw}. Leave it out.")
            values[name] = _for_coding(value)
        for name in formula.offsets:
            factors.note_if_pooled(name, table, factors.read(name, table))
        _refuse_too_large(formula, values, len(table))
        present: set[frozenset[str]] = {frozenset()} if formula.intercept else set()
        if centred:
            present |= set(map(frozenset, formula.terms))
        codings = []
        for term in formula.terms:
            codings.append(TermCoding.fit(term, values, present, standardize, times, plain, centred))
            if not centred:  # a category's indicators add up to the term without it
                categories = [name for name in term if isinstance(values[name], pd.Series)]
                present |= {frozenset(term), *(frozenset(term) - {name} for name in categories)}
        return cls(formula, factors, tuple(codings))

    def centring_matters(self, table: Cached) -> bool:
        """Whether this is another model than that of the raw columns, and not only another prior."""
        terms = set(map(frozenset, self.formula.terms))
        if self.formula.intercept and all(len(t) == 1 or t - {name} in terms for t in terms for name in t):
            return False
        if not any(f.centre.any() or coding.centre.any() for coding in self.codings for f in coding.factors):
            return False
        raw = []
        for coding in self.codings:
            factors = tuple(replace(factor, centre=0 * factor.centre) for factor in coding.factors)
            raw.append(replace(coding, factors=factors, centre=0 * coding.centre))
        ours, theirs = self.matrix(table), replace(self, codings=tuple(raw)).matrix(table)
        left = theirs - ours @ np.linalg.lstsq(ours, theirs)[0]
        return bool(np.any(np.linalg.norm(left, axis=0) > _SAME_SPAN * np.linalg.norm(theirs, axis=0)))

    def with_references(self, references: Mapping[str, int]) -> "Design":
        """Return the design whose named factors have these reference levels. Its columns stay the same."""
        codings = [
            replace(coding, factors=tuple(replace(f, reference=references.get(f.name, 0)) for f in coding.factors))
            for coding in self.codings
        ]
        return replace(self, codings=tuple(codings))

    @cached_property
    def factor_codings(self) -> dict[str, FactorCoding]:
        """Each factor once, as the first term that holds it codes it."""
        found: dict[str, FactorCoding] = {}
        for factor in (factor for coding in self.codings for factor in coding.factors):
            found.setdefault(factor.name, factor)
        return found

    @property
    def signs(self) -> Array:
        """For each column, what makes its coefficient that of the second of two levels against the first."""
        return np.array([1, *(coding.sign for coding in self.codings)])[self.owner + 1]

    @property
    def names(self) -> list[str]:
        """The name of each column of the matrix."""
        names = [name for coding in self.codings for name in coding.names]
        if self.formula.intercept:
            names.insert(0, "(Intercept)" if INTERCEPT in names else INTERCEPT)
        return names

    @cached_property
    def owner(self) -> Array:
        """The term of each column of the matrix, or -1 for the intercept."""
        widths = [int(self.formula.intercept), *(len(coding.centre) for coding in self.codings)]
        return np.repeat(np.arange(-1, len(self.codings)), widths)

    def matrix(self, table: Table) -> Array:
        """Return the design matrix of a table with no missing values."""
        matrix, owner = np.ones((len(table), len(self.owner))), self.owner
        for index, coding in enumerate(self.codings):
            values = {}
            for factor in coding.factors:
                value = self.factors.read(factor.name, table)
                if factor.levels is None and isinstance(value, pd.Series):
                    value = columns.numbers(factor.name, value, "predictor")[:, None]
                values[factor.name] = value
            first = int(np.searchsorted(owner, index))
            matrix[:, first : first + len(coding.centre)] = coding.columns(values)
        return matrix

    def offset(self, table: Table) -> Array | None:
        """Return the sum of the formula's offsets, if it has any."""
        parts = [columns.numbers(o, self.factors.column(o, table), "offset") for o in self.formula.offsets]
        return np.sum(parts, axis=0) if parts else None

    def raw_units(self) -> tuple[list[str], list[str], Array]:
        """Return raw coefficients' names and terms, and the matrix that turns coded coefficients into them."""
        self._require_few_raw()
        owner = self.owner
        rows: dict[frozenset[str], tuple[str, Array]] = {}
        terms: dict[frozenset[str], str] = {}
        if self.formula.intercept:
            rows[frozenset()] = (self.names[0], (owner == -1).astype(float))
        for index, coding in enumerate(self.codings):
            for names, weights in coding.in_raw_units().items():
                key = frozenset(names)
                rows.setdefault(key, (":".join(names) or INTERCEPT, np.zeros(len(owner))))
                rows[key][1][owner == index] += weights
                if len(names) == len(coding.term):
                    terms[key] = label(coding.term)
        matrix = np.array([weights for _, weights in rows.values()]).reshape(len(rows), len(owner))
        return [name for name, _ in rows.values()], [terms.get(key, rows[key][0]) for key in rows], matrix

    def _require_few_raw(self) -> None:
        if sum(coding.n_raw for coding in self.codings) > _MOST_RAW:
            raise EvidenceError(
                f"In the data's own units the interactions expand to more than {_MOST_RAW:,} products. "
                "Use fewer factors in a term."
            )


def inputs_of(formula: Formula, factors: Factors | None = None, *, with_response: bool = True) -> list[str]:
    """Return the columns of the table that a formula reads."""
    response = [formula.response] if with_response else []
    return (factors or Factors(formula)).inputs([*response, *_names(formula), *formula.offsets])


def complete_rows(table: Table, needed: Sequence[str]) -> Array:
    """Mark the rows that have a value in every needed column."""
    keep = np.ones(len(table), bool)
    for name in needed:
        if name not in table.columns:
            raise EvidenceError(missing_column(name, list(table.columns)))
        keep &= ~np.asarray(table[name].array.isna())
    return keep


def refuse_strays(formula: Formula, table: Table) -> None:
    """Name, all at once, the columns that `.` pulled in although they cannot be meant as predictors."""
    found = {}
    for name in (name for name in table.columns if name in formula.from_dot):
        column = table[name]
        present = column.dropna() if column.array.isna().any() else column
        if len(present) < max(len(table) / 2, 1):
            found[name] = f"is empty in {len(table) - len(present)} of {len(table)} rows"
        elif flaw := columns.flaw(name, present, from_dot=True):
            found[name] = flaw
    if found:
        flaws = "; ".join(f"{name!r} {flaw}" for name, flaw in found.items())
        way_out = " ".join(f"- {name}" if name.isidentifier() else f"- `{name}`" for name in found)
        raise EvidenceError(f"Column {flaws}. To leave such columns out, end the formula with: {way_out}")


def _names(formula: Formula) -> list[str]:
    return list(dict.fromkeys(name for term in formula.terms for name in term))


def _for_arithmetic(name: str, column: pd.Series) -> pd.Series:
    if column.dtype.kind == "b" or getattr(column.dtype, "ordered", False):
        return column
    column = columns.typed(name, column)
    return column.astype(column.cat.categories.dtype) if column.dtype == "category" else column


def _for_coding(value: pd.Series | Array) -> pd.Series | Array:
    if isinstance(value, pd.Series) and not isinstance(value.dtype, pd.CategoricalDtype):
        return value.to_numpy()[:, None]
    return value


def _refuse_too_large(formula: Formula, values: dict[str, pd.Series | Array], n_rows: int) -> None:
    width = {n: len(v.cat.categories) if isinstance(v, pd.Series) else v.shape[1] for n, v in values.items()}
    total = sum(math.prod(float(width[name]) for name in term) for term in formula.terms)
    if total > MOST_COLUMNS or total * n_rows > _MOST_CELLS:
        raise EvidenceError(
            f"The formula needs {total:,.0f} columns on {n_rows:,} rows. The limits are {MOST_COLUMNS:,} "
            f"columns and {_MOST_CELLS:,} cells; use fewer terms or levels."
        )
