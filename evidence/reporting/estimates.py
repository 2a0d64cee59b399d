"""How an integral, a Laplace fit and an estimate are shown."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.reporting import text
from evidence.reporting.view import Table, View, summary_table

if TYPE_CHECKING:
    from evidence.estimation.laplace import Laplace
    from evidence.estimation.result import Estimate
    from evidence.integration.integral import Integral

_MODES_SHOWN, _PARAMETERS_SHOWN, _SMALLEST_SHOWN = 5, 7, 1e-3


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
    if tables and (len(modes := result.modes) > 1 or modes["copies"].sum() > 1):
        tables["modes"] = _modes_table(modes, result.summary()["sd"].to_numpy())
    return View(finding, tables, (*result.notes, *reach_note(result)), result.warnings, hidden=["posterior"])


def reach_note(result: "Estimate") -> tuple[str, ...]:
    """Say how hard the search looked, unless no mode can hide."""
    figures = result.diagnostics
    places = {
        "the prior": result.reach,
        "the posterior": figures.reach_in_posterior,
        "the axes that the data leave open": figures.reach_on_open_axes,
    }
    shares = [f"{text.one_in(share)} of {place}" for place, share in places.items() if share > 1e-300]
    if not shares:
        return ("Other modes were sought only by climbs from a few starts.",) * (figures.map == "hierarchical")
    return (f"The search would find a mode that stands out over {', or '.join(shares)}. explore= looks harder.",)


def _modes_table(modes: pd.DataFrame, sd: Array) -> Table:
    """Show the heaviest modes, and the parameters that differ most between them."""
    top = modes.head(_MODES_SHOWN)
    top = top[top["share"] >= min(_SMALLEST_SHOWN, top["share"].iloc[0])]
    values, copied = top.iloc[:, 2:], bool(top["copies"].max() > 1)
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.ptp(values.to_numpy(), axis=0) / sd)
    values = values.iloc[:, np.sort(np.argsort(-np.minimum(change, 1).round(), kind="stable")[:_PARAMETERS_SHOWN])]
    rows = [
        (str(k), text.share(top["share"][k]), *[f"{top['copies'][k]:,.0f}"] * copied, *(f"{x:.4g}" for x in row))
        for k, *row in values.itertuples()
    ]
    caption = "The modes:" if len(top) == len(modes) else f"The heaviest {len(top)} of {len(modes)} modes:"
    return Table(caption, ("mode", "share", *["copies"] * copied, *values.columns), rows, None)
