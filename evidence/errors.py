"""The exceptions that the package raises, and checks of arguments that every layer shares."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from evidence._printable import printable


class EvidenceError(ValueError):
    """Bad input: an argument, a table, a file or a user's function. The message names the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())  # messages quote names from files, and end on a terminal


class DownloadError(EvidenceError):
    """A table could not be downloaded."""


def whole_number(name: str, value: Any, *, minimum: int) -> int:
    """Return `value` as an int, accepting floats such as ``1e5``."""
    if not _is_finite_number(value) or value != int(value) or value < minimum:
        raise EvidenceError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    if not _is_finite_number(value) or value <= 0:
        raise EvidenceError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def finite_number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if not _is_finite_number(value):
        raise EvidenceError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not _is_finite_number(value) or not 0 < value < 1:
        raise EvidenceError(f"{name} must lie between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise EvidenceError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def generator(rng: Any) -> np.random.Generator:
    """Turn a user's ``rng=`` into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise EvidenceError(
            f"rng must be None, a whole number of at least 0 or a NumPy Generator, not {rng!r}."
        ) from error


def nearest(word: str, known: Iterable[object]) -> str:
    """Suggest the closest known name, as the tail of an error message."""
    by_lower = {str(name).lower(): name for name in known}
    match = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[match[0]]!r}?" if match else ""


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
