"""The sections and the methods of a selection's report."""

import numpy as np
import pandas as pd

from evidence.reporting import effect_sections, figures, report, selections, strength, text
from evidence.reporting.account import Account
from evidence.reporting.findings import POSITIVE, Verdicts
from evidence.reporting.report import Section
from evidence.reporting.view import Table

_MODELS_REPORTED, _MODELS_PLOTTED = 10, 10
_SIGNIFICANT, _SHOWS = 0.01, 0.2  # a p-value; a difference of log Bayes factors
_MATCHED = (
    "A term's own Bayes factor comes from the matched models, which differ by that term alone, and the verdict rests "
    "on it. The inclusion Bayes factor and the probability count every model that holds the term. They also reflect "
    "the interactions, which enter only with their parts."
)


def terms_section(inclusion: pd.DataFrame, verdicts: Verdicts, tests: pd.DataFrame | None, *, f_tests: bool) -> Section:
    """Set each term's Bayes factor beside its likelihood-ratio test, if there are `tests`."""
    paragraphs, rows = _disagreement(verdicts, tests), len(inclusion)
    if verdicts.unsettled:
        paragraphs.append(
            f"The overall effect of {text.joined(verdicts.unsettled)} is left open, since it depends on whether the "
            "interaction is in the model, or on how the levels of its other factors are weighted."
        )
    if verdicts.lift > _SHOWS or verdicts.lifted:
        paragraphs.append(
            "The prior over models learns how many terms matter, and each term's Bayes factor includes that, by up to "
            f"a factor of {strength.factor(verdicts.lift, 1)}. So it differs from that between two of the models below."
        )
    if verdicts.lifted:
        paragraphs[-1] += f" Without it the evidence on {text.joined(verdicts.lifted)} would be slight."
    credit = verdicts.shown
    if selections.has_matched(inclusion) and len(credit):
        paragraphs.insert(0, _MATCHED)
        picture = report.image(
            "Each term's own Bayes factor. The longest bars are cut short.",
            figures.credit,
            credit,
            rows=rows,
            captioned=True,
        )
    else:
        picture = report.image("Inclusion probabilities", figures.inclusion, inclusion, rows=rows)
    return Section("Terms", paragraphs, [_terms(inclusion, verdicts, tests, f_tests)], [picture])


def effects_sections(account: Account, inclusion: pd.DataFrame, verdicts: Verdicts) -> list[Section]:
    """Show the effects, and name the terms that are too rare for a row."""
    probability, left_out = inclusion["probability"], []
    shown = (probability >= selections.LEAST_SHOWN) | probability.index.isin(verdicts.favoured.index)
    if not shown.all():
        rare = text.joined(list(probability.index[~shown]))
        left_out.append(f"Left out, with a probability under {selections.LEAST_SHOWN}: {rare}.")
    drawn = [
        *verdicts.favoured.index,
        *(term for term in probability.index[probability >= 0.5] if term not in verdicts.favoured),
    ]
    return effect_sections.effects_sections(account, "Effects", left_out, list(probability.index[shown]), drawn)


def models_section(models: pd.DataFrame, inclusion: pd.DataFrame, search: str) -> Section:
    """Show the most probable models, and the terms that they hold."""
    pictures = [
        report.image("Posterior model probabilities", figures.models, models, rows=min(_MODELS_PLOTTED, len(models)))
    ]
    if len(models) > _MODELS_PLOTTED:
        pictures.append(
            report.image("The terms of the top models", figures.model_map, models, inclusion, rows=len(inclusion))
        )
    return Section("Models", (), [selections.models_table(models, search, _MODELS_REPORTED)], pictures)


def methods(
    inclusion: pd.DataFrame, n_models: int, r_hat: float, rough_probability: float, *, tested: bool
) -> list[str]:
    """Say what was weighed. `r_hat` is NaN after an enumeration."""
    how = f"We weighed all {n_models:,} admissible subsets of the terms by their marginal likelihood"
    if not np.isnan(r_hat):
        how = (
            f"We searched the subsets of the terms with Markov chains (R-hat {r_hat:.2f}), by their marginal likelihood"
        )
    measure = "A term's inclusion Bayes factor is its posterior odds over its prior odds"
    if selections.has_matched(inclusion):
        measure += "; verdicts rest on the Bayes factor over matched models, which differ by that term alone"
    sentences = [f"{how}, and averaged over them.", f"{measure}."]
    if rough_probability >= 0.005:
        sentences.append(
            "Laplace or quadratic approximations, calibrated on Monte Carlo values, served for models that hold "
            f"{rough_probability:.0%} of the probability."
        )
    return [*sentences, "Likelihood-ratio tests are of type II."] if tested else sentences


def _terms(table: pd.DataFrame, verdicts: Verdicts, tests: pd.DataFrame | None, f_tests: bool) -> Table:
    rows, matched = list(table.itertuples()), selections.has_matched(table)
    own = table["log_bf_matched" if matched else "log_bf"]
    errors = np.zeros(len(own)) if matched else table["log_bf_error"]
    cells = {
        "term": list(table.index),
        "evidence": [selections.word(row, verdicts) for row in rows],
        "own BF" if matched else "inclusion BF": list(map(strength.factor, own, np.maximum(errors, 0.01))),
        "log BF": ["" if np.isnan(value) else text.briefly(value, e) for value, e in zip(own, errors, strict=True)],
    }
    if matched:
        cells["inclusion BF"] = [strength.factor(row.log_bf, 1) for row in rows]
    cells["prior"] = [f"{row.prior:.2f}" for row in rows]
    cells["probability"] = [text.brief_share(row.probability, row.std_error) for row in rows]
    caption = "Each term's Bayes factor (BF; over 1 is for the term), its natural log, and the term's probability"
    if tests is not None:
        cells["LR (df)"] = ["" if np.isnan(t.p) else f"{t.statistic:,.1f} ({t.dof:.0f})" for t in tests.itertuples()]
        cells["p"] = list(map(text.p_value, tests["p"]))
        caption += "; and its likelihood-ratio test"
        if f_tests:
            caption += " (p from the F distribution)"
    lines = list(zip(*cells.values(), strict=True))
    return Table(
        f"{caption}:", tuple(cells), [lines[row] for row in np.argsort(-own.to_numpy(), kind="stable")], None, (0, 1)
    )


def _disagreement(verdicts: Verdicts, tests: pd.DataFrame | None) -> list[str]:
    if tests is None:
        return []
    odd = verdicts.credit.index[(tests["p"].to_numpy() < _SIGNIFICANT) & (verdicts.credit.to_numpy() <= -POSITIVE)]
    if not len(odd):
        return []
    return [
        f"The two methods disagree on {text.joined(list(odd))}: p is under {_SIGNIFICANT}, yet the Bayes factor is "
        "against. That happens when an effect is much smaller than the prior expects, so read the prior sensitivity."
    ]
