"""How an integral, a Laplace fit and an estimate are shown."""

from typing import TYPE_CHECKING

import numpy as np

from evidence.reporting import text
from evidence.reporting.view import Table, View, summary_table

if TYPE_CHECKING:
    from evidence.estimation.laplace import Laplace
    from evidence.estimation.result import Estimate
    from evidence.integration.integral import Integral


def integral_view(result: "Integral") -> View:
    """Return the value with its error, in one line."""
    value = text.with_error(result.value, result.std_error, exact_below=0)
    details = f"{result.method}; {result.n_evals:,} evaluations; strata: {len(result.strata):,}"
    return View(f"integral = {value} ({details})", warnings=result.warnings)


def laplace_view(fit: "Laplace") -> View:
    """Return log Z and the fitted Gaussian."""
    spread = np.sqrt(np.diag(fit.covariance))
    rows = [(n, *text.alike((m, sd), sd)) for n, m, sd in zip(fit.names, fit.mode, spread, strict=True)]
    finding = f"Laplace's approximation: log Z = {fit.log_z:.3f} (natural log; no error bar)"
    return View(finding, {"mode": Table("The fitted Gaussian:", ("parameter", "mode", "sd"), rows, None)})


def estimate_view(result: "Estimate") -> View:
    """Return log Z with its verdict, and the posterior for reports and exports."""
    verdict = "reliable" if result.reliable else "NOT RELIABLE"
    value = text.with_error(result.log_z, result.std_error)
    finding = f"log Z = {value} (natural log; {result.n_evals:,} likelihood calls; {verdict})"
    tables = {"posterior": summary_table("The posterior:", result.summary())} if len(result._posterior.weights) else {}
    return View(finding, tables, result.notes, result.warnings, hidden=["posterior"])
