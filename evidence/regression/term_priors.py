"""Priors that single terms have to themselves, stated in the data's units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError, nearest
from evidence.files.columns import Table
from evidence.formulas.coding import INTERCEPT, FactorCoding, TermCoding
from evidence.formulas.design import Design, Factors, inputs_of
from evidence.formulas.formula import label, parse, position_of, terms_in
from evidence.formulas.spellings import respelled
from evidence.regression.block_prior import CoefficientPrior
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say

_EXAMPLE = "as in {'arm': ev.priors.Normal(-0.5, 0.15)}"


@dataclass(frozen=True, eq=False)
class TermPrior:
    """A normal or Student t prior on one term's effects."""

    term: int
    mean: float
    scale: float
    dof: float
    units: Array  # for each of the term's columns, the effect that a coefficient of one stands for
    words: str  # the prior and what it is on

    def rescaled(self, factor: float) -> "TermPrior":
        """Return the prior `factor` times as wide, about the same mean."""
        return replace(self, scale=self.scale * factor)


def applied(priors: Sequence[TermPrior], shared: CoefficientPrior, owner: Array) -> CoefficientPrior:
    """Return the `shared` prior with a block for each of these terms. `owner` is the term of each coefficient."""
    mean, precision, block, dof = (part.copy() for part in (shared.mean, shared.precision, shared.block, shared.dof))
    for prior in priors:
        own = np.flatnonzero(owner == prior.term)
        units = np.repeat(prior.units, len(own) // len(prior.units))
        precision[own], precision[:, own] = 0.0, 0.0
        precision[own, own] = (units / prior.scale) ** 2
        mean[own], block[own], dof[own] = prior.mean / units, block.max() + 1, prior.dof
    return CoefficientPrior(mean, precision, block, dof)


def read_term_priors(
    stated: Any, design: Design, table: Table, many_classes: bool
) -> tuple[tuple[TermPrior, ...], list[str]]:
    """Check a user's `term_priors`. Also return the notes on those that name a term which the model lacks."""
    if stated is None:
        return (), []
    if not isinstance(stated, Mapping) or not all(isinstance(name, str) for name in stated):
        raise EvidenceError(f"term_priors must map the names of terms to priors, {_EXAMPLE}.")
    found: dict[int, TermPrior] = {}
    notes = []
    for name, prior in stated.items():
        if not isinstance(prior, Prior) or (shape := prior._for_a_term()) is None:
            raise EvidenceError(f"The prior of {name!r} must be Normal, StudentT or Cauchy, {_EXAMPLE}, not {prior!r}.")
        index = _position(name, design, table)
        if index is None:
            notes.append(say.term_prior_unused(name))
            continue
        if index in found:
            raise EvidenceError(f"term_priors names the term {name!r} twice.")
        coding = design.codings[index]
        if shape[0] and (many_classes or any(_is_contrasted(f) and len(f.centre) > 2 for f in coding.factors)):
            raise EvidenceError(
                f"The prior of {name!r} must have mean 0: with more than two levels or classes, no difference is "
                "special. For one difference, make a column of 0 and 1 and give that the prior."
            )
        units = units_of(coding)
        if not np.all(np.abs(np.log(np.abs(units) / shape[1])) < 100):
            raise EvidenceError(f"The scale of {prior} is out of all proportion to the units of {name!r}.")
        found[index] = TermPrior(index, *shape, units, f"{prior} on {_subject(coding)}")
    return tuple(found[index] for index in sorted(found)), notes


def units_of(coding: TermCoding) -> Array:
    """Return, for each of a term's columns, the effect in the data's units that a coefficient of one stands for."""
    return reduce(np.kron, map(_units, coding.factors)) / coding.scale


def _position(name: str, design: Design, table: Table) -> int | None:
    """Find a term. One that this model merely leaves out is no error, so that rival models can share their priors."""
    terms, spelled = design.formula.terms, respelled(name, table).text
    for spelling in (name, spelled):
        if (index := position_of(spelling, terms)) is not None:
            return index
    if name in (INTERCEPT, "1", "(Intercept)"):
        raise EvidenceError("term_priors is for terms. The intercept takes its prior from prior=.")
    labels = list(map(label, terms))
    wrong = f"term_priors names {name!r}, which is no term of the formula."
    if name not in table.columns and len(terms_in(spelled)) != 1:
        raise EvidenceError(wrong + nearest(name, labels))
    try:
        wanted = [name] if name in table.columns else inputs_of(parse(f"I(0) ~ {spelled}", list(table.columns)))
    except EvidenceError:
        wanted = [name]
    if not set(wanted) <= set(table.columns):
        raise EvidenceError(wrong + nearest(name, labels))
    for term in terms:
        if set(Factors(design.formula).inputs(term)) == set(wanted):
            raise EvidenceError(f"{wrong} Did you mean {label(term)!r}?")
    return None


def _is_contrasted(factor: FactorCoding) -> bool:
    return factor.levels is not None and factor.weights.shape[1] < len(factor.levels)


def _units(factor: FactorCoding) -> Array:
    """Return what each coded column's coefficient is worth: per unit, per level, or between two levels."""
    if not _is_contrasted(factor):
        return np.diag(factor.weights)
    if len(factor.centre) == 2:
        return factor.weights[1 - factor.reference] - factor.weights[factor.reference]
    return np.full(factor.weights.shape[1], math.sqrt(2))


def _subject(coding: TermCoding) -> str:
    parts = []
    for factor in coding.factors:
        if factor.levels is None:
            parts.append("per unit" if len(coding.factors) == 1 else f"per unit of {factor.name}")
        elif not _is_contrasted(factor):
            parts.append("each level")
        elif len(factor.levels) == 2:
            names = factor.level_names
            parts.append(f"{names[1 - factor.reference]} minus {names[factor.reference]}")
        else:
            parts.append("each difference of two levels")
    return f"{label(coding.term)} ({'; '.join(parts)})"
