"""The opening sentences, the sections and the methods of a selection's report."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evidence.reporting import effect_wording, figures, report, selections, strength, text
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.view import Table, summary_table

if TYPE_CHECKING:
    from evidence.selection.outcome import Selection

_MODELS_REPORTED, _MODELS_PLOTTED = 10, 10
_EFFECTS_STATED = 6
_SIGNIFICANT = 0.01


def summary(result: "Selection") -> list[str]:
    """Say what matters, in which direction and how much, what does not, and what is open."""
    backed, against, undecided = selections.sides(result)
    lead = f"The data favour {text.joined(list(backed.index), 12)}." if len(backed) else "The data favour no term."
    doubt = "NOT RELIABLE: see the warning below. " * (not result.reliable)
    stated = [effect_wording.sentence(result, term, value) for term, value in backed.iloc[:_EFFECTS_STATED].items()]
    rest = [f"The data count against {text.joined(list(against.index))}."] * bool(len(against))
    rest += [
        f"They leave {text.joined(list(undecided.index))} open."
        if rest
        else f"The data leave {text.joined(list(undecided.index))} open."
    ] * bool(len(undecided))
    return [
        " ".join(filter(None, [doubt + lead, result._conflict])),
        *stated,
        *selections.carried(result),
        *[" ".join(rest)] * bool(rest),
    ]


def sections(result: "Selection") -> list[Section]:
    """Return the report's own sections, the diagnostics last."""
    models, terms = selections.view(result, _MODELS_REPORTED).tables["models"], len(result.inclusion)
    pictures = [
        report.image("Posterior model probabilities", figures.models, result, min(_MODELS_PLOTTED, len(result.models))),
        report.image("The terms of the top models", figures.model_map, result, terms),
    ]
    inclusion = report.image("Inclusion probabilities", figures.inclusion, result, terms)
    return [
        Section("Terms", _disagreement(result), [_terms(result)], [inclusion]),
        _coefficients(result),
        Section("Models", (), [models], pictures),
        diagnostics_section(result._estimates, [selections.effort(result)]),
    ]


def methods(result: "Selection") -> str:
    """Say what was fitted and weighed."""
    weighed = (
        f"All {len(result.models):,} models were weighed"
        if result.search == "enumerate"
        else f"Markov chains searched the models (R-hat {result.r_hat:.2f})"
    )
    rough = (
        f" Laplace or quadratic approximations, calibrated on Monte Carlo values, served for models that hold "
        f"{result.rough_probability:.0%} of the probability."
    ) * (result.rough_probability >= 0.005)
    tests = " Likelihood-ratio tests are type II, by maximum likelihood." * (result._tests() is not None)
    return (
        f"We compared subsets of {len(result.inclusion)} terms by their marginal likelihood, and averaged over them. "
        f"{' '.join(result.notes)} {weighed}. A term's Bayes factor is its posterior odds of inclusion over its prior "
        f"odds.{tests}{rough}"
    )


def _terms(result: "Selection") -> Table:
    table, tests = result.inclusion, result._tests()
    cells = {
        "term": list(table.index),
        "probability": [text.brief_share(p, e) for p, e in zip(table["probability"], table["std_error"], strict=True)],
        "evidence": [strength.verdict(t.log_bf) if t.prior else "cannot enter" for t in table.itertuples()],
        "log BF": ["" if np.isnan(t.log_bf) else text.briefly(t.log_bf, t.log_bf_error) for t in table.itertuples()],
    }
    caption = "Each term's posterior probability and Bayes factor (natural log)"
    if (table["log_bf_matched"] - table["log_bf"]).abs().max() > 0:
        cells["matched"] = ["" if np.isnan(value) else f"{value:z.2f}" for value in table["log_bf_matched"]]
        caption += "; the same over the models that differ by that term alone"
    if tests is not None:
        cells["LR (df)"] = ["" if np.isnan(t.p) else f"{t.statistic:,.1f} ({t.dof:.0f})" for t in tests.itertuples()]
        cells["p"] = list(map(text.p_value, tests["p"]))
        caption += "; and its likelihood-ratio test" + " (p from the F distribution)" * (
            result._average.family == "gaussian"
        )
    cells["prior"] = [f"{p:.2f}" for p in table["prior"]]
    rows = list(zip(*cells.values(), strict=True))
    order = np.argsort(-table["probability"].to_numpy(), kind="stable")
    return Table(f"{caption}:", tuple(cells), [rows[row] for row in order], None, (0, 2))


def _disagreement(result: "Selection") -> list[str]:
    if (tests := result._tests()) is None:
        return ["There are no likelihood-ratio tests: the model has groups or too many columns, or none were saved."]
    odd = result.inclusion.index[(tests["p"].to_numpy() < _SIGNIFICANT) & (result.inclusion["log_bf"].to_numpy() <= -1)]
    return [
        f"The two methods disagree on {text.joined(list(odd))}: p is under {_SIGNIFICANT}, yet the Bayes factor is "
        "against. That happens when an effect is much smaller than the prior expects, so read the prior sensitivity."
    ] * bool(len(odd))


def _coefficients(result: "Selection") -> Section:
    given = result.coefficients_if_included
    shown, steps = given[selections.worth_a_row(given)], result._steps()
    averaged, steps = (part[~part.index.duplicated()] for part in (result.coefficients, steps))
    others = averaged[~averaged.index.isin(given.index)]
    others = pd.concat([others, result._average.own_parameters(), result._average.group_parameters()])
    tables = [effect_wording.table(result, shown, averaged, steps)] * bool(len(shown))
    tables += [summary_table("The other parameters, averaged over models:", others)] * bool(len(others))
    rare = result.inclusion.index[result.inclusion["probability"] < selections.LEAST_SHOWN]
    left_out = [f"Left out, with a probability under {selections.LEAST_SHOWN}: {text.joined(list(rare))}."] * bool(
        len(rare)
    )
    pictures = [report.image("Averaged coefficients", figures.coefficients, result, len(shown))] if len(shown) else []
    return Section("Coefficients", left_out, tables, pictures)
