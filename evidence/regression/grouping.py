"""From a table's group terms to a regression's, with the checks and the notes that they need."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError
from evidence.files.columns import Cached
from evidence.formulas.design import Design
from evidence.formulas.group_terms import GroupCoding
from evidence.regression.coefficient_priors import Normal
from evidence.regression.families.family import Family, TakesGroups
from evidence.regression.groups import Groups, Term
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say

_LIKE_A_UNIT = re.compile(
    r"(?i:(.*[\W_])?(id|subj|subject|participant|patient|person|respondent)([\W_]?(id|no|nr))?)|.*[a-z]I[Dd]"
)
_FEWEST_UNITS = 4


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
    return Groups(terms, folded), notes + [note for coding in codings for note in _unlike_lme4(coding)]


def _unlike_lme4(coding: GroupCoding) -> list[str]:
    """Say where '||' makes another model here. Effects that are independent in one coding are not in another."""
    if coding.correlated or coding.design is None:
        return []
    factors = {factor.name: factor for term in coding.design.codings for factor in term.factors}.values()
    centred = [factor.name for factor in factors if factor.levels is None and factor.centre.any()]
    categories = [factor.name for factor in factors if factor.levels is not None]
    notes = [say.independent_at_the_mean(centred[0], coding.name)] if centred else []
    return [*notes, say.one_sd_for_all_levels(categories[0], coding.name)] if categories else notes


def design_notes(design: Design, table: Cached, grouped_by: Sequence[str]) -> list[str]:
    """Point out what may not be meant: numerals or a unit of repeated measures as a slope, and empty cells."""
    slopes = dict.fromkeys(f.name for coding in design.codings for f in coding.factors if f.levels is None)
    notes = [say.numerals(name) for name in slopes if name in table.columns and _holds_text(table[name])]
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


def _holds_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OUS" and isinstance(column.iloc[0], str)
