"""Reading a table as people save it. Every guess is reported in a note, and a real ambiguity is an error."""

import codecs
import csv
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from evidence._printable import printable
from evidence.errors import EvidenceError, one_of
from evidence.files import formats, limits, packed, plain_text
from evidence.files.cells import Line, to_table
from evidence.files.code_pages import with_windows_1252
from evidence.files.columns import FileNotes
from evidence.files.limits import MOST_BYTES
from evidence.reporting import table_messages as say

ROW_NAMES = "Unnamed: 0"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,| "
_LINE = re.compile(r"[^\r\n]++(?:\r\n?|\n)?|\r\n?|\n")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: bool = True,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a table as the command line does. The format is told from the content.

    Parameters
    ----------
    path : path
        Delimited text; an Excel, OpenDocument or Parquet file; or one of SPSS, Stata, SAS, R, JASP, jamovi or Weka
        (ARFF). It may be compressed with gzip, bzip2, xz or zip. ``"-"`` is standard input.
    sheet : str, optional
        Which sheet of a workbook, data frame of an R file, data set of a JASP file, or file of a zip.
    encoding : str, optional
        The code page, such as ``"cp1251"``.
    decimal : {".", ","}, optional
        The decimal mark, if a text file leaves it open.
    header : bool, default True
        If not, the columns are named ``x1``, ``x2`` and so on.
    labels : bool, default True
        Whether a column whose values all have labels becomes an ordered category. If not, it keeps its codes.

    Returns
    -------
    DataFrame
        Its index is each row's place in the file. ``attrs["notes"]`` lists every guess that was made, and results
        from the table repeat those notes.

    Raises
    ------
    EvidenceError
        If the file is missing, damaged, ambiguous, too large, or of a kind that cannot be read.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    for name, value in {"sheet": sheet, "encoding": encoding}.items():
        if not isinstance(value, str | None):
            raise EvidenceError(f"{name} must be a name, not {value!r}.")
    table, notes = table_and_notes(
        path, encoding=encoding, decimal=decimal, sheet=sheet, header=header, labels=bool(labels)
    )
    table.attrs["notes"] = FileNotes(map(printable, notes))
    return table


def table_and_notes(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: bool = True,
    labels: bool = True,
    row_names: bool = False,
) -> tuple[pd.DataFrame, list[str]]:
    """Return a file's table, and the notes on how it was read. A column of `row_names` is kept only if asked for."""
    raw, notes = _content(path), list[str]()
    try:
        raw, sheet = formats.unpacked(raw, sheet, notes)
        if (kind := formats.kind_of(raw)) == "Parquet file":
            return packed.parquet(raw, notes), notes
        if kind == "spreadsheet":
            table = to_table(packed.spreadsheet(raw, sheet, notes), None, decimal, header, notes)
        elif kind != "text":
            return packed.of_a_package(kind, raw, notes, sheet=sheet, encoding=encoding, labels=labels), notes
        elif encoding or decimal == "," or not header or (table := plain_text.read(raw, _split, notes)) is None:
            table = to_table(*_split(_decoded(raw, encoding, notes)), decimal, header, notes)
    except EvidenceError as error:
        raise EvidenceError(f"{'standard input' if path == '-' else Path(path).name}: {error}") from error
    return table if row_names else _without_row_names(table, notes), notes


def _content(path: str | os.PathLike[str]) -> bytes:
    raw = None
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(MOST_BYTES + 1)
        elif os.path.getsize(whole := os.path.expanduser(path)) <= MOST_BYTES:
            with open(whole, "rb") as file:
                raw = file.read(MOST_BYTES + 1)  # a pipe has no size
    except (AttributeError, OSError, TypeError, ValueError) as error:
        raise EvidenceError(f"Could not read {path}: {getattr(error, 'strerror', error)}.") from error
    if raw is None or len(raw) > MOST_BYTES:
        raise EvidenceError(f"{path} is over the limit of {MOST_BYTES >> 20} MB. {limits.USE_PANDAS}")
    return raw


def _without_row_names(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop a first column that has no name, and a different word or whole number in each row, as R and pandas write."""
    if table.shape[1] < 2 or table.columns[0] != ROW_NAMES:
        return table
    first = table[ROW_NAMES]
    if not first.is_unique or (first.dtype.kind == "f" and not (first == first.round()).all()):
        return table
    notes.append(say.ROW_NAMES)
    return table.drop(columns=ROW_NAMES)


def _decoded(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if guessed := encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            if guessed:
                raise EvidenceError("It is damaged text, or a binary format that is not known here.") from error
            raise EvidenceError(f"It cannot be read as {encoding} ({error}).") from error
        text = with_windows_1252(raw)
        notes.append(say.WINDOWS_1252)
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise EvidenceError(
            f"Line {line} holds a zero byte, so this is damaged text, or a format that is not known here."
        )
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _split(text: str) -> tuple[list[Line], str]:
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t]*\r?\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda d: _regularity(text[:200_000], d))
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > limits.MOST_CELLS:
        raise EvidenceError(limits.TOO_MANY_CELLS)
    reader = _reader(text, delimiter)
    lines, start = [], 1
    try:
        for cells in reader:
            if len(cells) > limits.MOST_COLUMNS:
                raise EvidenceError(f"Line {start} has over {limits.MOST_COLUMNS:,} cells. {limits.USE_PANDAS}")
            if any(cells):
                lines.append((start, cells))
                if reader.line_num > start:
                    _refuse_swallowed_rows(start, cells, delimiter)
            start = reader.line_num + 1
    except csv.Error as error:
        raise EvidenceError(f"Line {start} cannot be read ({error}). Look for an unclosed quote.") from error
    return lines, delimiter


def _refuse_swallowed_rows(number: int, cells: list[str], delimiter: str) -> None:
    """Check a quoted cell that spans lines. If those look like rows, a stray quote has swallowed them."""
    if any(part.count(delimiter) >= len(cells) - 1 > 1 for cell in cells for part in cell.splitlines()[1:]):
        raise EvidenceError(f"Line {number} opens a quote that runs over later rows. Close it.")


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True)


def _lines(text: str, delimiter: str) -> Iterator[str]:
    for number, match in enumerate(_LINE.finditer(text), start=1):
        if match.end() - match.start() > limits.LONGEST_LINE:
            raise EvidenceError(f"Line {number} has over {limits.LONGEST_LINE:,} characters, so this is no table.")
        line = match[0]
        if delimiter == " ":
            content = line.rstrip("\r\n")
            line = content.strip(" ") + line[len(content) :]
        yield line


def _regularity(sample: str, delimiter: str) -> float:
    """Score a delimiter by the share of lines that it cuts into the same number of cells, two or more."""
    try:
        widths = [len(cells) for cells in _reader(sample, delimiter) if any(cells)][:300]
    except csv.Error:
        return 0.0
    width, count = Counter(widths).most_common(1)[0] if widths else (1, 0)
    # Decimal commas, and spaces in labels, can be as regular as the delimiter, so those two must win clearly.
    return (width > 1) * count / max(len(widths), 1) * {",": 0.8, " ": 0.4}.get(delimiter, 1.0)
