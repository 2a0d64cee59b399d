"""The result of `estimate`."""

import math
import os
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from evidence._deferred import Deferred
from evidence._types import Array
from evidence.errors import EvidenceError, whole_number
from evidence.estimation import saved_estimate
from evidence.estimation.mode_table import ModeTable
from evidence.estimation.posterior import Posterior
from evidence.integration.sampling import student_interval
from evidence.models.abilities import Rescalable
from evidence.models.layout import Layout
from evidence.models.observations import Rows
from evidence.models.setting import Setting
from evidence.reporting import effect_sections, estimates, findings, inference_data, report, text
from evidence.reporting.account import Account, Sample, account_content
from evidence.reporting.view import Run, Tabulated, View, summary_table
from evidence.storage import archive, schema
from evidence.storage.provenance import Provenance
from evidence.storage.schema import Field, optional

_CHAINS = 4


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The figures behind `Estimate.reliable`.

    Attributes
    ----------
    ess : float
        The effective sample size of the last stage.
    tail_index : float
        The Pareto index of its largest weights; NaN if they are tied.
    map : {"laplace", "refined", "mixture", "hierarchical", "cells", "own"}
        The kind of map that was used.
    n_modes : int
        The modes that the search found and that matter.
    prior_integral : float
        The prior's integral: infinite if it is improper, NaN if that could not be settled.
    stages : tuple of (int, float, float)
        The points, log Z and standard error of each stage.
    n_explored : int
        The calls that the search for hidden modes spent.
    reach_in_posterior, reach_on_open_axes : float
        As `Estimate.reach`, but as a share of the posterior that was found, and of the axes along which the likelihood
        is flat or rippled.
    attempts : tuple of (str, int, str)
        Each map that was tried, in order: its rung of the ladder, the calls that it spent, and that it was used or why
        it was dropped.
    """

    ess: float
    tail_index: float
    map: str
    n_modes: int
    prior_integral: float
    stages: tuple[tuple[int, float, float], ...]
    n_explored: int = 0
    reach_in_posterior: float = math.nan
    reach_on_open_axes: float = math.nan
    attempts: tuple[tuple[str, int, str], ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate(Tabulated):
    """The evidence of one model.

    Attributes
    ----------
    log_z : float
        The natural log of the evidence.
    std_error : float
        The standard error of `log_z`.
    dof : float
        The degrees of freedom of `std_error`.
    n_evals : int
        All likelihood calls, the map's included.
    method : str
        The method asked for, or ``"closed form"`` or ``"quadrature"`` where one exists.
    reliable : bool
        False if a check spoke against the number or its error bar.
    reach : float
        A mode that stands out over this share of the prior would have been found. It is 0 if none can hide, as in a
        log-concave model, and NaN if the prior was not searched.
    warnings : tuple of str
        What the checks found, each with what to do. An improper prior warns, but is not unreliable.
    notes : tuple of str
        What a reader should know of the model, such as the rows used, the coding and the priors.
    diagnostics : Diagnostics
    """

    log_z: float
    std_error: float
    dof: float
    n_evals: int
    method: str
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    diagnostics: Diagnostics
    reach: float = math.nan
    _modes: ModeTable | None = field(repr=False, default=None)
    _posterior: Posterior = field(repr=False)
    _rows: Rows | None = field(repr=False)
    _improper: tuple[str, ...] = field(repr=False)
    _curves: dict[str, Array] = field(repr=False)
    _setting: Setting | None = field(repr=False, default=None)
    _rescalable: Rescalable | None = field(repr=False, default=None)
    _account: Deferred[Account] = field(repr=False, default_factory=Deferred)
    _provenance: Provenance | None = field(repr=False, default=None)

    def _view(self) -> View:
        verdict = "reliable" if self.reliable else "NOT RELIABLE"
        value = text.with_error(self.log_z, self.std_error)
        finding = f"log Z = {value} (natural log; {self.n_evals:,} likelihood calls; {verdict})"
        checks, tables = self.diagnostics, {}
        if len(self._posterior.weights):
            summary, modes = self.summary(), self.modes
            tables["posterior"] = summary_table("The posterior:", summary)
            if len(modes) > 1 or modes["copies"].sum() > 1:
                tables["modes"] = estimates.modes_table(modes, summary["sd"].to_numpy())
        reach = estimates.reach_note(
            self.reach, checks.reach_in_posterior, checks.reach_on_open_axes, climbs_only=checks.map == "hierarchical"
        )
        if (account := self._account()) is not None and len(account.effects):
            tables["effects"] = effect_sections.effects_view(account, account.effects)
        doubts, dropped = (self._setting.doubts, self._setting.sample.dropped) if self._setting else ((), "")
        finding, *details = findings.paragraphs(f"{finding}." if doubts or dropped else finding, doubts, [], [dropped])
        return View(finding, tables, (*self.notes, *reach), self.warnings, ["posterior"], details)

    @property
    def effects(self) -> pd.DataFrame:
        """A `glm`'s coefficients in the data's units: ``mean``, ``sd``, and the 95% interval ``lower`` to ``upper``.

        Each level is set against its reference level. The parts of an interaction are at the means of the other
        numbers, and averaged over the other levels. A curve, such as a spline, has no rows.
        """
        if (account := self._account()) is None:
            raise EvidenceError(
                "Only the estimate of a glm, made by this release or a later one, has effects. See summary()."
            )
        return account.effects.copy()

    def report(self, path: str | os.PathLike[str], *, title: str = "Evidence report") -> Path:
        """Write one HTML file that needs no network: the evidence, the posterior, diagnostics and methods.

        Parameters
        ----------
        path : path
            An existing file is replaced only if it is such a report, unedited.
        title : str, optional

        Returns
        -------
        pathlib.Path
            The absolute path of the file.
        """
        view, sample = self._view(), self._setting.sample if self._setting else Sample()
        parts = (view, sample, self._account(), self._run(), self._provenance or Provenance.noted(None))
        return report.write(path, title, view, partial(estimates.report_sections, *parts))

    def _run(self) -> Run:
        return Run(
            sampled=self.method not in ("closed form", "quadrature"),
            map=self.diagnostics.map,
            n_evals=self.n_evals,
            ess=self.diagnostics.ess,
            tail_index=self.diagnostics.tail_index,
            reliable=self.reliable,
            n_modes=len(self._modes.shares) if self._modes else 0,
            reach=self.reach,
            stages=self.diagnostics.stages,
            weights=self._curves["weights"],
            running=self._curves["running"],
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, with one entry for each element of a vector."""
        return self._posterior.layout.labels

    @property
    def modes(self) -> pd.DataFrame:
        """The modes found, heaviest first: ``share`` of the evidence, ``copies``, and each parameter's median.

        A mode with copies under relabelling is listed once, with the share of them all. A file that was saved without
        its modes has none.
        """
        return (self._modes or ModeTable.empty(len(self.names))).frame(self.names)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Student confidence interval for `log_z`.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers.

        Returns
        -------
        low, high : float
        """
        low, high = student_interval(0.0, self.std_error, self.dof, level)
        return self.log_z + low, self.log_z + high if self.log_z > -float("inf") else float("inf")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of the model's parameters. Those of a `glm` are coded; see `effects`.

        Parameters
        ----------
        level : float, default 0.95
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            One row a parameter: ``mean``, ``sd``, ``lower``, ``median`` and ``upper``.
        """
        return self._posterior.summary(level)

    def draws(self, n: int = 4000) -> pd.DataFrame:
        """Return draws of equal weight from the posterior.

        Parameters
        ----------
        n : int, default 4000
            They are resampled from the run's points, so some repeat. A smaller ``tol`` gives more distinct ones.

        Returns
        -------
        DataFrame
            One column a parameter.
        """
        return pd.DataFrame(self._posterior.draws(n), columns=list(self.names))

    def to_arviz(self, n: int = 4000) -> Any:
        """Return draws of equal weight for ArviZ, with the evidence among the posterior's attributes.

        Parameters
        ----------
        n : int, default 4000
            They are laid out as four chains, but come from no Markov chain: R-hat says nothing about them.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree with ArviZ 1
        """
        length = -(-whole_number("n", n, minimum=1) // _CHAINS)
        values = self._posterior.draws(_CHAINS * length).reshape(_CHAINS, length, -1)
        attrs = {
            "log_z": self.log_z,
            "std_error": self.std_error,
            "reliable": int(self.reliable),
            "warnings": " ".join(self.warnings),
        }
        layout = self._posterior.layout
        return inference_data.to_arviz(layout.split(values), attrs, layout.dims, layout.coords)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `load` opens. An existing file is replaced only by a whole one.

        Parameters
        ----------
        path : path
        """
        archive.write(path, "estimate", to_content(self))


def _saved_posterior(posterior: Posterior) -> dict[str, Any]:
    return {**asdict(posterior.layout), "values": posterior.values, "weights": posterior.weights}


def _read_posterior(saved: dict[str, Any]) -> Posterior:
    saved = saved_estimate.NO_AXES | saved
    return Posterior(Layout(saved["shapes"], saved["dims"], saved["coords"]), saved["values"], saved["weights"])


_SAVED = {
    **schema.as_they_are("log_z", "std_error", "dof", "n_evals", "method", "reliable", "warnings", "notes"),
    "diagnostics": Field("diagnostics", write=asdict, read=lambda saved: Diagnostics(**saved)),
    "posterior": Field("_posterior", write=_saved_posterior, read=_read_posterior),
    "curves": Field("_curves"),
    "rows": Field("_rows", write=optional(asdict), read=optional(lambda saved: Rows(**saved))),
    "improper": Field("_improper"),
    "setting": Field("_setting", write=optional(saved_estimate.setting_content), read=None, default=None),
    "account": Field("_account", write=lambda own: account_content(own()), read=saved_estimate.account, default=None),
    "provenance": Field("_provenance", write=optional(vars), read=optional(Provenance.read), default=None),
    "reach": Field("reach", default=math.nan),
    "modes": Field("_modes", write=optional(asdict), read=optional(lambda saved: ModeTable(**saved)), default=None),
}


def to_content(result: Estimate) -> dict[str, Any]:
    """Return a result as plain data. The model's data are left out."""
    return schema.write(_SAVED, result)


def from_content(content: dict[str, Any]) -> Estimate:
    """Undo `to_content`, or raise a ValueError."""
    schema.require(_SAVED, "an estimate", content)
    saved_estimate.check(content)
    return Estimate(**schema.read(_SAVED, content), _setting=saved_estimate.setting(content))


def to_contents(results: dict[str, Estimate]) -> dict[str, Any]:
    """Return named results as plain data."""
    return {name: to_content(result) for name, result in results.items()}


def from_contents(contents: dict[str, Any]) -> dict[str, Estimate]:
    """Undo `to_contents`, or raise a ValueError."""
    return {name: from_content(content) for name, content in contents.items()}
