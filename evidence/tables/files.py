"""Reading a table as people save it. Every guess is reported in a note, and a real ambiguity is an error."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from evidence.errors import EvidenceError, nearest
from evidence.tables.cells import Line, to_table

MOST_BYTES = 256 * 2**20
_MOST_CELLS = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,| "
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header: bool = True,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table in a text, Excel or Parquet file, whatever its extension, and notes on how it was read."""
    try:
        if os.path.getsize(path) > MOST_BYTES:
            raw = None
        else:
            with open(path, "rb") as file:
                raw = file.read(MOST_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise EvidenceError(f"Could not read {path}: {error.strerror}.") from error
    if raw is None or len(raw) > MOST_BYTES:
        raise EvidenceError(
            f"{path} is over the limit of {MOST_BYTES >> 20} MB. Load it with pandas, and call select()."
        )
    notes: list[str] = []
    try:
        if raw.startswith(b"PAR1"):
            return _parquet(raw), notes
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            lines, delimiter = _spreadsheet(raw, sheet, notes), None
        else:
            lines, delimiter = _split(_decoded(raw, encoding, notes))
        return to_table(lines, delimiter, decimal, header, notes), notes
    except EvidenceError as error:
        raise EvidenceError(f"{Path(path).name}: {error}") from error


def _decoded(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise EvidenceError(f"It cannot be read as {encoding} ({error}).") from error
        # Any one-byte code page keeps different labels different, so the guess can affect only their spelling.
        text = raw.decode("utf-8", "surrogateescape").translate(_WINDOWS)
        notes.append("Bytes that are not UTF-8 were read as Windows-1252. If names look wrong, give --encoding.")
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise EvidenceError(f"Line {line} holds a zero byte, so this is damaged, or no text, Excel or Parquet file.")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _split(text: str) -> tuple[list[Line], str]:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\r?\n', text)
    if declared:
        text = "\n" + text[declared.end() :]
    delimiter = declared[1] if declared else max(_DELIMITERS, key=lambda d: _regularity(text[:200_000], d))
    _refuse_cells(text.count(delimiter))
    reader = _reader(text, delimiter)
    lines, start = [], 1
    try:
        for cells in reader:
            lines.append((start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise EvidenceError(f"Line {start} cannot be read ({error}). Look for an unclosed quote.") from error
    for number, cells in lines if reader.line_num > len(lines) else ():
        # A quoted cell may span lines. If those lines look like rows, a stray quote has swallowed them.
        for cell in cells:
            if len(cells) > 1 and any(part.count(delimiter) >= len(cells) - 1 > 1 for part in cell.splitlines()[1:]):
                raise EvidenceError(f"Line {number} opens a quote that runs over later rows. Close it.")
    return lines, delimiter


def _reader(text: str, delimiter: str) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _regularity(sample: str, delimiter: str) -> float:
    """Score a delimiter by the share of lines that it cuts into the same number of cells, two or more."""
    try:
        widths = [len(cells) for cells in _reader(sample, delimiter) if any(cells)][:300]
    except csv.Error:
        return 0.0
    width, count = Counter(widths).most_common(1)[0] if widths else (1, 0)
    # Decimal commas, and spaces in labels, can be as regular as the delimiter, so those two must win clearly.
    return (width > 1) * count / max(len(widths), 1) * {",": 0.8, " ": 0.4}.get(delimiter, 1.0)


def _spreadsheet(raw: bytes, sheet: str | None, notes: list[str]) -> list[Line]:
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if sheet is not None and sheet not in book.sheet_names:
            raise EvidenceError(
                f"It has no sheet {sheet!r}, only {book.sheet_names}.{nearest(sheet, book.sheet_names)}"
            )
        sheets = [book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)]
    except python_calamine.CalamineError as error:
        raise EvidenceError(f"It is not a readable spreadsheet ({error}).") from error
    tables = [s for s in sheets if s.height > 2 and s.width > 1] or sheets[:1]
    if len(tables) > 1:
        raise EvidenceError(f"It has several sheets of data, {[s.name for s in tables]}. Choose one with --sheet.")
    if len(book.sheet_names) > 1:
        notes.append(f"Read the sheet {tables[0].name!r}.")
    _refuse_cells(tables[0].total_height * tables[0].total_width)
    rows = tables[0].to_python(skip_empty_area=False)
    return [(number, [_as_text(cell) for cell in cells]) for number, cells in enumerate(rows, start=1)]


def _as_text(cell: Any) -> str:
    """Write a number so that no decimal convention can misread it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    return str(cell)


def _parquet(raw: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        _refuse_cells(file.metadata.num_rows * file.metadata.num_columns)
        table = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise EvidenceError(f"It is not a readable Parquet file ({error}).") from error
    return table.reset_index() if any(table.index.names) else table


def _refuse_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise EvidenceError(f"It has over {_MOST_CELLS:,} cells. Load it with pandas, and call select().")
