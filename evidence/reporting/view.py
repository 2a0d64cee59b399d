"""What a result shows, as plain data; and the displays and exports that follow from it."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from evidence._printable import printable
from evidence._types import Array
from evidence.errors import EvidenceError, one_of
from evidence.reporting import markup, text
from evidence.storage.atomic import write_atomically
from evidence.storage.kinds import Kind


@dataclass(frozen=True, eq=False)
class Table:
    """Rounded cells for people, and the same rows in full precision for programs."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    frame: pd.DataFrame | None
    left: Sequence[int] = (0,)  # the columns of text; the others are numbers

    def __str__(self) -> str:
        return f"{printable(self.caption)}\n{text.table(self.header, self.rows, self.left)}"


@dataclass(frozen=True, eq=False)
class View:
    """A finding and its tables. `hidden` ones appear only in reports and exports."""

    finding: str
    tables: dict[str, Table] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    hidden: Sequence[str] = ()
    details: Sequence[str] = ()  # the finding's paragraphs after its first

    @property
    def shown(self) -> list[Table]:
        """The tables of the short display."""
        return [table for name, table in self.tables.items() if name not in self.hidden]


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """How one value of log Z was computed, for the table and the plots of diagnostics."""

    sampled: bool
    map: str
    n_evals: int
    ess: float
    tail_index: float
    reliable: bool
    n_modes: int
    reach: float
    stages: Sequence[tuple[int, float, float]]  # the points, log Z and standard error of each
    weights: Array  # two rows: a share of the points, heaviest first, and their share of the evidence
    running: Array  # two rows: a number of points, and log Z from that many


def summary_table(caption: str, frame: pd.DataFrame) -> Table:
    """Lay out posterior means and intervals, each row to the second digit of its standard deviation."""
    rows = [
        (str(name), *text.alike(row, row[1])) for name, *row in frame[["mean", "sd", "lower", "upper"]].itertuples()
    ]
    return Table(caption, (frame.index.name, "mean", "sd", "2.5%", "97.5%"), rows, frame)


class Displayed(ABC):
    """Shows a result in a terminal and in a notebook."""

    def __post_init__(self) -> None:
        """Make the sentences that a result holds safe to print, since they quote names and may come from a file."""
        for name in ("warnings", "notes"):
            if isinstance(lines := vars(self).get(name), tuple | list):
                object.__setattr__(self, name, type(lines)(map(printable, lines)))

    @abstractmethod
    def _view(self) -> View: ...

    def __repr__(self) -> str:
        view = self._view()
        tables = [str(table) for table in view.shown]
        parts = [
            "\n".join(text.remarks([view.finding, *view.details], view.warnings)),
            *tables,
            "\n".join(text.remarks(view.notes, ())),
        ]
        return ("\n\n" if tables else "\n").join(part for part in parts if part)

    def _repr_html_(self) -> str:
        return markup.template("result.html").render(view=self._view())


class Tabulated(Displayed):
    """Exports a result's tables."""

    @property
    def finding(self) -> str:
        """The result in plain words: the verdict, the direction and size, and what a reader must know beside them."""
        view = self._view()
        return printable(" ".join([view.finding, *view.details]))

    def to_markdown(self, path: str | os.PathLike[str] | None = None, *, table: str | None = None) -> str:
        """Return a table as Markdown, rounded as it is displayed, with any warnings below it.

        Parameters
        ----------
        path : path, optional
            A file to write it to as well. An existing file is replaced only if it is such an export, unedited.
        table : str, optional
            For a selection: ``"models"`` (the default), ``"inclusion"``, ``"effects"``, ``"coefficients"`` or
            ``"coefficients_if_included"``. For the estimate of a regression: ``"posterior"`` or ``"effects"``.
        """
        chosen = self._table(table)
        content = markup.markdown(chosen.header, chosen.rows, chosen.left, self._view().warnings)
        return _written(content, path, "Markdown table")

    def to_latex(self, path: str | os.PathLike[str] | None = None, *, table: str | None = None) -> str:
        """Return a table as a LaTeX ``tabular`` that needs no package.

        Parameters
        ----------
        path, table
            As in `to_markdown`.
        """
        chosen = self._table(table)
        content = markup.latex(chosen.header, chosen.rows, chosen.left, self._view().warnings)
        return _written(content, path, "LaTeX table")

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, table: str | None = None) -> str:
        """Return all rows of a table as CSV, in full precision. A name like a formula gets a leading apostrophe.

        Parameters
        ----------
        path, table
            As in `to_markdown`.
        """
        return _written(markup.csv(self._table(table).frame), path, "CSV table")

    def _table(self, name: str | None) -> Table:
        tables = {name: table for name, table in self._view().tables.items() if table.frame is not None}
        if not tables:
            raise EvidenceError("This result has no table; see its warnings.")
        return tables[one_of("table", name or next(iter(tables)), tables)]


def _written(content: str, path: str | os.PathLike[str] | None, kind: Kind) -> str:
    if path is not None:
        write_atomically(path, content.encode(), kind)
    return content
