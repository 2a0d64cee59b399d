"""Group terms in lme4's syntax, such as ``(1 + x | g)``: reading them, and coding a table's rows."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import columns
from evidence.files.columns import Cached, Table
from evidence.formulas.design import Design, inputs_of
from evidence.formulas.formula import LONGEST_FORMULA, Formula, label, parse, shortened

MOST_TERMS, MOST_EFFECTS, _MOST_CORRELATED = 12, 40, 6  # group terms; the effects of one; and if they are correlated
_TOKEN = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|\|\||[()|~]")
_EXAMPLE = "as in 'y ~ x + (1 + x | g)'"


@dataclass(frozen=True)
class GroupTerm:
    """The `effects` vary between the combinations of the columns `by`."""

    effects: Formula
    by: tuple[str, ...]
    correlated: bool

    @property
    def inputs(self) -> list[str]:
        """The columns of the table that it reads."""
        return [*self.by, *inputs_of(self.effects, with_response=False)]


def split(text: str, names: Sequence[str]) -> tuple[str, tuple[GroupTerm, ...]]:
    """Return a formula without its group terms, and those terms."""
    if not isinstance(text, str) or "|" not in text or len(text) > LONGEST_FORMULA:
        return text, ()
    rest, terms, depth, taken, start, bar = "", list[GroupTerm](), 0, 0, 0, None
    for token in _TOKEN.finditer(text):
        if token[0] == "(" and (depth := depth + 1) == 1:
            start, bar = token.start(), None
        elif token[0] in ("|", "||") and depth == 1:
            bar = token
        elif token[0] == ")" and (depth := depth - 1) == 0 and bar is not None:
            before, after = text[taken:start].rstrip(), text[token.end() :].lstrip()
            if before.endswith(("+", "~")) and "~" in text[:start] and after[:1] in ("", "+", "-"):
                sides = text[: text.index("~")], text[start + 1 : bar.start()], text[bar.end() : token.start()]
                terms += _terms(*sides, bar[0] == "|", names)
                rest, taken = rest + (before[:-1] if before.endswith("+") else before + " 1"), token.end()
        if len(terms) > MOST_TERMS:
            raise EvidenceError(f"The formula has more than {MOST_TERMS} group terms, which is the limit.")
    seen: set[tuple[frozenset[str], frozenset[str]]] = set()
    for term in terms:
        effects = (*term.effects.terms, ()) if term.effects.intercept else term.effects.terms
        for effect in effects:
            if (key := (frozenset(term.by), frozenset(effect))) in seen:
                raise EvidenceError(
                    f"Two group terms give {label(term.by)} the effect {label(effect) or '1'}. A term holds an "
                    "intercept unless it starts with '0 +', as in (1 | g) + (0 + x | g)."
                )
            seen.add(key)
    return rest + text[taken:], tuple(terms)


def _terms(response: str, effects: str, groups: str, correlated: bool, names: Sequence[str]) -> list[GroupTerm]:
    if not effects.strip() or not groups.strip():
        raise EvidenceError(f"A group term needs effects before its '|' and a column after it, {_EXAMPLE}.")
    own, by = parse(f"{response}~ {effects}", names), parse(f"{response}~ 0 + {groups}", names)
    if own.offsets or own.from_dot or not (own.terms or own.intercept):
        raise EvidenceError(f"The group term ({shortened(effects.strip())} | ...) must name its effects, {_EXAMPLE}.")
    plain = [tuple(re.sub(r"^C\(`?(.*?)`?\)$", r"\1", f) if f not in names else f for f in term) for term in by.terms]
    if not plain or by.intercept or by.from_dot or not all(set(term) <= set(names) for term in plain):
        raise EvidenceError(f"The groups {shortened(groups.strip())!r} must be columns, such as g, g:h or g/h.")
    return [GroupTerm(own, term, correlated) for term in plain]


@dataclass(frozen=True, eq=False)
class GroupCoding:
    """A group term as learned from one table. `design` codes its effects, unless there is only an intercept."""

    by: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    design: Design | None
    correlated: bool

    @classmethod
    def fit(
        cls, term: GroupTerm, table: Cached, *, standardize: bool, times: Array | None, plain: bool
    ) -> "GroupCoding":
        """Learn the groups and the coding. The effects are centred only if they then span what lme4's do."""
        design = None
        if term.effects.terms:
            coded = partial(Design.fit, term.effects, table, standardize=standardize, times=times, plain=plain)
            design = coded(centred=term.effects.intercept)
            if design.centring_matters(table):
                design = coded(centred=False)
        found = cls(term.by, tuple(map(tuple, _keys(term.by, table).unique())), design, term.correlated)
        if len(found.levels) < 2:
            raise EvidenceError(f"{found.name!r} has one group in the rows used. Leave the group term out.")
        if len(found.names) > (_MOST_CORRELATED if term.correlated else MOST_EFFECTS):
            raise EvidenceError(
                f"A term gives {found.name!r} {len(found.names)} effects. The limit is {_MOST_CORRELATED}, or "
                f"{MOST_EFFECTS} if you write '||' to leave out their correlations."
            )
        return found

    @property
    def name(self) -> str:
        """The grouping's name."""
        return label(self.by)

    @property
    def names(self) -> list[str]:
        """The name of each effect."""
        if self.design is None:
            return ["Intercept"]
        names = self.design.names[: self.design.formula.intercept]
        for coding in self.design.codings:
            cells = [":".join(cell) for cell in itertools.product(*(factor.raw_labels for factor in coding.factors))]
            has_indicators = (
                coding.categorical and len(cells) == len(coding.names) and not self.design.formula.intercept
            )
            names += cells if has_indicators else coding.names
        return names

    @property
    def which_sd(self) -> Array:
        """Each effect's standard deviation. Without correlations a term's columns share one: no level is special."""
        if self.design is None or self.correlated:
            return np.arange(len(self.names))
        return np.unique(self.design.owner, return_inverse=True)[1]

    @property
    def parameter_names(self) -> list[str]:
        """The standard deviations, and then the correlations."""
        names = self.names
        if self.design is not None and not self.correlated:
            names = [*names[: self.design.formula.intercept], *map(label, self.design.formula.terms)]
        pairs = zip(*np.tril_indices(len(names) * self.correlated, -1), strict=True)
        return [
            *(f"sd({n} | {self.name})" for n in names),
            *(f"cor({names[j]}, {names[i]} | {self.name})" for i, j in pairs),
        ]

    @property
    def units(self) -> Array:
        """What turns each parameter into the data's units: one over the sd of a plain numeric slope's predictor."""
        units = np.ones(len(self.parameter_names))
        for index, coding in enumerate(self.design.codings if self.design else ()):
            if self.design and len(coding.centre) == 1 and not coding.categorical:
                weight = np.prod([factor.weights[0, 0] for factor in coding.factors]) / coding.scale
                units[self.which_sd[self.design.owner == index]] = weight
        return units

    @property
    def signs(self) -> Array:
        """What makes each correlation one with the second of two levels against the first; 1 for an sd."""
        signs = np.ones(len(self.parameter_names), int)
        if self.design is not None and self.correlated:
            own = self.design.signs
            signs[len(own) :] = np.outer(own, own)[np.tril_indices(len(own), -1)]
        return signs

    def matrix(self, table: Table) -> Array:
        """Return the columns that the effects multiply."""
        return np.ones((len(table), 1)) if self.design is None else self.design.matrix(table)

    def index(self, table: Table) -> Array:
        """Return each row's group; -1 if it is new or not given."""
        if not all(name in table.columns for name in self.by):
            return np.full(len(table), -1)
        return pd.MultiIndex.from_tuples(self.levels).get_indexer(_keys(self.by, table))


def _keys(by: tuple[str, ...], table: Table) -> pd.MultiIndex:
    """Spell each row's group, so that 3 and 3.0 are one."""
    parts = []
    for name in by:
        codes, found = pd.factorize(table[name])
        parts.append(np.array([*(str(columns.plain_level(level)) for level in found), None], object)[codes])
    return pd.MultiIndex.from_arrays(parts)
