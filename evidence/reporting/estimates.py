"""The parts of the display of a Laplace fit and of an estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.reporting import effect_sections, findings, sections, text
from evidence.reporting.account import Account, Sample
from evidence.reporting.report import Section
from evidence.reporting.view import Run, Table, View
from evidence.storage.provenance import Provenance

_EFFECTS_STATED = 8
_MODES_SHOWN, _PARAMETERS_SHOWN, _SMALLEST_SHOWN = 5, 7, 1e-3


def laplace_view(log_z: float, names: Sequence[str], mode: Array, covariance: Array) -> View:
    """Return log Z and the fitted Gaussian."""
    spread = np.sqrt(np.diag(covariance))
    rows = [(n, *text.alike((m, sd), sd)) for n, m, sd in zip(names, mode, spread, strict=True)]
    finding = f"Laplace's approximation: log Z = {log_z:.3f} (natural log; no error bar)"
    return View(finding, {"mode": Table("The fitted Gaussian:", ("parameter", "mode", "sd"), rows, None)})


def report_sections(
    view: View, sample: Sample, account: Account | None, run: Run, provenance: Provenance
) -> list[Section]:
    """Return the sections of one model's report."""
    meaning = (
        "log Z is the log of the marginal likelihood. It means little by itself: its difference from that of another "
        "model of the same data is their log Bayes factor."
    )
    results = [Section("Result", [meaning], list(view.tables.values()))]
    if account is not None:
        sentences = findings.effects({term: term for term in account.clear}, account)[:_EFFECTS_STATED]
        results = [
            Section("Result", [meaning]),
            *effect_sections.data_section(sample),
            *effect_sections.effects_sections(account, paragraphs=sentences),
        ]
    own = [*sample.methods, "We computed the marginal likelihood of the model."]
    closing = sections.closing_sections(own, view.notes, provenance, sampled=run.sampled, graded=False)
    return [*results, sections.diagnostics_section({"the model": run}), *closing]


def reach_note(in_prior: float, in_posterior: float, on_open_axes: float, *, climbs_only: bool) -> tuple[str, ...]:
    """Say how hard the search looked, unless no mode can hide."""
    places = {"the prior": in_prior, "the posterior": in_posterior, "the axes that the data leave open": on_open_axes}
    shares = [f"{text.one_in(share)} of {place}" for place, share in places.items() if 1e-300 < share < 1]
    if not shares:
        return ("Other modes were sought only by climbs from a few starts.",) if climbs_only else ()
    return (f"The search would find a mode that stands out over {', or '.join(shares)}. explore= looks harder.",)


def modes_table(modes: pd.DataFrame, sd: Array) -> Table:
    """Show the heaviest modes, and the parameters that differ most between them."""
    top = modes.head(_MODES_SHOWN)
    top = top[top["share"] >= min(_SMALLEST_SHOWN, top["share"].iloc[0])]
    values = top.iloc[:, 2:]
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.ptp(values.to_numpy(), axis=0) / sd)
    values = values.iloc[:, np.sort(np.argsort(-np.minimum(change, 1).round(), kind="stable")[:_PARAMETERS_SHOWN])]
    header = ["mode", "share", *values.columns]
    rows = [[str(k), text.share(top["share"][k]), *(f"{x:.4g}" for x in row)] for k, *row in values.itertuples()]
    if top["copies"].max() > 1:
        header.insert(2, "copies")
        for row, copies in zip(rows, top["copies"], strict=True):
            row.insert(2, f"{copies:,.0f}")
    caption = "The modes:" if len(top) == len(modes) else f"The heaviest {len(top)} of {len(modes)} modes:"
    return Table(caption, header, rows, None)
