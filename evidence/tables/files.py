"""Reading a table as people save it. Every guess is reported in a note, and a real ambiguity is an error."""

import codecs
import csv
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from evidence.errors import EvidenceError
from evidence.reporting import table_messages as say
from evidence.tables import limits, packed
from evidence.tables.cells import Line, to_table
from evidence.tables.limits import MOST_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;,| "
_LINE = re.compile(r"[^\r\n]++(?:\r\n?|\n)?|\r\n?|\n")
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
            return packed.parquet(raw), notes
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            lines, delimiter = packed.spreadsheet(raw, sheet, notes), None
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
        notes.append(say.WINDOWS_1252)
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise EvidenceError(f"Line {line} holds a zero byte, so this is damaged, or no text, Excel or Parquet file.")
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
