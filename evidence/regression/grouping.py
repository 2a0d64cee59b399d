"""From a table's group terms to a regression's, with the checks and the notes that they need."""

import re
from collections.abc import Sequence

import numpy as np

from evidence.errors import EvidenceError
from evidence.files.columns import Cached
from evidence.formulas.design import Design
from evidence.formulas.formula import written
from evidence.formulas.group_terms import GroupCoding
from evidence.regression.coefficient_priors import Normal
from evidence.regression.families.family import Family, TakesGroups
from evidence.regression.groups import Groups, Term
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say

_LIKE_A_UNIT = re.compile(
    r"(?i:(.*[\W_])?(id|subj|subject|participant|patient|person|respondent)([\W_]?(id|no|nr))?)|.*[a-z]I[Dd]"
)
_FEWEST_UNITS, _MOST_NOTES = 4, 10


def groups_of(
    codings: Sequence[GroupCoding], table: Cached, family: Family, prior: Prior, group_prior: Prior | None
) -> tuple[Groups, list[str]]:
    """Return the group terms as arrays, and the notes on them."""
    if not codings:
        return Groups(), []
    gaussian = family.gaussian
    if not (gaussian or isinstance(family, TakesGroups)):
        raise EvidenceError(f"The {family.name} family takes no group terms. Write the model in PyMC or Bambi.")
    stated = group_prior or (isinstance(prior, Prior) and prior._for_groups()) or Normal(scale=1)
    if not isinstance(stated, Prior) or (folded := stated._folded()) is None:
        raise EvidenceError(f"group_prior must be Normal with mean 0, StudentT, Cauchy or JZS, not {stated!r}.")
    terms = tuple(
        Term(c.index(table), c.matrix(table), c.which_sd, c.correlated, tuple(c.parameter_names)) for c in codings
    )
    for coding, term in zip(codings, terms, strict=True):
        if gaussian and term.n_groups >= family.response.times.sum():
            raise EvidenceError(
                f"Each group of {coding.name!r} has one row, so its effects cannot be told from the residual. Leave "
                "that group term out."
            )
    sizes = {coding.name: len(coding.levels) for coding in codings}
    correlated = any(term.n_sds < len(term.names) for term in terms)
    notes = [say.groups(sizes, stated, stated._for_groups() is None, gaussian, correlated)]
    for coding in codings:
        notes += _unlike_lme4(coding) + (_taken_as_numbers(coding.design, table) if coding.design else [])
    return Groups(terms, folded), notes


def _unlike_lme4(coding: GroupCoding) -> list[str]:
    """Say where '||' makes another model here. Effects that are independent in one coding are not in another."""
    if coding.correlated or coding.design is None:
        return []
    terms, group = coding.design.codings, written(coding.by)
    centred = [term for term in terms if any(f.levels is None and f.centre.any() for f in term.factors)]
    notes = [say.independent_at_the_mean(written(centred[0].term), group)] if centred else []
    return notes + [say.one_sd_for_all_levels(written(term.term), group) for term in terms if term.categorical][:1]


def _taken_as_numbers(design: Design, table: Cached) -> list[str]:
    """Point out numerals in text, and a logical where R would give each of its values a column."""
    present = {*map(frozenset, design.formula.terms), *([frozenset()] if design.formula.intercept else [])}
    notes = {}
    for coding in design.codings:
        for name in (f.name for f in coding.factors if f.levels is None and f.name in table.columns):
            if table[name].dtype.kind in "OUS" and isinstance(table[name].iloc[0], str):
                notes[name] = say.numerals(name)
            elif table[name].dtype.kind == "b" and frozenset(coding.term) - {name} not in present:
                notes[name] = say.logical_as_a_number(written((name,)), written(coding.term))
    return list(notes.values())[:_MOST_NOTES]


def design_notes(design: Design, table: Cached, grouped_by: Sequence[str]) -> list[str]:
    """Point out what may not be meant: numerals or a unit of repeated measures as a slope, and empty cells."""
    notes = _taken_as_numbers(design, table)
    for coding in design.codings:
        name = coding.term[0]
        alone = len(coding.term) == 1 and name in table.columns and name not in grouped_by
        if alone and _LIKE_A_UNIT.fullmatch(name) and _FEWEST_UNITS <= table[name].nunique() <= len(table) / 2:
            notes.append(say.like_a_unit(name, coding.categorical))
        if len(coding.term) > 1 and all(factor.levels is not None for factor in coding.factors):
            codes = [design.factors.column(f.name, table).factorize()[0] for f in coding.factors]
            cells = int(np.prod([code.max() + 1.0 for code in codes]))
            if empty := cells - np.unique(codes, axis=1).shape[1]:
                notes.append(say.empty_cells(":".join(coding.term), empty, cells))
    return notes
