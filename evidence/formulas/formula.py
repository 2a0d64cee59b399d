"""Reading a formula. formulaic does the parsing; columns' names are only ever looked up, never run."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, nearest
from evidence.formulas import growth

Term: TypeAlias = tuple[str, ...]

LONGEST_FORMULA = 250_000  # characters: a hundred and more for each column of a design
_LONGEST_SHOWN = 200

_ALIAS = re.compile(r"\b_column((?:[0-9a-f]{2})*)_\b")
_CALL = re.compile(r"[\w.]+\(.*\)", re.DOTALL)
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
        raise EvidenceError(f"The formula {shortened(repr(text))} needs one '~', {_EXAMPLE}.")
    bare = _sides(text, [])
    # Subtracting a name that is not there is legal algebra, but here it is a misspelling.
    named = _sides(_plus_outside_backticks(text), []) if "-" in text else bare

    written = {_name(f) for side in named for t in side for f in t.factors if _kind(f) == "lookup"}
    for name in sorted(written - set(columns)):
        raise EvidenceError(missing_column(name, columns))

    offset_columns = {c for e in _offsets(bare[1]) for c in columns_in(e)}
    # A keyword can stand bare in a sum, so it keeps its own spelling unless it is written with backticks.
    spelled = {c: c if c in written and f"`{c}`" not in text else _alias(c) for c in columns}
    reserved = [
        *reserved,
        *offset_columns,
        *(c for f in bare[0] for part in f.factors if _kind(part) == "python" for c in columns_in(_name(part))),
    ]
    available = [spelled[c] for c in columns if c not in reserved]
    left, right = _sides(text, available) if "." in text else bare
    if len(left) != 1 or len(left[0].factors) != 1 or _kind(left[0].factors[0]) == "literal":
        raise EvidenceError(f"The formula {shortened(repr(text))} needs one response before '~', {_EXAMPLE}.")
    expressions = {_name(f) for t in (*left, *right) for f in t.factors if _kind(f) == "python"}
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


def written(term: Term) -> str:
    """Spell a term as a formula needs it."""
    return ":".join(name if name.isidentifier() or _CALL.fullmatch(name) else f"`{name}`" for name in term)


def missing_column(name: str, columns: Sequence[str]) -> str:
    """Return the message for a column that is not in the table."""
    shown = ", ".join(map(repr, columns[:12])) + (", ..." if len(columns) > 12 else "")
    return f"The table has no column {shortened(repr(name))}." + (nearest(name, columns) or f" It has {shown}.")


def shortened(text: str) -> str:
    """Return a formula or a transform as part of one line."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_LONGEST_SHOWN])
    return shown + "..." if len(text) > _LONGEST_SHOWN else shown


def depends_on_all_rows(code: str) -> EvidenceError:
    """Return the refusal to predict with a transform whose value in one row depends on the others."""
    return EvidenceError(
        f"{shortened(code)} depends on all rows at once, so it cannot predict. Use center() or scale()."
    )


def syntax_of(expression: str) -> ast.Expression:
    """Return an expression's syntax tree, with each column under its code. It is shared, so leave it as it is."""
    return _compiled(expression)[2]


def columns_in(expression: str) -> list[str]:
    """Return the columns that an expression reads."""
    return list(_compiled(expression)[1])


def terms_in(text: str) -> list[Term]:
    """Return the terms of a right-hand side as `parse` would spell them; none if it cannot be read."""
    try:
        return [tuple(map(_name, term.factors)) for term in _sides(f"y ~ 0 + {text}", [])[1]]
    except EvidenceError:
        return []


def position_of(name: str, terms: Sequence[Term]) -> int | None:
    """Find the term that a user names, in whatever order its factors are written."""
    labels = list(map(label, terms))
    if name in labels:
        return labels.index(name)
    spelled = [set(term) for term in terms_in(name)]
    return next((index for index, term in enumerate(terms) if term == (name,) or [set(term)] == spelled), None)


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
        functions |= {"C": as_category, "offset": lambda x: x, "sqrt": np.sqrt, "log1p": np.log1p, "abs": np.abs}
        functions |= {name: growth.bounded(name, functions[name]) for name in growth.PARAMETERS if name in functions}
        with self._computing():
            growth.require_modest_constants(syntax_of(self.code))
            named = {code_of(name): column for name, column in columns.items()}
            value = stateful_eval(_compiled(self.code)[0], functions | named, None, self.state, None)
        return getattr(value, "__wrapped__", value)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # the caller reports values that are not finite, with their row
                yield
        except Exception as error:
            raise EvidenceError(f"Could not compute {shortened(self.code)}: {_first_line(error)}.") from error


