"""A plain refusal for figures that no axis can hold."""

import functools
from collections.abc import Callable
from typing import Any

from evidence.errors import EvidenceError
from evidence.reporting.report import Section


def drawable(sections: Callable[[Any], list[Section]]) -> Callable[[Any], list[Section]]:
    """Wrap the making of a report's sections. A log Z near -1e308 is a fair result, but overflows its axis."""

    @functools.wraps(sections)
    def checked(result: Any) -> list[Section]:
        try:
            return sections(result)
        except EvidenceError:
            raise
        except (ArithmeticError, IndexError, ValueError) as error:
            raise EvidenceError(f"Could not draw this result's figures: {str(error).rstrip('.')}.") from error

    return checked
