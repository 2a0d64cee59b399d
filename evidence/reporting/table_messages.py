"""The notes on how a table was read."""

from collections.abc import Iterable

DECIMAL_COMMA = "Numbers were read with a decimal comma."
WINDOWS_1252 = "Bytes that are not UTF-8 were read as Windows-1252. If names look wrong, give --encoding."


def header_at(line: int) -> str:
    """Say that the table starts below the first line."""
    return f"The header is line {line}; what stands above it was skipped."


def skipped(lines: Iterable[int]) -> str:
    """Name the lines that hold no data."""
    return f"Skipped line {', '.join(map(str, sorted(lines)[:10]))}: units, a remark, a total or the header again."


def sheet(name: str) -> str:
    """Say which of several sheets was chosen."""
    return f"Read the sheet {name!r}."


def inexact_copy(failure: Exception) -> str:
    """Warn that a failed download leaves only a cached table that is not exact."""
    return (
        f"{failure} Using the copy that an earlier release cached, in which numbers are rounded to 15 decimals, and "
        "infinities and labels such as NA are missing."
    )