def as_category(values: pd.Series) -> pd.Series:
    """Do what ``C()`` does in a formula."""
    return pd.Series(values).astype("category")


def _sides(text: str, available: list[str]) -> tuple[list[Any], list[Any]]:
    import formulaic

    from evidence.formulas.expansion import bounded_parser

    if len(text) > LONGEST_FORMULA:
        raise EvidenceError(f"The formula has {len(text):,} characters; the limit is {LONGEST_FORMULA:,}.")
    context = {"__formulaic_variables_available__": available}
    try:
        parsed: Any = formulaic.Formula.from_spec(_with_aliases(text), parser=bounded_parser(), context=context)
        sides = list(parsed.lhs), list(parsed.rhs)
    except EvidenceError:
        raise
    except Exception as error:  # beside its own, formulaic lets through whatever an odd formula provokes
        cause = "it has no response" if isinstance(error, AttributeError) else _first_line(error)
        raise EvidenceError(f"Could not read the formula: {cause}. Write it {_EXAMPLE}.") from error
    if not all(hasattr(term, "factors") for side in sides for term in side):
        raise EvidenceError("A group term stands in brackets of its own and is added, as in 'y ~ x + (1 | g)'.")
    return sides


def _plus_outside_backticks(text: str) -> str:
    return re.sub(r"`[^`]*`|-", lambda match: "+" if match[0] == "-" else match[0], text)


def _offsets(terms: list[Any]) -> list[str]:
    factors = (f for term in terms for f in term.factors)
    return [_name(f) for f in factors if _kind(f) == "python" and f.expr.startswith("offset(")]


def _kind(factor: Any) -> str:
    return str(factor.eval_method.value)


def _name(factor: Any) -> str:
    if _kind(factor) == "python":
        return _ALIAS.sub(lambda match: f"`{_unalias(match[0])}`", factor.expr)
    return _unalias(factor.expr)


def code_of(name: str) -> str:
    """Return a harmless identifier that spells out a column's name."""
    return f"_column{name.encode(errors='surrogatepass').hex()}_"


def _alias(name: str) -> str:
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name) and not _ALIAS.search(name)
    return name if plain else code_of(name)


def _unalias(word: str) -> str:
    match = _ALIAS.fullmatch(word)
    try:
        return bytes.fromhex(match[1]).decode(errors="surrogatepass") if match else word
    except UnicodeDecodeError:  # it only looks like one of ours
        return word


def _with_aliases(text: str) -> str:
    """Hide odd names from the parser, which would take a column named 1 for the intercept, for one."""
    return re.sub(r"`([^`]*)`", lambda match: _alias(match[1]), text)


@lru_cache(maxsize=256)
def _compiled(expression: str) -> tuple[str, tuple[str, ...], ast.Expression]:
    """Return an expression with each column under its code, so that none can shadow a function; and the columns."""
    try:
        tree = ast.parse(_with_aliases(expression).strip(), mode="eval")
        columns = _encode_columns(tree)
        return ast.unparse(tree), columns, tree
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else _first_line(error)
        raise EvidenceError(f"Could not read {shortened(expression)}: {cause}.") from error


def _encode_columns(tree: ast.Expression) -> tuple[str, ...]:
    nodes = list(ast.walk(tree))
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [
        n
        for n in nodes
        if isinstance(n, ast.Name) and id(n) not in functions and n.id not in ("np", "int", "float", "str")
    ]
    columns = tuple(dict.fromkeys(_unalias(node.id) for node in names))
    for node in names:
        node.id = code_of(_unalias(node.id))
    return columns


def _first_line(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    return shortened((str(error).splitlines() or [type(error).__name__])[0].rstrip("."))
