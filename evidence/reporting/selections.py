"""The tables of a selection."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evidence.reporting import strength, text
from evidence.reporting.findings import Verdicts
from evidence.reporting.selection_messages import model_names
from evidence.reporting.view import Table, summary_table

LEAST_SHOWN = 0.05  # the probability of a term whose coefficients get rows


def models_table(models: pd.DataFrame, search: str, shown: int = 8) -> Table:
    """Lay out the `shown` most probable models."""
    top = models.head(shown)
    rows = [
        (
            text.share(m.probability),
            text.with_error(m.log_z, m.std_error),
            f"{m.log_bf:.2f}",
            strength.factor(m.log_bf_null, m.std_error),
            f"{m.log_bf_null:.2f}",
            f"{m.method} (NOT RELIABLE)" if m.method == "monte carlo" and not m.reliable else m.method,
            name,
        )
        for m, name in zip(top.itertuples(), model_names(list(top["terms"])), strict=True)
    ]
    caption = f"The most probable of {len(models):,} models"
    if search != "enumerate":
        caption += f" visited, which hold about {models['probability'].sum():.0%} of the probability"
    header = ("probability", "log Z", "log BF", "BF vs null", "vs null", "method", "terms")
    return Table(f"{caption}, against the first and against the null (natural logs):", header, rows, models, (5, 6))


def inclusion_table(inclusion: pd.DataFrame, verdicts: Verdicts) -> Table:
    """Lay out the terms, the most probable first."""
    matched, rows = has_matched(inclusion), []
    for t in inclusion.sort_values("probability", ascending=False, kind="stable").itertuples():
        row = [
            t.Index,
            f"{t.prior:.3f}",
            text.share(t.probability, t.std_error),
            strength.factor(t.log_bf, t.log_bf_error),
        ]
        row.append("" if np.isnan(t.log_bf) else text.with_error(t.log_bf, t.log_bf_error))
        if matched:
            row += [
                strength.factor(t.log_bf_matched, 1),
                "" if np.isnan(t.log_bf_matched) else f"{t.log_bf_matched:z.2f}",
            ]
        rows.append([*row, word(t, verdicts)])
    header = [
        "term",
        "prior",
        "probability",
        "BF",
        "log BF",
        *(["matched BF", "matched log BF"] if matched else []),
        "evidence",
    ]
    caption = "Inclusion of each term (natural logs)"
    if matched:
        caption += ". The evidence is that of the matched models, which differ by that term alone"
    return Table(f"{caption}:", header, rows, inclusion, (0, len(header) - 1))


def has_matched(inclusion: pd.DataFrame) -> bool:
    """Whether some term's Bayes factor over matched models is another than that over all."""
    return bool((inclusion["log_bf_matched"] - inclusion["log_bf"]).abs().max() > 0)


def word(row: Any, verdicts: Verdicts) -> str:
    """Return the verdict on the term of a row of the inclusion table."""
    if not row.prior:
        return "cannot enter"
    return "forced in" if np.isnan(row.log_bf) else verdicts.word(row.Index)


def worth_a_row(coefficients: pd.DataFrame) -> np.ndarray:
    """Mark the coefficients whose term is probable enough for their average to be more than zeros."""
    return coefficients["probability"].to_numpy() >= LEAST_SHOWN


def coefficients_table(caption: str, frame: pd.DataFrame) -> Table:
    """Lay out the coefficients that are worth a row. An export has them all."""
    shown = worth_a_row(frame)
    if not shown.all():
        caption += f", for terms with a probability of {LEAST_SHOWN} or more"
    return replace(summary_table(f"{caption}:", frame[shown]), frame=frame)


def effort(search: str, r_hat: float, rough_probability: float) -> str:
    """Say how the models were weighed."""
    searched = f"Chains searched the models (R-hat {r_hat:.2f})"
    how = "Every model was weighed" if search == "enumerate" else searched
    return f"{how}; {rough_probability:.1%} of the probability rests on Laplace or screened values."
