"""From the columns of JASP and jamovi, where every value may have a label, to numbers, text and labels."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files.archive import MISSING_INTEGER
from evidence.files.columns import plain_level
from evidence.files.found import Found
from evidence.reporting import table_messages as say

Measure: TypeAlias = Literal["scale", "ordinal", "nominal", "id"]

_NUMERAL = re.compile(r"[-+]?+(\d++\.?+\d*+|\.\d++)([eE][-+]?+\d++)?+", re.ASCII)
_PLAINLY_MISSING = {"", "na", "nan"}


class Level(NamedTuple):
    """A value, and the label that the file gives it, if any."""

    value: float | str
    label: str = ""

    @property
    def spelling(self) -> str:
        """The value as text."""
        return self.value if isinstance(self.value, str) else str(plain_level(self.value))

    @property
    def shown(self) -> str:
        """What the program shows for it."""
        return self.label.strip() or self.spelling.strip()

    @property
    def number(self) -> float:
        """The value as a number; NaN for a word."""
        return as_number(self.value) if isinstance(self.value, str) else self.value

    @property
    def is_labelled(self) -> bool:
        """Whether the label says more than the value. Both programs label a value with itself, perhaps rounded."""
        if not self.label or self.shown == self.spelling.strip():
            return False
        return isinstance(self.value, str) or not math.isclose(as_number(self.shown), self.value, rel_tol=1e-9)


@dataclass
class Stored:
    """A column as its `levels` in the file's order, and each row's place among them, which is -1 for no value.

    It has no `places` if it cannot be read. `is_missing` tells the levels that the file declares missing, and
    `emptied` holds the text, by row, of cells that the program has emptied already for that reason.
    """

    name: str
    measure: Measure
    places: Array | None
    levels: list[Level]
    is_missing: Callable[[Level], bool] | None = None
    emptied: Mapping[str, str] | None = None


def as_number(text: str) -> float:
    """Return the number that `text` spells, or NaN."""
    return float(text) if _NUMERAL.fullmatch(text.strip()) else math.nan


def of_numbers(values: Array) -> tuple[Array, list[Level]]:
    """Return the places and the levels of numbers without labels."""
    places, seen = pd.factorize(values, sort=True)
    return places, list(map(Level, seen.tolist()))


def of_codes(codes: Array, listed: Mapping[int, Level], *, are_values: bool) -> tuple[Array | None, list[Level]]:
    """Return the places and the levels of codes. One that is not `listed` can be read only if codes `are_values`."""
    others = [code for code in np.unique(codes).tolist() if code not in listed and code != MISSING_INTEGER]
    if others and not are_values:
        return None, []
    known = {code: level for code, level in listed.items() if code != MISSING_INTEGER}
    known |= {code: Level(float(code)) for code in others}
    return pd.Index(list(known), np.int64).get_indexer(codes), list(known.values())


def add(found: Found, stored: Iterable[Stored], kept: Array) -> None:
    """Add the rows that are `kept` of each column to what was `found`, with the labels and the notes."""
    if len(kept) and not kept.any():
        raise EvidenceError("Its filter excludes every row. Turn the filter off, and save the file again.")
    table, names = _Table(found, kept), set()
    for column in stored:
        if column.name in names:
            raise EvidenceError(f"Two columns are named {column.name!r}. Rename one.")
        names.add(column.name)
        table.add(column)
    if not kept.all():
        found.rows = np.flatnonzero(kept) + 1
        found.notes.append(say.filtered(int(np.sum(~kept)), len(kept)))
    found.notes += table.notes()


class _Table:
    """Adds one column after another, and gathers what there is to say of them."""

    def __init__(self, found: Found, kept: Array) -> None:
        self._found, self._kept, self._missing = found, kept, Counter[str]()
        self._words: dict[str, list[str]] = {}
        self._unreadable: list[str] = []
        self._bare_codes: list[str] = []

    def add(self, column: Stored) -> None:
        if column.places is None:
            self._unreadable.append(column.name)
            return
        places, levels = self._present(column, column.places[self._kept])
        if column.measure == "scale":
            self._add_scale(column.name, places, levels)
        elif any(isinstance(level.value, str) for level in levels) or _is_ambiguous(levels):
            self._add_text(column, places, levels)
        else:
            self._add_codes(column, places, levels)

    def notes(self) -> list[str]:
        notes = []
        if self._missing:
            notes.append(say.declared_missing(self._missing))
        if self._words:
            notes.append(say.error_cells(self._words))
        if self._bare_codes:
            notes.append(say.nominal_numbers(self._bare_codes))
        if self._unreadable:
            notes.append(say.not_columns(self._unreadable))
        return notes

    def _present(self, column: Stored, places: Array) -> tuple[Array, list[Level]]:
        """Keep the levels that occur and are not missing, and count the cells that were declared so."""
        counts = np.bincount(places + 1, minlength=len(column.levels) + 1)[1:]
        present = []
        for place in np.flatnonzero(counts).tolist():
            level = column.levels[place]
            if column.is_missing and column.is_missing(level):
                self._count(column.name, level.shown, int(counts[place]))
            elif not isinstance(level.value, str) or level.shown:
                present.append(place)
        for row, text in (column.emptied or {}).items():
            if row.isdecimal() and int(row) < len(self._kept) and self._kept[int(row)]:
                self._count(column.name, str(text), 1)
        renumbered = np.full(len(column.levels) + 1, -1)
        renumbered[present] = np.arange(len(present))
        return renumbered[places], [column.levels[place] for place in present]

    def _count(self, name: str, text: str, cells: int) -> None:
        if text.strip().casefold() not in _PLAINLY_MISSING:
            self._missing[name] += cells

    def _add_scale(self, name: str, places: Array, levels: list[Level]) -> None:
        """Give numbers even if all have labels, and no value for a word: that is what the program analyses."""
        numbers = [level.number for level in levels]
        self._found.columns[name] = pd.Series(np.array([*numbers, np.nan])[places])
        words = [level.shown for level, number in zip(levels, numbers, strict=True) if math.isnan(number)]
        if words := [repr(word) for word in words if word.casefold() not in _PLAINLY_MISSING]:
            self._words[name] = words
        labels = {level.number: level.shown for level in levels if level.is_labelled and not math.isnan(level.number)}
        if labels and len(labels) < self._found.columns[name].nunique():  # for the note that a code may hide there
            self._found.labels[name] = labels

    def _add_codes(self, column: Stored, places: Array, levels: list[Level]) -> None:
        numbers = [level.number for level in levels]
        self._found.columns[column.name] = pd.Series(np.array([*numbers, np.nan])[places])
        labels = {level.number: level.shown for level in levels if level.is_labelled}
        if not labels and column.measure == "ordinal" and numbers != sorted(numbers):  # numbers would lose the order
            labels = {level.number: level.shown for level in levels}
        if labels:
            self._found.labels[column.name] = labels
        elif column.measure == "nominal" and len(set(numbers)) > 2:  # with two, a slope is the same model
            self._bare_codes.append(column.name)

    def _add_text(self, column: Stored, places: Array, levels: list[Level]) -> None:
        if _is_ambiguous(levels):
            levels = [Level(level.shown) for level in levels]
        texts = [level.spelling.strip() for level in levels]
        values = np.array([*texts, None], object)[places]
        labelled = any(level.is_labelled for level in levels)
        # One stray word makes both programs take measurements for levels. As text, that word is reported if it matters.
        measured = sum(not math.isnan(level.number) for level in levels) > len(levels) / 2
        if column.measure == "id" or (column.measure == "nominal" and measured and not labelled):
            self._found.columns[column.name] = pd.Series(values, dtype=object)
            return
        category = pd.Categorical(values, list(dict.fromkeys(texts)), ordered=column.measure == "ordinal")
        self._found.columns[column.name] = pd.Series(category)
        if labelled:
            self._found.labels[column.name] = {text: level.shown for text, level in zip(texts, levels, strict=True)}


def _is_ambiguous(levels: list[Level]) -> bool:
    """Whether one value has several labels, which JASP allows. Only the labels then tell the levels apart."""
    if not any(level.is_labelled for level in levels):
        return False
    values = {level.spelling.strip() for level in levels}
    return len(values) < len({(level.spelling.strip(), level.shown) for level in levels})
