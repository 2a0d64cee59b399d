"""The table in a file of JASP from 0.18 on, which is an SQLite database. Its layout is told from its columns.

In 0.18 each column has a part for codes and one for numbers, and its type says which is in use. From 0.19 a cell uses
its code if that has a label, and else its number. The latest layout has one part, which holds either codes or values.
"""

import contextlib
import json
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import levels
from evidence.files.archive import MISSING_INTEGER, Archive
from evidence.files.database import Database
from evidence.files.formats import choose
from evidence.files.levels import Level, Measure, Stored
from evidence.reporting import table_messages as say

_Record: TypeAlias = dict[str, Any]

_MEASURES: dict[str, Measure] = {"scale": "scale", "ordinal": "ordinal"}
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "neg_inf": -math.inf}  # SQLite has no NaN, so these are text
_NO_LABEL = -1
_MAIN_FILTER = ("", "DEFAULT_FILTER")


def read(archive: Archive, sheet: str | None) -> None:
    """Add the data set that is named `sheet`, or the only one, to what the archive has `found`."""
    if "internal.sqlite-wal" in archive.names and archive.content("internal.sqlite-wal"):
        raise ValueError("its latest changes are in a log beside its database")
    notes = archive.found.notes
    with contextlib.closing(Database(archive.content("internal.sqlite"), archive.text)) as database:
        described = database.records("Columns")
        chosen = _chosen(database.records("DataSets"), {column["dataSet"] for column in described}, sheet, notes)
        described = sorted((c for c in described if c["dataSet"] == chosen["id"]), key=lambda c: c["colIdx"])
        table = f"DataSet_{int(chosen['id'])}"
        rows = database.count(table)
        archive.check_shape(rows, len(described))
        cells, labels = database.columns(table), defaultdict(list)
        for label in sorted(database.records("Labels"), key=lambda label: label["ordering"] or 0):
            labels[label["columnId"]].append(label)
        filters = [own for own in database.records("Filters") if own["dataSet"] == chosen["id"]]
    kept = _kept(filters, cells, rows, notes)
    empty = _parsed(chosen.get("emptyValuesJson"))
    levels.add(archive.found, (_column(c, cells, labels[c["id"]], empty, notes) for c in described), kept)
    computed = [column for column in described if column.get("codeType") in ("rCode", "constructorCode")]
    if stale := [column["name"] for column in computed if column.get("invalidated")]:
        notes.append(say.out_of_date(stale))


def _chosen(data_sets: list[_Record], filled: set[int], sheet: str | None, notes: list[str]) -> _Record:
    named: dict[str, _Record] = {}
    for own in data_sets:
        if own["id"] in filled:
            title = own.get("title") or f"Data set {own['id']}"
            named[f"{title} ({own['id']})" if title in named else title] = own
    if not named:
        raise EvidenceError("It holds no rows of data.")
    name = choose(list(named), sheet, "data sets")
    if len(named) > 1:
        notes.append(say.data_set(name))
    return named[name]


def _kept(filters: list[_Record], cells: dict[str, Array], rows: int, notes: list[str]) -> Array:
    """Return the rows that pass the filter of the whole table. Other filters serve single analyses or columns."""
    kept, others = np.ones(rows, bool), []
    for own in filters:
        name = (own.get("name") or "").strip()
        if name in _MAIN_FILTER:
            kept &= cells[f"Filter_{own['id']}"] != 0
        elif np.any(cells.get(f"Filter_{own['id']}", 1) == 0):
            others.append(name)
    if others:
        notes.append(say.other_filters(others))
    return kept


def _column(about: _Record, cells: dict[str, Array], labels: list[_Record], empty: _Record, notes: list[str]) -> Stored:
    name, key = str(about["name"]), f"Column_{about['id']}"
    measure, is_text = _MEASURES.get(about["columnType"], "nominal"), about["columnType"] == "nominalText"
    known = {label["value"]: _level(label, is_text) for label in labels}
    if key not in cells and "emptyValuesJson" not in about:  # 0.18, which empties the cells themselves
        emptied = (empty.get("missingDataPerColumn") or {}).get(name)
        if measure == "scale":
            return Stored(name, measure, *_of_values(cells[f"{key}_DBL"]), emptied=emptied)
        codes = _codes(cells[f"{key}_INT"])
        return Stored(name, measure, *levels.of_codes(codes, known, are_values=not is_text), emptied=emptied)
    own = _parsed(about.get("emptyValuesJson"))
    is_missing = _among((own if own.get("custom") else empty).get("strings") or [])
    if key not in cells:
        codes, values = _codes(cells[f"{key}_INT"]), cells[f"{key}_DBL"]
        stale = _stale(codes, values, known, measure)
        codes[np.isin(codes, stale)] = MISSING_INTEGER
        if stale and measure != "scale":
            notes.append(say.stale_codes(name))
        return Stored(name, measure, *_of_both(codes, values, known), is_missing)
    if not about.get("hasLabels", True):
        return Stored(name, measure, *_of_values(cells[key]), is_missing)
    codes = _codes(cells[key])
    if _NO_LABEL not in known:
        codes[codes == _NO_LABEL] = MISSING_INTEGER
    return Stored(name, measure, *levels.of_codes(codes, known, are_values=False), is_missing)


