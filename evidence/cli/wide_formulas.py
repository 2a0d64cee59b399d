"""What formulas ask of a wide table before it is reshaped: the response's name, and the person's."""

import itertools
import re
from collections.abc import Sequence

import pandas as pd

from evidence.errors import EvidenceError
from evidence.formulas.formula import missing_column, parse, written
from evidence.formulas.group_terms import split
from evidence.formulas.spellings import respelled

# The parser refuses a name that is no column, so these find the names that are yet to become columns.
_NAME = re.compile(r"""`([^`]*+)`|'[^']*+'|"[^"]*+"|(?<![\w.])([^\W\d][\w.]*+)(?!\s*+(?:\(|=(?!=)))""")
_LEFT = re.compile(r"((?:`[^`]*+`|[^`~])*+)~")
_GROUPS = re.compile(r"`[^`]*+`|\|((?:`[^`]*+`|\([^()]*+\)|[^`()|])++)\)")


def response(formulas: Sequence[str], others: list[str], factors: list[str]) -> str:
    """Return the name for the measurements: the one on the left of each formula that is no other column's."""
    found = set()
    for formula in formulas:
        left = _LEFT.match(formula)
        new = [name for name in _names(left[1] if left else "") if name not in (*others, *factors)]
        if len(new) != 1:
            raise EvidenceError(
                "With --within, the left of a formula gives the measurements one new name, which no other column or "
                f"factor has, as in 'score ~ {written((factors[0],))} + ...'."
            )
        found.add(new[0])
    if len(found) > 1:
        raise EvidenceError(f"The formulas must give the measurements one name, not {sorted(found)}.")
    return found.pop()


def new_person(
    formulas: Sequence[str], others: pd.DataFrame, factors: list[str], response: str, measures: list[str]
) -> str | None:
    """Return the name under which to number the rows, if there is one. Refuse a formula that lacks the person."""
    known = [*others.columns, *factors, response]
    groups = [name for formula in formulas for text in _GROUPS.findall(formula) for name in _names(text)]
    new = [name for name in dict.fromkeys(groups) if name not in known]
    for name in set(new) & set(measures):
        raise EvidenceError(f"{name!r} is among the repeated measures, so it cannot name a group.")
    if len(new) > 1:
        raise EvidenceError(f"The table lacks the groups {new[0]!r} and {new[1]!r}. Only the person's can be made.")
    columns = pd.DataFrame(columns=[*known, *new])
    for formula in formulas:
        fixed, terms = split(respelled(formula, columns).text, [*known, *new])
        parse(fixed, [*known, *new])  # so that a slip is named as one, and not repeated in our advice
        between = [term.by for term in terms if set(term.by) <= {*others.columns, *new}]
        own = [by for by in between if not set(by) & set(new)]
        if any(_tells_rows_apart(others, by) for by in own):
            if new:  # the person is there already, so this is a misspelling
                raise EvidenceError(missing_column(new[0], list(others.columns)))
        elif len(own) == len(between):
            raise _lacks_the_person(formula, others, factors, own, new[0] if new else _free_name(others, known))
    return new[0] if new else None


def _names(text: str) -> list[str]:
    return list(dict.fromkeys(quoted or bare for quoted, bare in _NAME.findall(text) if quoted or bare))


def _tells_rows_apart(table: pd.DataFrame, by: Sequence[str]) -> bool:
    given = table[list(by)].dropna()
    return len(given) > 0 and not given.duplicated().any()


def _free_name(others: pd.DataFrame, known: list[str]) -> str:
    """Return a name that a group term for the person can use."""
    names = itertools.chain(("id", "person"), (f"person{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in known or (name in others and _tells_rows_apart(others, [name])))


def _lacks_the_person(
    formula: str, others: pd.DataFrame, factors: list[str], groupings: list[tuple[str, ...]], person: str
) -> EvidenceError:
    # With one row for each person and cell, the highest interaction is the residual.
    slopes = [written(term) for size in range(1, len(factors)) for term in itertools.combinations(factors, size)]
    term = f"({' + '.join(['1', *slopes])} {'||' if slopes else '|'} {written((person,))})"
    shared = ""
    for by in groupings[:1]:
        given = others[list(by)].dropna()
        for row in given.index[given.duplicated()][:1]:
            shared = f" {written(by)} is not the person, since row {row} repeats an earlier row's."
    return EvidenceError(
        f"One person's measurements are not independent, so the formula needs a group term for the person.{shared} "
        f'Use "{formula.strip()} + {term}"'
    )
