"""The notes on how a table was read."""

from collections.abc import Iterable, Mapping, Sequence

from evidence.reporting.text import first_few

DECIMAL_COMMA = "Numbers were read with a decimal comma."
FILTER_NOT_SAVED = (
    "The file has a filter in R, but not the rows that pass it, so it was not applied. Save the file again in JASP."
)
ROW_NAMES = "The first column has no name and labels the rows, so it was left out."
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


def from_archive(name: str) -> str:
    """Say which file of a zip was read."""
    return f"Read {name!r} from the archive."


def data_frame(name: str) -> str:
    """Say which of several data frames was chosen."""
    return f"Read the data frame {name!r}."


def data_set(name: str) -> str:
    """Say which of several data sets was chosen."""
    return f"Read the data set {name!r}."


def filtered(excluded: int, rows: int) -> str:
    """Count the rows that a filter of JASP or jamovi excludes."""
    return f"The file's filter excludes {excluded:,} of its {rows:,} rows, which were left out."


def other_filters(names: Sequence[str]) -> str:
    """Name the filters that hold for only a part of a JASP file."""
    return f"Not applied, as filters of single analyses or columns: {_first(list(map(repr, names)))}."


def weights_not_applied(name: str) -> str:
    """Say that the weights which a jamovi file names are a column like any other."""
    return f"The file weights its rows by {name!r}. That holds here only if you give --freq-weights (freq_weights=)."


def nominal_numbers(names: Sequence[str]) -> str:
    """Name the columns that a file calls nominal, as its program does with any few whole numbers."""
    return (
        f"Read as numbers, though nominal in the file, since they have no labels: {_first(list(map(repr, names)))}. "
        "Outside anova, write C(name) for a category."
    )


def out_of_date(names: Sequence[str]) -> str:
    """Name the computed columns that were saved before they were computed again."""
    return f"Read as saved, though the file marks these computed columns out of date: {_first(list(map(repr, names)))}."


def stale_codes(name: str) -> str:
    """Say which of a JASP column's two copies was believed."""
    return f"The codes of {name!r} contradict its numbers, so the numbers were read, and a cell without one is missing."


def survey_rows(lines: Sequence[int]) -> str:
    """Name the lines under a survey's header."""
    return f"Skipped line {' and '.join(map(str, lines))}: a survey's questions and keys."


def error_cells(found: Mapping[str, Sequence[str]]) -> str:
    """List the error cells and missing codes of each column."""
    listed = [f"{', '.join(cells[:4])} in {name!r}" for name, cells in found.items()]
    return f"Read as missing: {_first(listed, '; ')}."


def declared_missing(counts: Mapping[str, int]) -> str:
    """Count the values that the file itself declares to be missing."""
    return f"Values that the file declares missing: {_first([f'{n:,} in {name!r}' for name, n in counts.items()])}."


def codes(name: str, twins: Sequence[str]) -> str:
    """Say that cells which are equal as numbers were kept apart."""
    return f"{name!r} holds {_first(twins)}. It was kept as text: they differ as categories, and are equal as numbers."


def partly_labelled(name: str, named: Sequence[str]) -> str:
    """Say that a column stays numeric, since a label may mark a code for no answer."""
    return f"{name!r} has labels for only some values ({_first(named)}), so all were read as numbers."


def not_columns(names: Sequence[str]) -> str:
    """Name the columns that hold other things than plain values."""
    return f"Left out, as lists, matrices or values that cannot be read: {_first(list(map(repr, names)))}."


def duration(name: str, unit: str) -> str:
    """Give the unit of a column of durations."""
    return f"{name!r} holds durations, which were read as {'seconds' if unit == 'secs' else unit}."


def in_utc(name: str, zone: str) -> str:
    """Say that times are not those of the file's own zone."""
    return f"The times in {name!r} are given in UTC, since those of {zone!r} are unknown or would not all differ."


def leap_seconds(name: str) -> str:
    """Say that Stata's leap seconds are still in the times."""
    return f"{name!r} counts leap seconds, which were left in: its times are up to 27 seconds late."


def no_dates(name: str, count: int) -> str:
    """Count the dates that no calendar holds."""
    return f"Read as missing: {count:,} in {name!r}, whose dates are infinite or beyond any calendar."


def _first(items: Sequence[str], joint: str = ", ") -> str:
    return first_few(items, 8, joint)


def inexact_copy(failure: Exception) -> str:
    """Warn that a failed download leaves only a cached table that is not exact."""
    return (
        f"{failure} Using the copy that an earlier release cached, in which numbers are rounded to 15 decimals, and "
        "infinities and labels such as NA are missing."
    )
