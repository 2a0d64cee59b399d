"""The parts that every report has, and their order."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from evidence._types import FilePath
from evidence.errors import EvidenceError
from evidence.reporting import figures, report, text
from evidence.reporting.report import Section
from evidence.reporting.view import Table

if TYPE_CHECKING:
    from evidence.comparison.reportable import Reportable
    from evidence.comparison.sensitivity import Sensitivity
    from evidence.estimation.result import Estimate

_SAMPLING = (
    "Monte Carlo values of the marginal likelihood came from stratified importance sampling (after Chopin, Wang and "
    "Gerber, arXiv:2501.04842) on a map fitted to each posterior."
)
_STRENGTHS = (
    "Following Kass and Raftery (1995), we call a Bayes factor of 2.7 positive, of 20 strong, and of 150 very strong."
)
_CONVENTIONS = "Logarithms are natural, and ± is one standard error of the computation, not of the data."


def write_report(path: FilePath, title: str, result: "Reportable", varied: "Sensitivity | None") -> Path:
    """Write the summary and the result's own sections, then sensitivity, diagnostics and methods."""
    view, scales = result._view(), ""
    section = Section("Prior sensitivity", ["Not computed. It needs regression models and their data."])
    try:
        with np.errstate(all="ignore"):
            (finding, *sentences), (*results, diagnostics) = result._summary(), result._sections()
    except EvidenceError:
        raise
    except (ArithmeticError, IndexError, ValueError) as error:  # a log Z near -1e308 is fair, but overflows its axis
        raise EvidenceError(f"Could not draw this result's figures: {str(error).rstrip('.')}.") from error
    if varied is not None:
        its, span = varied._view(), varied.table["scale"]
        picture = report.image("Sensitivity to the prior's scale", figures.sensitivity, varied, 14)
        section = Section(section.heading, [its.finding], list(its.tables.values()), [picture])
        view, sentences = replace(view, warnings=(*view.warnings, *its.warnings)), [*sentences, its.finding]
        scales = (
            f"We repeated the analysis with the scale of the effects' prior from {span.min():.3g} to {span.max():.3g}."
        )
    seed, software = result._provenance.seed, result._provenance.software
    origin = f"The software was {software}; the seed was {'not recorded' if seed is None else seed}."
    parts = [result._methods(), _SAMPLING * bool(diagnostics.tables), scales, _STRENGTHS, origin]
    methods = Section("Methods", [" ".join(filter(None, parts)), _CONVENTIONS])
    return report.write(
        path, title, replace(view, finding=finding), sentences, [*results, section, diagnostics, methods]
    )


def diagnostics_section(estimates: dict[str, "Estimate"], paragraphs: Sequence[str] = ()) -> Section:
    """Tabulate the runs' checks, and plot those of the one most in doubt, or else the first."""
    sampled = {name: r for name, r in estimates.items() if r.method not in ("closed form", "quadrature")}
    if not sampled:
        return Section(
            "Diagnostics", [*paragraphs, "Every value is exact up to numerical error; none needed sampling."]
        )
    searched = any(r.reach > 0 for r in sampled.values())
    rows = [
        (
            name,
            r.diagnostics.map,
            f"{r.n_evals:,}",
            f"{r.diagnostics.ess:,.0f}",
            f"{r.diagnostics.tail_index:.2f}",
            text.yes_or_no(r.reliable),
            *([str(len(r.modes)), text.one_in(r.reach)] if searched else []),
        )
        for name, r in sampled.items()
    ]
    name = min(sampled, key=lambda name: sampled[name].reliable)
    header = (
        "model",
        "map",
        "calls",
        "effective sample size",
        "tail index",
        "reliable",
        *["modes", "reach in the prior"] * searched,
    )
    return Section(
        "Diagnostics",
        [*paragraphs, f"A tail index above 0.7 matters only if the weights are also uneven. The plots are for {name}."],
        [Table("Monte Carlo runs:", header, rows, None, (0, 1))],
        [
            report.image(plot.__name__.capitalize(), plot, sampled[name], 8)
            for plot in (figures.weights, figures.convergence)
        ],
    )
