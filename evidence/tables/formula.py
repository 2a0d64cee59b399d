"""Reading a formula. formulaic does the parsing; columns' names are only ever looked up, never run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, nearest

Term: TypeAlias = tuple[str, ...]

_ONE = "1\N{ZERO WIDTH SPACE}"  # stands in for a column named 1, which would be taken for the intercept
_EXAMPLE = "as in 'y ~ a + b'. Put backticks around a name with spaces or symbols"
# These depend on the order of the rows or single out a level, which would change the evidence.
_REFUSED_FUNCTIONS = ("lag", "hashed", "Q", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")


@dataclass(frozen=True)
class Formula:
    """A response and terms. A term is a tuple of factors; a factor is a column or an expression."""

    response: str
    terms: tuple[Term, ...]
    intercept: bool
    offsets: tuple[str, ...]
    expressions: frozenset[str]  # the factors that are code
    from_dot: frozenset[str]  # the columns that only `.` brought in


def parse(text: str, columns: Sequence[str], *, reserved: Sequence[str] = ()) -> Formula:
    """Parse `text` against the names of a table's columns. `.` leaves out the `reserved` ones."""
    if not isinstance(text, str) or re.sub(r"`[^`]*`", "", text).count("~") != 1:
        raise EvidenceError(f"The formula {text!r} needs one '~', {_EXAMPLE}.")
    # Subtracting a name that is not there is legal algebra, but here it is a misspelling.
    named = _sides(_plus_outside_backticks(text), [])

    written = {_name(f) for side in named for t in side for f in t.factors if _kind(f) == "lookup"}
    for name in sorted(written - set(columns)):
        raise EvidenceError(missing_column(name, columns))

    offset_columns = {c for e in _offsets(text) for c in columns_in(e)}
    available = [_ONE if c == "1" else c for c in columns if c not in {*reserved, *offset_columns}]
    left, right = _sides(text, available)
    if len(left) != 1 or len(left[0].factors) != 1 or _kind(left[0].factors[0]) == "literal":
        raise EvidenceError(f"The formula {text!r} needs one response before '~', {_EXAMPLE}.")
    expressions = {f.expr for t in (*left, *right) for f in t.factors if _kind(f) == "python"}
    intercept, terms, offsets = False, [], []
    for term in right:
        factors = tuple(_name(f) for f in term.factors)
        if any(_kind(f) == "literal" for f in term.factors):
            if factors != ("1",):
                raise EvidenceError(f"The term {':'.join(factors)} holds a number. Write I(2 * x) to scale x.")
            intercept = True
        elif len(factors) == 1 and factors[0] in expressions and factors[0].startswith("offset("):
            offsets.append(factors[0])
        else:
            terms.append(factors)
    response = _name(left[0].factors[0])
    if any(response in term for term in terms):
        raise EvidenceError(f"The response {response!r} is also among the predictors.")
    from_dot = {factor for term in terms for factor in term} - written - expressions
    return Formula(response, tuple(terms), intercept, tuple(offsets), frozenset(expressions), frozenset(from_dot))


def label(term: Term) -> str:
    """Name a term. A colon inside a column's name gets backticks, to tell it from an interaction."""
    return ":".join(f"`{factor}`" if ":" in factor and "`" not in factor else factor for factor in term)


def missing_column(name: str, columns: Sequence[str]) -> str:
    """Return the message for a column that is not in the table."""
    shown = ", ".join(map(repr, columns[:12])) + (", ..." if len(columns) > 12 else "")
    return f"The table has no column {name!r}." + (nearest(name, columns) or f" It has {shown}.")


def columns_in(expression: str) -> list[str]:
    """Return the columns that an expression reads."""
    import formulaic

    # formulaic counts a function that it does not know as a variable.
    called = set(re.findall(r"(\w+)\(", re.sub(r"`[^`]*`", "", expression)))
    return sorted(set(map(str, formulaic.Formula(f"0 + {{{expression}}}").required_variables)) - called)


@dataclass
class Expression:
    """A factor such as ``log(x)``. It keeps what ``poly`` or ``bs`` learned, for use on new rows."""

    code: str
    state: dict[str, Any] = field(default_factory=dict)

    def __call__(self, columns: Mapping[str, pd.Series]) -> Any:
        """Evaluate on the given columns."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        functions = {name: f for name, f in TRANSFORMS.items() if name not in _REFUSED_FUNCTIONS}
        functions |= {"C": _as_category, "offset": lambda x: x, "sqrt": np.sqrt, "log1p": np.log1p}
        try:
            with np.errstate(all="ignore"):  # the caller reports values that are not finite, with their row
                value = stateful_eval(self.code, {**functions, **columns}, None, self.state, None)
        except Exception as error:
            raise EvidenceError(f"Could not compute {self.code}: {_first_line(error)}.") from error
        return getattr(value, "__wrapped__", value)


def _as_category(values: pd.Series) -> pd.Series:
    return pd.Series(values).astype("category")


def _sides(text: str, available: list[str]) -> tuple[list[Any], list[Any]]:
    import formulaic

    context = {"__formulaic_variables_available__": available}
    try:
        parsed: Any = formulaic.Formula.from_spec(text.replace("`1`", f"`{_ONE}`"), context=context)
        sides = list(parsed.lhs), list(parsed.rhs)
    except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
        cause = "it has no response" if isinstance(error, AttributeError) else _first_line(error)
        raise EvidenceError(f"Could not read the formula: {cause}. Write it {_EXAMPLE}.") from error
    if not all(hasattr(term, "factors") for side in sides for term in side):
        raise EvidenceError("Formulas with '|', such as random effects, are not supported.")
    return sides


def _plus_outside_backticks(text: str) -> str:
    return re.sub(r"`[^`]*`|-", lambda match: "+" if match[0] == "-" else match[0], text)


def _offsets(text: str) -> list[str]:
    factors = (f for term in _sides(text, [])[1] for f in term.factors)
    return [f.expr for f in factors if _kind(f) == "python" and f.expr.startswith("offset(")]


def _kind(factor: Any) -> str:
    return str(factor.eval_method.value)


def _name(factor: Any) -> str:
    return "1" if factor.expr == _ONE else str(factor.expr)


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
