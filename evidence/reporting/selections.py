"""How a selection is shown."""

from typing import TYPE_CHECKING

import numpy as np

from evidence.reporting import figures, report, strength, text
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.selection_messages import model_name
from evidence.reporting.view import Table, View, summary_table

if TYPE_CHECKING:
    from evidence.selection.outcome import Selection

_MODELS_SHOWN, _MODELS_REPORTED = 8, 15


def view(result: "Selection", shown: int = _MODELS_SHOWN) -> View:
    """Return the finding, the `shown` most probable models, and the terms."""
    models = [
        (
            text.share(m.probability),
            text.with_error(m.log_z, m.std_error),
            f"{m.log_bf:.2f}",
            f"{m.log_bf_null:.2f}",
            m.method + " (NOT RELIABLE)" * (m.method == "monte carlo" and not m.reliable),
            model_name(m.terms),
        )
        for m in result.models.head(shown).itertuples()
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
        "coefficients": summary_table("Averaged over models, in the data's units:", result.coefficients),
    }
    notes = (f"Median probability model: {model_name(result.median_model)}.", _effort(result), *result.notes)
    return View(_finding(result), tables, notes, result.warnings, hidden=["coefficients"])


def sections(result: "Selection") -> list[Section]:
    """Return the report's own sections, the diagnostics last."""
    tables, terms = view(result, _MODELS_REPORTED).tables, len(result.inclusion)
    pictures = [
        report.image("Posterior model probabilities", figures.models, result, min(10, len(result.models))),
        report.image("The terms of the top models", figures.model_map, result, terms),
    ]
    return [
        Section(
            "Terms",
            (),
            [tables["inclusion"]],
            [report.image("Inclusion probabilities", figures.inclusion, result, terms)],
        ),
        Section("Models", (), [tables["models"]], pictures),
        Section(
            "Coefficients",
            (),
            [tables["coefficients"]],
            [report.image("Averaged coefficients", figures.coefficients, result, len(result.coefficients))],
        ),
        diagnostics_section(result._estimates, [_effort(result)]),
    ]


def _finding(result: "Selection") -> str:
    log_bf = result.inclusion["log_bf"].dropna().sort_values(ascending=False, kind="stable")
    backed = [f"{term} ({strength.strength(value)})" for term, value in log_bf[log_bf >= 1].items()]
    return (
        f"{'' if result.reliable else 'NOT RELIABLE: '}Of {len(log_bf)} free terms, the data favour "
        f"{text.listed(backed) or 'none'}; they count against {np.sum(log_bf <= -1)} and leave "
        f"{np.sum(log_bf.abs() < 1)} open, {strength.SCALE}."
    )


def _effort(result: "Selection") -> str:
    searched = f"Chains searched the models (R-hat {result.r_hat:.2f})"
    how = "Every model was weighed" if result.search == "enumerate" else searched
    return f"{how}; {result.rough_probability:.1%} of the probability rests on Laplace or screened values."
