"""Whether an effect differs between the groups, although the model gives them all the same one.

The test is the classical one of a group-by-term interaction, on the residuals of the working model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from evidence._types import Array
from evidence.assumptions.linear_fit import CLEAR, FEWEST_SPARE_ROWS, SUSPECT, verdict_moves
from evidence.formulas.formula import Term, label, written
from evidence.formulas.group_terms import MOST_EFFECTS, GroupCoding
from evidence.regression.families.family import TakesGroups
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.working_model import WorkingFit, working_residuals
from evidence.regression.source import Source
from evidence.reporting import doubts
from evidence.reporting.doubts import Doubt

_MATERIAL = 1.25  # the factor by which the effect's variance is understated
_NO_RANK = 1e-8  # of a column's sum of squares in a group
_MOST_CELLS = 10**8  # products of two columns
_FEW_TERMS = 7  # so few all get a slope in the remedy


@dataclass(frozen=True)
class _Test:
    by: tuple[str, ...]
    term: Term
    ratio: float  # the variance between the groups' effects, over what the model expects
    p: float
    decisive: bool


def missing_slopes(regression: Regression, source: Source, fit: WorkingFit) -> list[Doubt]:
    """Test each term that varies within a grouping, and has no slope there."""
    beta, effects, factor = fit.model.mode_given(fit.peak.z)
    if isinstance(regression.family, TakesGroups) and fit.eta is not None:
        residual, weight = working_residuals(regression.family, fit.eta, fit.own)
    else:
        residual = regression.family.y - regression.x @ beta - regression.groups.matrix @ effects
        weight = regression.family.null_information(regression)
    tests: list[_Test] = []
    for by in dict.fromkeys(coding.by for coding in source.groups):
        own = [term for term, coding in zip(regression.groups.terms, source.groups, strict=True) if coding.by == by]
        grouping = _Grouping(own[0].index, np.hstack([term.z for term in own]), residual, weight)
        elsewhere = max(0.0, factor.freedom() - sum(term.n_groups * term.width for term in own))
        spare = regression.n_rows - len(regression.owner) - elsewhere
        room = regression.n_rows / own[0].n_groups - sum(term.width for term in own)
        for index in np.unique(regression.owner[regression.owner >= 0]):
            term, columns = source.design.formula.terms[index], regression.owner == index
            covered = any(set(coding.by) == {*by, *map(source.column_of, term)} for coding in source.groups)
            if not covered and all(grouping.varies_within(source.values(name)) for name in term):
                if (room := room - columns.sum()) < 1 and regression.family.gaussian and len(term) > 1:
                    break  # with one row for each group and cell, the highest interaction is the residual
                found = grouping.test(regression.x[:, columns], beta[columns], spare, regression.family.gaussian)
                tests += [_Test(by, term, *found)] if found else []
    failed = [t for t in tests if t.ratio > _MATERIAL and t.p * len(tests) < (SUSPECT if t.decisive else CLEAR)]
    if not failed:
        return []
    named = {label(t.by): [label(other.term) for other in failed if other.by == t.by] for t in failed}
    added = [t for t in tests if label(t.by) in named] if len(tests) <= _FEW_TERMS else failed
    return [doubts.missing_slopes(named, max(t.ratio for t in failed), _formula(source, added))]


class _Grouping:
    """The rows' groups, and the columns `z` whose effects already vary between them."""

    def __init__(self, index: Array, z: Array, residual: Array, weight: Array) -> None:
        self._index, self._z, self._residual = index, z, residual
        self._sums = sparse.csr_array((weight, (index, np.arange(len(index)))))
        self._first = np.unique(index, return_index=True)[1]

    def varies_within(self, values: Array) -> bool:
        return bool(np.any(values != values[self._first][self._index]))

    def test(self, x: Array, beta: Array, spare: float, gaussian: bool) -> tuple[float, float, bool] | None:
        """Return the ratio of variances, its p-value, and whether a verdict hangs on it; if the rows allow a test."""
        n, known, size = len(x), self._z.shape[1], x.shape[1]
        if known + size > MOST_EFFECTS or n * (known + size) ** 2 > _MOST_CELLS:
            return None
        columns = np.column_stack([self._z, x, self._residual])
        gram = np.stack([self._sums @ (columns * column[:, None]) for column in columns.T], axis=1)
        inverse, known_rank = _inverse(gram[:, :known, :known], np.einsum("gii->g", gram[:, :known, :known]))
        left = gram[:, known:, known:] - gram[:, known:, :known] @ inverse @ gram[:, :known, known:]
        information, pull = left[:, :-1, :-1], left[:, :-1, -1]
        sizes = np.einsum("gii->g", gram[:, known:-1, known:-1])
        inverse, rank = _inverse(information, sizes)
        common, common_rank = _inverse(information.sum(axis=0)[None], sizes.sum()[None])
        explained = float(np.einsum("gi,gij,gj->", pull, inverse, pull))
        between, dof = explained - float(pull.sum(axis=0) @ common[0] @ pull.sum(axis=0)), rank - common_rank
        spare -= known_rank + rank - known - common_rank  # the fixed part holds the means of those effects
        if dof < 1 or (spare < FEWEST_SPARE_ROWS and gaussian):
            return None
        variance = (float(left[:, -1, -1].sum()) - explained) / spare if gaussian else 1.0
        if not variance > 1e-12 * between:
            return None
        ratio = between / dof / variance
        p = special.fdtrc(dof, spare, ratio) if gaussian else special.chdtrc(dof, between)
        statistic = beta @ information.sum(axis=0) @ beta / variance
        return ratio, float(p), bool(verdict_moves(statistic, statistic / max(ratio, 1), size, n))


def _inverse(matrices: Array, sizes: Array) -> tuple[Array, int]:
    """Return each matrix's pseudo-inverse, and their total rank. What is tiny beside its size counts as zero."""
    strength, axes = np.linalg.eigh(matrices)
    kept = strength > _NO_RANK * sizes[:, None]
    return (axes * (kept / np.where(kept, strength, 1))[:, None]) @ axes.mT, int(kept.sum())


def _formula(source: Source, added: list[_Test]) -> str:
    """Write the formula with those slopes, and with the group terms that it had."""
    parts, waiting = [source.fixed_part], {t.by for t in added}
    for coding in source.groups:
        terms = list(coding.design.formula.terms) if coding.design else []
        if coding.by in waiting and _has_intercept(coding):
            waiting.remove(coding.by)
            new = [t.term for t in added if t.by == coding.by]
            if not terms or not coding.correlated:
                parts.append(_group_term(True, [*terms, *new], "||", coding.by))
                continue
            if len(coding.names) + len(new) <= 4 and all(_is_one_column(source, term) for term in new):
                terms += new
            else:
                parts.append(_group_term(False, new, "||", coding.by))
        parts.append(_group_term(_has_intercept(coding), terms, "|" if coding.correlated else "||", coding.by))
    parts += [_group_term(False, [t.term for t in added if t.by == by], "||", by) for by in sorted(waiting)]
    return " + ".join(parts)


def _has_intercept(coding: GroupCoding) -> bool:
    return coding.design is None or coding.design.formula.intercept


def _is_one_column(source: Source, term: Term) -> bool:
    return len(source.design.codings[source.design.formula.terms.index(term)].centre) == 1


def _group_term(intercept: bool, terms: list[Term], bar: str, by: Term) -> str:
    return f"({' + '.join([str(int(intercept)), *map(written, terms)])} {bar} {written(by)})"
