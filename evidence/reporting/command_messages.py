"""What the command line says around a result."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from evidence._printable import printable
from evidence.reporting.text import first_few


def report(path: Path) -> str:
    """Say where the report is."""
    return f"Report: {printable(path)}"


def saved(path: Path) -> str:
    """Say where the result is."""
    return f"Saved: {printable(path)}"


def demo(comparison: str, selection: str) -> str:
    """Put the demo's two results under their headings."""
    return (
        "German credit as in the paper: the first 5, 10, 15 and 20 attributes, coded as numbers, under its wide prior"
        f"\n\n{comparison}\n\n\n"
        f"German credit: every subset of the 20 attributes, with the size of the effects learned\n\n{selection}"
    )


def empty_measurements(response: str, empty: Mapping[str, int]) -> str:
    """Say in which columns of a wide table the response is missing."""
    return f"{response!r} is missing in {first_few([f'{name} ({count:,})' for name, count in empty.items()], 30)}."


def lengthened(response: str, people: int, factors: Sequence[str], cells: Mapping[str, Sequence[str]]) -> str:
    """Say which column of a wide table became which cell."""
    start = f"Each of the {people:,} rows became {len(cells):,}, with the measurements in {response!r}."
    if all([column] == list(cell) for column, cell in cells.items()):
        return f"{start} The levels of {factors[0]} are the columns {first_few(list(cells), 200)}."
    listed = [f"{column} = {', '.join(cell)}" for column, cell in cells.items()]
    return f"{start} Each column's {', '.join(factors)}: {first_few(listed, 200, '; ')}."


def person_made(name: str) -> str:
    """Say that a column was made for the person."""
    return f"The table has no column {name!r}, so it was made: each row of the file is one person."


def groups_tested(group: str, levels: list[object], dropped: int) -> str:
    """Say which way round a difference is taken."""
    order = f"The difference is {group} {levels[0]} less {group} {levels[1]}."
    return f"{order} {dropped} rows with a missing label were dropped." if dropped else order
