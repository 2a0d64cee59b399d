"""Telling a point that Stan rejects from a fault in the program.

Stan's samplers catch ``std::domain_error`` alone. BridgeStan hands on only an exception's text, so the kind is read
from its words, or from the statement of the program that it points to.
"""

import enum
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

# The words of Stan's checks of sizes and indexes, and of the C++ exceptions that are no domain_error.
_OF_A_FAULT = re.compile(
    r"out of (the declared )?range|must match in ?size|size mismatch|must be the same size|consistently sized"
    r"|must have a (positive|non-zero) size|dimension size|should be a vector|storage capacity|no more \w+ to read"
    r"|\[origin: |bad_alloc|fatal.?error|failed with error flag|unrecoverable|already started",
    re.IGNORECASE,
)
# A check of a value names its function, as in "normal_lpdf: Scale parameter is -1, but must be positive!".
_OF_A_CHECK = re.compile(r"Exception: ([\w:]+(\(\w*\))?: .*( is |must|[Ff]ailed|exceed)|Error in function )")
_PLACE = re.compile(r"\(in '([^'\n]+)', line (\d+), column (\d+)")


class Cause(enum.Enum):
    """Why Stan raised."""

    REJECTION = enum.auto()
    FAULT = enum.auto()
    UNKNOWN = enum.auto()  # the program's own words, from reject() or fatal_error(), with no source to say which


def cause_of(error: Exception, library: str | None) -> Cause:
    """Judge an exception. The program's source is sought where it was compiled, and beside its `library`."""
    if not isinstance(error, RuntimeError | ArithmeticError) or isinstance(error, NotImplementedError):
        return Cause.FAULT
    text = str(error)
    place = _PLACE.search(text)  # the first is the innermost
    statement = _statement(place[1], int(place[2]), int(place[3]), library) if place else None
    if statement in ("reject", "fatal_error"):
        return Cause.REJECTION if statement == "reject" else Cause.FAULT
    if _OF_A_FAULT.search(text):
        return Cause.FAULT
    return Cause.REJECTION if place is None or statement or _OF_A_CHECK.search(text) else Cause.UNKNOWN


@lru_cache(maxsize=256)
def _statement(file: str, line: int, column: int, library: str | None) -> str | None:
    """Return the first word at a place in a program, if its file can be found."""
    for path in [Path(file), *([Path(library).with_name(Path(file).name)] if library else [])]:
        with suppress(OSError, IndexError):
            if word := re.match(rb"\w+", path.read_bytes().splitlines()[line - 1][column:]):
                return word[0].decode()
    return None
