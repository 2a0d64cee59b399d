"""Reading workbooks, Parquet and the files of statistics packages, in a process whose memory and time are capped.

A few bytes of these formats can ask for any amount of memory, in more ways than can be checked beforehand: a far cell,
a repeat count, a shared string, a false size. Their libraries then abort, which would take this process with them.
"""

import json
import marshal
import os
import signal
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError, nearest
from evidence.files import limits, reader_process
from evidence.files.cells import Line
from evidence.reporting import table_messages as say

_PATIENCE = 10  # seconds on the clock for each of the processor's, where only the clock can be watched


def spreadsheet(raw: bytes, sheet: str | None, notes: list[str]) -> list[Line]:
    """Return the rows that hold something, from the sheet of that name or the only one with a table."""
    names, tables, lines = marshal.loads(_unpacked("spreadsheet", raw, sheet=sheet))
    if sheet is not None and sheet not in names:
        raise EvidenceError(f"It has no sheet {sheet!r}, only {names}.{nearest(sheet, names)}")
    if len(tables) > 1:
        raise EvidenceError(f"It has several sheets of data, {tables}. Choose one with --sheet.")
    if len(names) > 1:
        notes.append(say.sheet(tables[0]))
    return lines


def parquet(raw: bytes, notes: list[str]) -> pd.DataFrame:
    """Return the table, with a named index among its columns."""
    import pyarrow

    stream = _unpacked("Parquet file", raw)
    try:
        found = pyarrow.ipc.open_stream(stream).read_all()
        if awkward := [name for name in found.column_names if not _converts(found.select([name]))]:
            notes.append(say.not_columns(awkward))
        table = _with_long_codes_as_text(found.drop_columns(awkward)).to_pandas()
        return table.reset_index() if any(table.index.names) else table
    except MemoryError:
        raise
    except Exception as error:  # pandas follows the file's own description of its columns, and raises what it likes
        raise EvidenceError(f"It is not a readable Parquet file ({type(error).__name__}: {error}).") from error


def _with_long_codes_as_text(table: Any) -> Any:
    """Keep apart the whole numbers that a missing value among them would have pandas round to floats."""
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    nullable = {own["field_name"] for own in described if own["numpy_type"] != "object"}
    for position, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if str(column.type) in ("int64", "uint64") and column.null_count and name not in nullable:
            known = column.drop_null().to_numpy()
            if np.any((known > limits.WHOLE_IN_A_FLOAT) | (known < -limits.WHOLE_IN_A_FLOAT)):
                table = table.set_column(position, name, column.cast("string"))
    return table


def _converts(column: Any) -> bool:
    """Whether pandas can hold an Arrow column. It cannot hold every date, for one."""
    if str(column.schema.types[0]).startswith(("int", "uint", "float", "double", "bool", "string", "large_string")):
        return True
    try:
        column.to_pandas(ignore_metadata=True)
    except (ArithmeticError, LookupError, NotImplementedError, ValueError):
        return False
    return True


def of_a_package(kind: str, raw: bytes, notes: list[str], **options: object) -> pd.DataFrame:
    """Return the table in a statistics package's file, with its rows numbered from one as they are there."""
    import pyarrow

    with tempfile.TemporaryDirectory(prefix="evidence-") as folder:  # ours, so that it goes even if the reader aborts
        found = pyarrow.ipc.open_stream(_unpacked(kind, raw, folder=folder, **options)).read_all()
    notes += json.loads(found.schema.metadata[b"notes"])
    if rows := found.schema.metadata.get(b"rows"):
        return found.to_pandas().set_axis(pd.Index(np.frombuffer(rows, np.int64), name="row", copy=True))
    return found.to_pandas().set_axis(pd.RangeIndex(1, found.num_rows + 1, name="row"))


def _unpacked(kind: str, raw: bytes, **options: object) -> bytes:
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        # Threads, and Arrow's own allocator, reserve memory that they never use but that counts towards the cap.
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "RUST_BACKTRACE": "0",
    }
    seconds = limits.most_seconds(len(raw))
    too_slow = EvidenceError(f"It takes over {seconds} seconds to open, too long for its size. Save it as CSV.")
    try:
        done = subprocess.run(
            [sys.executable, "-P", reader_process.__file__],
            input=marshal.dumps((kind, raw, options)),
            capture_output=True,
            env=environment,
            timeout=_PATIENCE * seconds,
        )
    except subprocess.TimeoutExpired:
        raise too_slow from None
    if done.returncode == 0:
        return done.stdout
    if done.returncode == reader_process.REFUSED:
        raise EvidenceError(done.stdout.decode(errors="replace"))
    if os.name == "posix" and done.returncode == -signal.SIGXCPU:
        raise too_slow
    if (
        done.returncode == reader_process.NO_MEMORY
        or b"memory allocation" in done.stderr
        or b"bad_alloc" in done.stderr
    ):
        advice = "Look for a stray cell far from the table, or save the table as CSV."
        raise EvidenceError(
            f"It needs more memory to open than is free, or than the {limits.most_memory(len(raw)) >> 20:,} MB allowed "
            f"for its size. {advice if kind == 'spreadsheet' else limits.USE_PANDAS}"
        )
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    raise EvidenceError(f"The reader of this {kind} stopped ({last_words or f'status {done.returncode}'}).")
