"""From a formula and a table to a regression."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, one_of
from evidence.files import columns
from evidence.formulas.design import Design, Factors, complete_rows, inputs_of, refuse_strays
from evidence.formulas.formula import columns_in, parse, written
from evidence.formulas.group_terms import GroupCoding, split
from evidence.formulas.spellings import respelled
from evidence.regression import dropped_rows, grouping, weights
from evidence.regression.coefficient_priors import ZellnerSiow
from evidence.regression.families.registry import FAMILIES
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.regression.source import Source
from evidence.regression.term_priors import read_term_priors
from evidence.reporting import regression_messages as say


def regression(
    text: str,
    data: Any,
    *,
    family: str,
    prior: Prior | None,
    standardize: bool,
    success: Any,
    trials: str | None,
    freq_weights: str | None = None,
    var_weights: str | None = None,
    group_prior: Prior | None = None,
    term_priors: Mapping[str, Prior] | None = None,
    alongside: Sequence[str] = (),
) -> tuple[Regression, Source]:
    """Build the model on the rows that are complete for `text` and for the formulas `alongside` it."""
    kind = FAMILIES[one_of("family", family, FAMILIES)]
    if not kind.binomial and (success is not None or trials is not None):
        raise EvidenceError(f"success and trials apply to the logistic and probit families, not to {family!r}.")
    if var_weights is not None and not kind.weighs_variances:
        raise EvidenceError(
            f"var_weights applies to the Gaussian family, not to {family!r}. See freq_weights and trials."
        )
    named = {"trials": trials, "freq_weights": freq_weights, "var_weights": var_weights}
    for option in (option for option, name in named.items() if name is not None and not isinstance(name, str)):
        raise EvidenceError(f"{option} must be the name of a column.")
    whole = columns.Cached(weights.with_variance_weights(columns.as_table(data), var_weights))
    reserved = [name for name in named.values() if name is not None]
    spelled = [respelled(f, whole) for f in (text, *alongside)]
    totals = [parse(f"{own.trials} ~ 1", list(whole.columns)) for own in spelled if own.trials]
    if spelled[0].trials and (trials is not None or not kind.binomial):
        raise EvidenceError(
            "cbind(successes, failures) goes with the logistic and probit families, and without trials."
        )
    reserved += [name for total in totals for name in inputs_of(total)]
    texts, group_terms = zip(*(split(own.text, list(whole.columns)) for own in spelled), strict=True)
    by = [[name for term in terms for name in term.by] for terms in group_terms]
    formula, *others = (parse(f, list(whole.columns), reserved=reserved + b) for f, b in zip(texts, by, strict=True))
    refuse_strays(formula, whole)
    reserved += [name for terms in group_terms for term in terms for name in term.inputs]
    keep = np.all([complete_rows(whole, inputs_of(f) + reserved) for f in (formula, *others)], axis=0)
    if prior is None:  # formulas that stand side by side share their default, or a Bayes factor would weigh two priors
        prior = kind.prior_with_groups if any(group_terms) and kind.prior_with_groups else kind.default_prior
    plain = isinstance(prior, Prior) and prior._is_jzs
    used = list(dict.fromkeys(name for f in (formula, *others) for name in inputs_of(f) + reserved))
    if keep.sum() < 2:
        raise EvidenceError(say.too_few_rows(int(keep.sum()), len(keep), {n: int(whole[n].isna().sum()) for n in used}))
    dropped, frequency = int(np.sum(~keep)), None
    of_classes = None if spelled[0].trials else kind.categorical or (kind.binomial and trials is None)
    lost = dropped_rows.sentence(whole, keep, used, formula.response, freq_weights, trials, of_classes)
    if freq_weights is not None:
        frequency = weights.frequencies(freq_weights, whole[freq_weights][keep])
        keep[keep], frequency = frequency > 0, frequency[frequency > 0]
        if len(frequency) < 2:
            raise EvidenceError(f"Only {len(frequency)} rows have a frequency {freq_weights!r} above zero.")
    needed = list(dict.fromkeys(inputs_of(formula) + reserved))
    table = whole if keep.all() else columns.Cached(whole.frame.loc[keep, needed])
    design = Design.fit(formula, table, standardize=standardize, times=frequency, plain=plain)
    design, about_references = _with_references(design, spelled[0].references)
    codings = tuple(
        GroupCoding.fit(t, table, standardize=standardize, times=frequency, plain=plain) for t in group_terms[0]
    )
    column = design.factors.column(formula.response, table)
    total = None if trials is None else table[trials]
    if spelled[0].trials:
        total = Factors(totals[0]).column(totals[0].response, table).rename("the successes and failures")
    response, coding = kind.read(formula.response, column, success, total)
    precision = None if var_weights is None else weights.precisions(var_weights, table[var_weights])
    response = replace(response, offset=design.offset(table), frequency=frequency, precision=precision)
    observed = kind(response)
    groups, about_groups = grouping.groups_of(codings, table, observed, prior, group_prior)
    apart, about_priors = read_term_priors(term_priors, design, whole, len(response.classes) > 2 and not kind.ordered)
    categories = _levels(design)
    notes = [
        say.summary(family, f"{formula.response}{coding}", len(table), dropped, standardize or plain),
        *say.weights(freq_weights, response.times.sum(), var_weights),
        *say.categories(categories),
        *grouping.design_notes(design, table, by[0]),
        *about_groups,
        *about_priors,
        *about_references,
        *(say.error_levels(name, odd) for name, found in categories.items() if (odd := _error_cells(found))),
    ]
    if spelled[0].had_contrasts:
        notes.append(say.NO_BASELINE)
    notes += columns.file_notes(data)
    if categories and kind.gaussian and isinstance(prior, ZellnerSiow):
        notes.append(say.NOT_FOR_FACTORS)
    if design.centring_matters(table):
        notes.append(say.centring_matters(formula.intercept, plain))
    model = Regression(
        x=design.matrix(table),
        family=observed,
        prior=prior,
        groups=groups,
        term_priors=apart,
        numeric_terms=tuple(i for i, c in enumerate(design.codings) if any(f.levels is None for f in c.factors)),
        names=tuple(design.names),
        owner=design.owner,
        contrast=np.array([index >= 0 and design.codings[index].categorical for index in design.owner], bool),
        rows=observed.rows.in_table(whole.index, whole.columns, keep, frequency),
        notes=tuple(dict.fromkeys(notes)),
    )
    fixed_part = re.sub(r"~\s*1\s*\+", "~", split(text, list(whole.columns))[0]).strip()
    if var_weights is not None:
        var_weights = written((var_weights,)) if var_weights in columns.as_table(data) else f"({var_weights})"
    source = Source(
        design, codings, table, response.times, fixed_part, var_weights, dropped, lost, standardize or plain
    )
    return model, source


def _with_references(design: Design, references: Sequence[tuple[str, str, int]]) -> tuple[Design, list[str]]:
    """Give each category the reference level that the formula names: by its value, or else by its place."""
    chosen, notes = {}, []
    for code, level, first in references:
        for name, factor in design.factor_codings.items():
            if factor.levels is None or design.factors.inputs([name]) != columns_in(code):
                continue
            wanted, levels = level.strip("'\""), factor.level_names
            spellings = [wanted, wanted.removesuffix(".0")]
            place = next((levels.index(own) for own in spellings if own in levels), None)
            if place is None and level.isdigit() and 0 <= int(level) - first < len(levels):
                place = int(level) - first
            if place is None:
                notes.append(say.unknown_reference(name, wanted, levels[0]))
            chosen[name] = place or 0
    return (design.with_references(chosen) if chosen else design), notes


def _levels(design: Design) -> dict[str, pd.Index]:
    return {f.name: f.levels for coding in design.codings for f in coding.factors if f.levels is not None}


def _error_cells(levels: pd.Index) -> list[str]:
    return list(filter(columns.ERROR_CELL.fullmatch, map(str, levels)))
