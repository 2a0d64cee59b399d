"""How a selection is shown."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evidence.reporting import strength, text
from evidence.reporting.selection_messages import model_name, model_names
from evidence.reporting.view import Table, View, summary_table

if TYPE_CHECKING:
    from evidence.selection.outcome import Selection

_MODELS_SHOWN = 8
LEAST_SHOWN = 0.05  # the probability of a term whose coefficients get rows


def view(result: "Selection", shown: int = _MODELS_SHOWN) -> View:
    """Return the finding, the `shown` most probable models, and the terms."""
    top = result.models.head(shown)
    models = [
        (
            text.share(m.probability),
            text.with_error(m.log_z, m.std_error),
            f"{m.log_bf:.2f}",
            f"{m.log_bf_null:.2f}",
            m.method + " (NOT RELIABLE)" * (m.method == "monte carlo" and not m.reliable),
            name,
        )
        for m, name in zip(top.itertuples(), model_names(list(top["terms"])), strict=True)
    ]
    terms = [
        (
            t.Index,
            f"{t.prior:.3f}",
            text.share(t.probability, t.std_error),
            "" if np.isnan(t.log_bf) else text.with_error(t.log_bf, t.log_bf_error),
            strength.verdict(t.log_bf) if t.prior else "cannot enter",
        )
        for t in result.inclusion.sort_values("probability", ascending=False, kind="stable").itertuples()
    ]
    scope = (
        ""
        if result.search == "enumerate"
        else f" visited, which hold about {result.models['probability'].sum():.0%} of the probability"
    )
    tables = {
        "models": Table(
            f"The most probable of {len(result.models):,} models{scope} (natural logs):",
            ("probability", "log Z", "log BF", "vs null", "method", "terms"),
            models,
            result.models,
            (4, 5),
        ),
        "inclusion": Table(
            "Inclusion of each term (natural logs):",
            ("term", "prior", "probability", "log BF", "evidence"),
            terms,
            result.inclusion,
            (0, 4),
        ),
        "coefficients": _coefficients("Averaged over models, in the data's units", result.coefficients),
        "coefficients_if_included": _coefficients("Given that the term is in", result.coefficients_if_included),
    }
    if len(result.groups):
        tables["groups"] = summary_table("The groups' standard deviations and correlations:", result.groups)
    notes = (f"Median probability model: {model_name(result.median_model)}.", effort(result), *result.notes)
    return View(finding(result), tables, notes, result.warnings, hidden=["coefficients", "coefficients_if_included"])


def finding(result: "Selection") -> str:
    """Say which terms the data favour, which they count against, and which stay open."""
    backed, against, undecided = sides(result)
    strengths = [f"{term} ({strength.strength(value)} evidence)" for term, value in backed.items()]
    sentences = [
        f"The data favour {text.joined(strengths, 6)}, {strength.SCALE}." if strengths else "The data favour no term.",
        *carried(result),
        *[f"The data count against {text.joined(list(against.index), 4)}."] * bool(len(against)),
        *[f"They leave {text.joined(list(undecided.index), 4)} open."] * bool(len(undecided)),
        *[result._conflict] * bool(result._conflict),
    ]
    return "NOT RELIABLE: " * (not result.reliable) + " ".join(sentences)


def sides(result: "Selection") -> tuple[pd.Series, pd.Series, pd.Series]:
    """Return the log Bayes factors of the terms that are favoured, disfavoured and open; the clearest first."""
    log_bf = result.inclusion["log_bf"].dropna().sort_values(ascending=False, kind="stable")
    log_bf = log_bf[~log_bf.index.isin(result._carried)]
    return log_bf[log_bf >= 1], log_bf[log_bf <= -1][::-1], log_bf[log_bf.abs() < 1]


def carried(result: "Selection") -> list[str]:
    """Name the terms whose Bayes factor would mislead, if there are any."""
    names = text.joined(result._carried, 4)
    return [
        f"The support for {names} is slight in itself; the prior over models lifts it, since most terms matter."
    ] * bool(names)


def worth_a_row(coefficients: pd.DataFrame) -> np.ndarray:
    """Mark the coefficients whose term is probable enough for their average to be more than zeros."""
    return coefficients["probability"].to_numpy() >= LEAST_SHOWN


def _coefficients(caption: str, frame: pd.DataFrame) -> Table:
    shown = worth_a_row(frame)
    rest = f", for terms with a probability of {LEAST_SHOWN} or more" * (not shown.all())
    return replace(summary_table(f"{caption}{rest}:", frame[shown]), frame=frame)


def effort(result: "Selection") -> str:
    """Say how the models were weighed."""
    searched = f"Chains searched the models (R-hat {result.r_hat:.2f})"
    how = "Every model was weighed" if result.search == "enumerate" else searched
    return f"{how}; {result.rough_probability:.1%} of the probability rests on Laplace or screened values."