def _level(label: _Record, is_text: bool) -> Level:
    """Return a label with the value that it stands for. That is JSON, though some versions left text bare."""
    text, written = str(label["label"] or ""), str(label["originalValueJson"] or "")
    try:
        value = json.loads(written, strict=False)
    except json.JSONDecodeError:
        value = written or None
    if value is None:  # a code is the value itself only where nothing else says what it is
        return Level(text if is_text or text else float(label["value"]), text)
    if type(value) in (int, float) and not math.isnan(value):
        return Level(float(value), text)
    return Level(value if isinstance(value, str) else written.strip(), text)


def _codes(cells: Array) -> Array:
    places, seen = pd.factorize(cells)
    for code in seen:
        if not isinstance(code, int):
            raise ValueError(f"a column of codes holds {str(code)[:40]!r}")
    return np.array([*seen, MISSING_INTEGER], np.int64)[places]


def _of_values(cells: Array) -> tuple[Array, list[Level]]:
    """Return the places and the levels of cells without labels. JASP sorts numbers first, and then text."""
    places, seen = pd.factorize(cells)
    values = list(map(_value, seen))
    order = [place for place, value in enumerate(values) if isinstance(value, str) or not math.isnan(value)]
    order.sort(key=lambda place: (isinstance(values[place], str), values[place]))
    renumbered = np.full(len(values) + 1, -1)
    renumbered[order] = np.arange(len(order))
    return renumbered[places], [Level(values[place]) for place in order]


def _value(cell: object) -> float | str:
    if isinstance(cell, str):
        return _NOT_FINITE.get(cell, cell)
    if not isinstance(cell, int | float):
        raise ValueError("a cell holds neither a number nor text")
    return float(cell) if float(cell) == cell else str(cell)  # a float would round a long code


def _of_both(codes: Array, values: Array, known: dict[int, Level]) -> tuple[Array | None, list[Level]]:
    """Take each cell's label if it has one, and else its number. Numbers come after the labels."""
    labelled = pd.Index(list(known), np.int64).get_indexer(codes)
    places, others = _of_values(np.where(labelled < 0, values, np.nan))
    if np.any((labelled < 0) & (places < 0) & ~np.isin(codes, (_NO_LABEL, MISSING_INTEGER))):
        return None, []
    # A number that has a label elsewhere in the column is the same level.
    by_value = {level.value: place for place, level in enumerate(known.values())}
    moved = [by_value.get(level.value, len(known) + place) for place, level in enumerate(others)]
    return np.where(labelled < 0, np.array([*moved, -1])[places], labelled), [*known.values(), *others]


def _stale(codes: Array, values: Array, known: dict[int, Level], measure: Measure) -> list[int]:
    """Return the codes that the numbers contradict, as in some files that began in 0.18. JASP trusts the numbers."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    places = pd.Index(list(known), np.int64).get_indexer(codes)
    if measure == "scale":
        meant = np.array([*(level.number for level in known.values()), np.nan])[places]
        agree = (numbers == meant) | (np.isnan(numbers) & np.isnan(meant))
        return np.unique(codes[(places >= 0) & ~agree]).tolist()
    both = (places >= 0) & ~np.isnan(numbers)
    pairs = set(zip(codes[both].tolist(), numbers[both].tolist(), strict=True))
    return np.unique(codes).tolist() if len(pairs) > len(dict(pairs)) else []


def _among(texts: list[str]) -> Callable[[Level], bool]:
    """Return the test for empty values, which may name a value or a label."""
    words, numbers = set(texts), {number for number in map(levels.as_number, texts) if not math.isnan(number)}
    return lambda level: level.number in numbers or level.value in words or (level.label != "" and level.label in words)


def _parsed(text: str | None) -> _Record:
    return dict(json.loads(text or "null", strict=False) or {})
