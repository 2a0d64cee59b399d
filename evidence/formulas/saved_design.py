"""A design as plain data, and back. A saved transform is computed only if it is plain arithmetic."""

import math
from typing import Any

import pandas as pd

from evidence.formulas.coding import FactorCoding, TermCoding
from evidence.formulas.design import MOST_COLUMNS, Design, Factors
from evidence.formulas.formula import LONGEST_FORMULA, Formula
from evidence.formulas.interpreter import SavedExpression, is_arithmetic
from evidence.storage import fields
from evidence.storage.fields import FINITE, POSITIVE

_LONGEST_CODE = 2 * LONGEST_FORMULA  # parsing a formula puts spaces around the operators in its transforms


def to_content(design: Design) -> dict[str, Any]:
    """Return all that prediction needs."""
    formula = vars(design.formula) | {
        name: sorted(getattr(design.formula, name)) for name in ("expressions", "from_dot")
    }
    terms = [
        vars(coding)
        | {"factors": [vars(f) | {"levels": None if f.levels is None else _plain(f.levels)} for f in coding.factors]}
        for coding in design.codings
    ]
    factors = design.factors
    return {"formula": formula, "terms": terms, "states": factors.states, "pooled": sorted(factors.pooled)}


def from_content(content: Any) -> Design:
    """Undo `to_content`, or raise a ValueError."""
    fields.record("design", content, ("formula", "terms", "states"))
    formula = _formula(content["formula"])
    codings = tuple(map(_term, fields.items("terms", content["terms"], list)))
    fields.require(tuple(c.term for c in codings) == formula.terms, "the coded terms", "be those of the formula")
    fields.require(sum(len(c.centre) for c in codings) <= MOST_COLUMNS, "columns", f"number at most {MOST_COLUMNS:,}")
    states = fields.record("states", content["states"], formula.expressions)
    for state in states.values():
        fields.record("a transform's state", state)
    refused = frozenset(code for code in formula.expressions if not is_arithmetic(code))
    factors = Factors(formula, states, refused, SavedExpression)
    # Files of the first release lack this field. There, the interpreter finds out.
    factors.pooled = set(fields.texts("pooled", content.get("pooled", []), list))
    fields.require(factors.pooled <= formula.expressions, "pooled", "name transforms of the formula")
    return Design(formula, factors, codings)


def _plain(levels: pd.Index) -> list[Any]:
    return (levels if levels.dtype.kind in "biuf" else levels.astype(str)).tolist()


def _formula(saved: Any) -> Formula:
    fields.record("formula", saved, ("response", "terms", "intercept", "offsets", "expressions", "from_dot"))
    formula = Formula(
        response=fields.text("response", saved["response"]),
        terms=tuple(fields.texts("a term", term) for term in fields.items("terms", saved["terms"])),
        intercept=fields.flag("intercept", saved["intercept"]),
        offsets=fields.texts("offsets", saved["offsets"]),
        expressions=frozenset(fields.texts("expressions", saved["expressions"], list)),
        from_dot=frozenset(fields.texts("from_dot", saved["from_dot"], list)),
    )
    for names in (formula.offsets, *formula.terms):
        fields.require(len(set(names)) == len(names), "factors and offsets", "not repeat")
    fields.require(formula.terms and all(formula.terms), "the formula", "have terms, each with a factor")
    fields.require(formula.expressions >= set(formula.offsets), "offsets", "be among the transforms")
    length = sum(map(len, formula.expressions))
    fields.require(length <= _LONGEST_CODE, "the transforms", f"have at most {_LONGEST_CODE:,} characters")
    return formula


def _term(saved: Any) -> TermCoding:
    fields.record("a term", saved, ("term", "factors", "centre", "scale"))
    factors = tuple(map(_factor, fields.items("factors", saved["factors"], list)))
    term = fields.texts("a term", saved["term"])
    fields.require(term == tuple(factor.name for factor in factors), "a term", "consist of its factors")
    width = math.prod(factor.weights.shape[1] for factor in factors)
    centre = fields.array("a term's centre", saved["centre"], [width], FINITE)
    return TermCoding(term, factors, centre, fields.number("a term's scale", saved["scale"], POSITIVE))


def _factor(saved: Any) -> FactorCoding:
    fields.record("a factor", saved, ("name", "levels", "centre", "weights"))
    centre, levels = fields.array("a factor's centre", saved["centre"], [None], FINITE), saved["levels"]
    weights = fields.array("a factor's weights", saved["weights"], (len(centre), None), FINITE)
    lost = len(centre) - weights.shape[1]  # contrasts are one fewer than the levels
    fields.require(weights.size and 0 <= lost <= (levels is not None), "a factor's weights", "match its columns")
    if levels is not None:
        plain = all(isinstance(level, str | int | float) for level in fields.items("levels", levels, list))
        fields.require(plain and len(levels) == len(centre), "levels", "be one text or number for each weight")
        levels = pd.Index(levels)
    reference = fields.count("a factor's reference level", saved.get("reference", 0), below=len(centre))
    return FactorCoding(fields.text("a factor's name", saved["name"]), levels, centre, weights, reference)
