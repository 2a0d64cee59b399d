"""What comparisons and selections share: sensitivity, a report, and saving."""

import os
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from evidence.comparison.sensitivity import NOT_COMPUTED, Sensitivity
from evidence.errors import EvidenceError
from evidence.reporting import report, sections
from evidence.reporting.account import Sample, read_doubts, read_sample, sample_content
from evidence.reporting.doubts import Doubt
from evidence.reporting.effect_sections import data_section
from evidence.reporting.report import Section
from evidence.reporting.view import Tabulated
from evidence.storage import archive, fields, schema
from evidence.storage.atomic import check_target
from evidence.storage.provenance import Provenance
from evidence.storage.schema import Field

_SAVED = {
    "provenance": Field("_provenance", write=vars, read=Provenance.read),
    "sensitivity": Field(
        "_kept",
        write=lambda kept: vars(kept[0]) if kept else None,
        read=lambda saved: [Sensitivity(**saved)] if saved else [],
    ),
    "conflict": Field("_conflict", fields.text, default=""),
    "doubts": Field("_doubts", read=read_doubts, default=()),
    "sample": Field("_sample", write=sample_content, read=read_sample, default=None),
}


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reportable(Tabulated):
    """A result that can be rerun under other priors, reported and saved."""

    _kind: ClassVar[str]
    _provenance: Provenance
    _rerun: Callable[[Any, Sequence[float] | None], Sensitivity] | None  # None without regressions and their data
    _conflict: str = ""  # the sentences that say so, if the prior's width decides the verdict
    _doubts: tuple[Doubt, ...] = ()
    _sample: Sample = field(default_factory=Sample)
    _kept: list[Sensitivity] = field(default_factory=list)  # the default sensitivity, once it is known

    def sensitivity(self, scales: Sequence[float] | None = None) -> Sensitivity:
        """Repeat the analysis with narrower and wider priors on the slopes. That of the intercept stays.

        A selection also tries the usual priors over models.

        Parameters
        ----------
        scales : sequence of float, optional
            Values of the prior's scale; by default five around its own. Each costs about as much as the analysis
            did. If models have different priors, these are the first model's, and the others move in proportion.

        Returns
        -------
        Sensitivity

        Raises
        ------
        EvidenceError
            If a model is not a regression; or after `load`, for scales that were not saved.
        """
        if scales is None and self._kept:
            return self._kept[0]
        if self._rerun is None:
            raise EvidenceError(
                "sensitivity() needs regression models and their data, which a saved file does not hold. For models of "
                "your own, build them with each prior and compare them again."
            )
        result = self._rerun(self, scales)
        if scales is None:
            self._kept.append(result)
        return result

    def report(
        self, path: str | os.PathLike[str], *, title: str = "Bayes factor report", sensitivity: bool = True
    ) -> Path:
        """Write one HTML file that needs no network: the finding, data, effects, sensitivity and methods.

        Parameters
        ----------
        path : path
            An existing file is replaced only if it is such a report, unedited.
        title : str, optional
        sensitivity : bool, default True
            Whether to compute the default `sensitivity`, if that is possible and not done yet.

        Returns
        -------
        pathlib.Path
            The absolute path of the file.
        """
        check_target(path, "report")
        varied, view = self._varied(sensitivity), self._view()
        if varied is not None:
            view = replace(view, details=(*view.details, varied.finding), warnings=(*view.warnings, *varied.warnings))
        return report.write(path, title, view, partial(self._all_sections, view.notes, varied))

    def _all_sections(self, notes: Sequence[str], varied: Sensitivity | None) -> list[Section]:
        verdict, *results, diagnostics = self._sections()
        own = [*self._methods(), *([] if varied is None else [varied._method()])]
        closing = sections.closing_sections(own, notes, self._provenance, sampled=bool(diagnostics.tables))
        robustness = NOT_COMPUTED if self._rerun is None else replace(NOT_COMPUTED, paragraphs=["Not computed."])
        if varied is not None:
            robustness = varied._section()
        return [verdict, *data_section(self._sample), *results, robustness, diagnostics, *closing]

    def save(self, path: str | os.PathLike[str], *, sensitivity: bool = True) -> None:
        """Write the result to a file that `load` and ``evidence report`` open. The data's rows are not saved.

        Parameters
        ----------
        path : path
            An existing file is replaced only if it is a saved result.
        sensitivity : bool, default True
            Whether to compute the default `sensitivity` first, so that a later report has it.
        """
        check_target(path, "saved result")
        self._varied(sensitivity)  # it keeps what it computes
        archive.write(path, self._kind, self._content() | schema.write(_SAVED, self))

    def _varied(self, wanted: bool) -> Sensitivity | None:
        return self.sensitivity() if self._kept or (wanted and self._rerun) else None

    @abstractmethod
    def _sections(self) -> list[Section]:
        """Return the report's own sections: the Bayes factors first, and the diagnostics last."""

    @abstractmethod
    def _methods(self) -> list[str]:
        """Return the first sentences of the methods: the data, the model, the priors and what was weighed."""

    @abstractmethod
    def _content(self) -> dict[str, Any]: ...


def shared_fields(content: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of `Reportable` from a saved file's content."""
    return schema.read(_SAVED, content) | {"_rerun": None}
