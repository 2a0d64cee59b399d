"""Tables in other languages. In each, users' names stay text."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import pandas as pd

from evidence._printable import printable

Rows = Sequence[Sequence[str]]

_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: "{" + c + "}" for c in "[]*`"},  # a bracket or a star after a line break would be its option
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


@cache
def template(name: str) -> Any:
    """Return an HTML template that escapes all that it is given."""
    import jinja2

    loader = jinja2.PackageLoader("evidence.reporting")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    environment = jinja2.Environment(loader=loader, autoescape=True, **options)
    environment.filters["printable"] = printable
    return environment.get_template(name)


def markdown(header: Sequence[str], rows: Rows, left: Sequence[int], warnings: Sequence[str]) -> str:
    """Return a pipe table."""

    def escaped(cell: str) -> str:
        return re.sub(r"[&<>\\`*_\[\]|~$#!@]|:(?=//)", lambda m: _ENTITIES.get(m[0], "\\" + m[0]), printable(cell))

    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in (header, *rows)]
    rule = "|" + "".join(":---|" if i in left else "---:|" for i in range(len(header)))
    return "\n".join([lines[0], rule, *lines[1:], *(f"\nWarning: {escaped(w)}" for w in warnings)]) + "\n"


def latex(header: Sequence[str], rows: Rows, left: Sequence[int], warnings: Sequence[str]) -> str:
    """Return a tabular."""

    def escaped(cell: str) -> str:
        return "".join(_LATEX.get(c, c) for c in printable(cell))

    def line(row: Sequence[str]) -> str:
        cells = (escaped(c) if i in left else re.sub("^-", "$-$", escaped(c)) for i, c in enumerate(row))
        return " & ".join(cells) + r" \\"

    columns = "".join("l" if i in left else "r" for i in range(len(header)))
    body = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([*body, r"\end{tabular}", *(f"\nWarning: {escaped(w)}" for w in warnings)]) + "\n"


def csv(frame: pd.DataFrame) -> str:
    """Return CSV in which no spreadsheet will find a formula."""

    def inert(cell: object) -> str:
        shown = printable(" + ".join(map(str, cell)) if isinstance(cell, tuple) else cell)
        return "'" + shown if shown.lstrip().startswith(("=", "+", "-", "@")) else shown

    frame = frame.reset_index(drop=frame.index.name is None)
    words = {name: frame[name].map(inert) for name in frame if frame[name].dtype.kind not in "biuf"}
    return frame.assign(**words).to_csv(index=False, lineterminator="\n")
