"""The program that `packed` runs: a file comes in on standard input, and its content or a refusal goes out.

It imports no more than the libraries that it needs, so that it starts quickly.
"""

import contextlib
import io
import json
import marshal
import sys
import tempfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

from evidence.errors import EvidenceError
from evidence.files import limits

REFUSED, NO_MEMORY = 64, 65
_DEEPEST = 20_000  # calls; R's parser goes two deeper for each object of a workspace
_FOR_PACKAGES = ("pyarrow", "evidence.files.package_readers")
_LIBRARIES = {
    "spreadsheet": ("python_calamine",),
    "Parquet file": ("pyarrow.parquet",),
    "R file": ("evidence.files.r_files", *_FOR_PACKAGES),
    "JASP or jamovi file": ("evidence.files.workspaces", *_FOR_PACKAGES),
    "ARFF file": ("arff", *_FOR_PACKAGES),
}


class _Refusal(Exception):
    """The file is beyond a limit. This is no ValueError, which would pass for damage."""


def main() -> int:
    """Answer one request, and return the exit status."""
    kind, raw, options = marshal.loads(sys.stdin.buffer.read())
    for library in _LIBRARIES.get(kind, ("pyreadstat", *_FOR_PACKAGES)):  # failing here is not the file's fault
        __import__(library)
    _cap(len(raw))
    sys.setrecursionlimit(_DEEPEST)
    try:
        if kind == "spreadsheet":
            sys.stdout.buffer.write(marshal.dumps(_spreadsheet(raw, options["sheet"])))
        elif kind == "Parquet file":
            _parquet(raw)
        else:
            _of_a_package(kind, raw, options)
    except MemoryError:
        return NO_MEMORY
    except BaseException as error:  # a panic in Rust is no Exception
        if "cell limit" in str(error).lower():
            return NO_MEMORY
        reason = (
            str(error)
            if isinstance(error, _Refusal | EvidenceError)
            else f"It is not a readable {kind} ({str(error).strip() or type(error).__name__})."
        )
        sys.stdout.buffer.write(reason.encode(errors="replace"))
        return REFUSED
    return 0


def _cap(size: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    caps = {
        resource.RLIMIT_DATA: limits.most_memory(size),
        resource.RLIMIT_CPU: limits.most_seconds(size),
        resource.RLIMIT_CORE: 0,
    }
    for which, cap in caps.items():
        soft, hard = resource.getrlimit(which)
        if soft == resource.RLIM_INFINITY or soft > cap:
            with contextlib.suppress(OSError, ValueError):
                resource.setrlimit(which, (cap, hard))


def _spreadsheet(raw: bytes, sheet: str | None) -> tuple[list[str], list[str], list[tuple[int, list[str]]]]:
    """Return the names of all sheets, the names of those that could be meant, and the rows if there is just one."""
    _check_archive(raw)
    book = _opened(raw)
    names = book.sheet_names
    if not names:
        raise _Refusal("It has no sheets.")
    if sheet is not None and sheet not in names:
        return names, [], []
    candidates = names if sheet is None else [sheet]
    tables, chosen = [], None
    for name in candidates:
        found = book.get_sheet_by_name(name)
        if found.height > 2 and found.width > 1:
            tables.append(name)
            chosen = found
        elif chosen is None:
            chosen = found
    return names, tables or candidates[:1], _rows(chosen, len(raw)) if len(tables) < 2 else []


def _opened(raw: bytes) -> Any:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(raw))
    except CalamineError:
        # It tries each format and forgets why they failed. Only a file's name makes it give the cause.
        suffix = ".xls" if not raw.startswith(b"PK") else ".ods" if b"content.xml" in raw else ".xlsx"
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(prefix="evidence-") as folder:
            Path(folder, "book" + suffix).write_bytes(raw)
            CalamineWorkbook.from_path(Path(folder, "book" + suffix))
        raise


def _check_archive(raw: bytes) -> None:
    """Check the sizes that a zip file declares, and then the true ones, without keeping what is unpacked."""
    # Damage is for the workbook's reader to judge, since it may lie in a part that is never read.
    damage = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)
    with contextlib.suppress(*damage), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _check_bytes(sum(member.file_size for member in archive.infolist()), len(raw))
        total = 0
        for member in archive.infolist():
            member.file_size = sys.maxsize  # zipfile would stop at a false size, but the workbook's reader would not
            with contextlib.suppress(*damage), archive.open(member) as content:
                while piece := content.read(2**20):
                    total += len(piece)
                    _check_bytes(total, len(raw))


def _rows(sheet: Any, size: int) -> list[tuple[int, list[str]]]:
    if not sheet.height:
        return []
    top, left = sheet.start
    rows = [(number, row) for number, row in enumerate(sheet.to_python(), top + 1) if row.count("") < len(row)]
    if len(rows) > limits.MOST_SHEET_ROWS:
        raise _Refusal(f"It has over {limits.MOST_SHEET_ROWS:,} rows. Save it as CSV.")
    _check_shape(len(rows), left + sheet.width, size)
    known: dict[str, str] = {}  # equal cells share one string, here and in the process that asked
    for _, row in rows:
        row[:] = [""] * left + [known.setdefault(text, text) for text in map(_as_text, row)]
    return rows


def _as_text(cell: Any) -> str:
    """Write a number so that no decimal convention can misread it."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    return str(cell)


def _parquet(raw: bytes) -> None:
    import pyarrow
    from pyarrow import parquet

    file = parquet.ParquetFile(pyarrow.BufferReader(raw), pre_buffer=False)
    groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
    _check_shape(max(file.metadata.num_rows, sum(g.num_rows for g in groups)), file.metadata.num_columns, len(raw))
    _check_bytes(sum(group.total_byte_size for group in groups), len(raw))
    table = file.read(use_threads=False)
    # The file's account of itself may be false, and says nothing of how often a long string is repeated.
    _check_shape(table.num_rows, table.num_columns, len(raw))
    _check_bytes(table.nbytes, len(raw))
    table.validate(full=True)
    _send(table)


def _of_a_package(kind: str, raw: bytes, options: dict[str, Any]) -> None:
    import pyarrow

    from evidence.files import package_readers

    if kind == "JASP or jamovi file":
        _check_archive(raw)
    frame, notes = package_readers.read(kind, raw, options, lambda rows, columns: _check_shape(rows, columns, len(raw)))
    table = pyarrow.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    _check_bytes(table.nbytes, len(raw))
    about: dict[str, str | bytes] = {"notes": json.dumps(notes)}
    if frame.index.name == "row":
        about["rows"] = frame.index.to_numpy("int64").tobytes()
    _send(table.replace_schema_metadata(about))


def _send(table: Any) -> None:
    import pyarrow

    with pyarrow.ipc.new_stream(sys.stdout.buffer, table.schema) as stream:
        stream.write_table(table)


def _check_shape(rows: int, columns: int, size: int) -> None:
    if columns > limits.MOST_COLUMNS:
        raise _Refusal(f"It has over {limits.MOST_COLUMNS:,} columns. {limits.USE_PANDAS}")
    if rows * columns > limits.MOST_CELLS:
        raise _Refusal(limits.TOO_MANY_CELLS)
    _check_bytes(rows * max(columns, 1) * limits.BYTES_PER_CELL, size)


def _check_bytes(count: int, size: int) -> None:
    if count > (most := limits.most_unpacked(size)):
        raise _Refusal(f"It unpacks to over {most >> 20:,} MB, the limit for its size. {limits.USE_PANDAS}")


if __name__ == "__main__":
    sys.exit(main())
