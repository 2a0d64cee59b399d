"""The table in a jamovi file. Computed columns and filters are read as they were saved; no formula is evaluated."""

import itertools
import math
import operator
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import levels
from evidence.files.archive import MISSING_INTEGER, Archive
from evidence.files.levels import Level, Measure, Stored
from evidence.reporting import table_messages as say

_MEASURES: dict[str, Measure] = {"Continuous": "scale", "Ordinal": "ordinal", "ID": "id"}
_FIRST_TYPES = {"Continuous": "Decimal", "NominalText": "Text"}  # at first the measure implied the type
_RULE = re.compile(r"(==|!=|<=|>=|<|>|)\s*+(.+)", re.DOTALL)
_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}


def read(archive: Archive) -> None:
    """Add the table to what the archive has `found`."""
    about = archive.parsed("metadata.json")["dataSet"]
    fields = about["fields"]
    block = archive.block(about["rowCount"], [_type(field) == "Decimal" for field in fields])
    labels = archive.parsed("xdata.json") if "xdata.json" in archive.names else {}
    kept, data = np.ones(about["rowCount"], bool), []
    for field, values in zip(fields, block, strict=True):
        if field.get("columnType") != "Filter":
            data.append((field, values))
        elif field.get("active", True):
            kept &= values == 1  # so a row for which the filter has no answer is excluded too
    strings = _strings(archive, [values for field, values in data if _is_free_text(field)])
    levels.add(archive.found, (_column(field, values, labels, strings) for field, values in data), kept)
    for field, _ in data:
        if about.get("weights") and about["weights"] in (field["name"], field.get("id")):
            archive.found.notes.append(say.weights_not_applied(field["name"]))


def _type(field: dict[str, Any]) -> str:
    kind = field.get("dataType") or _FIRST_TYPES.get(field.get("measureType", ""), "Integer")
    if kind not in ("Integer", "Decimal", "Text"):
        raise ValueError(f"column {field['name']!r} has the unknown type {kind!r}")
    return str(kind)


def _is_free_text(field: dict[str, Any]) -> bool:
    return _type(field) == "Text" and field.get("measureType") == "ID"


def _column(field: dict[str, Any], values: Array, labels: dict[str, Any], strings: dict[int, str]) -> Stored:
    name, measure = str(field["name"]), _MEASURES.get(field.get("measureType", ""), "nominal")
    # Each is a code, its label, and in later versions the text that was imported.
    listed = (labels.get(name) or {}).get("labels") or []
    places: Array | None
    if _type(field) == "Decimal":
        places, own = levels.of_numbers(values)
    elif _is_free_text(field):
        known = {start: Level(strings[start]) for start in pd.unique(values).tolist() if start != MISSING_INTEGER}
        places, own = levels.of_codes(values, known, are_values=False)
    elif _type(field) == "Text":
        known = {code: Level(str((rest and rest[0]) or label), str(label)) for code, label, *rest in listed}
        places, own = levels.of_codes(values, known, are_values=False)
    else:
        known = {code: Level(float(code), str(label)) for code, label, *_ in listed}
        places, own = levels.of_codes(values, known if measure in ("nominal", "ordinal") else {}, are_values=True)
    rules = [_rule(name, text) for text in field.get("missingValues") or []]
    return Stored(name, measure, places, own, partial(_meets_any, rules) if rules else None)


def _strings(archive: Archive, columns: list[Array]) -> dict[int, str]:
    """Return the text that each offset in the `columns` stands for."""
    offsets = [offset for column in columns for offset in column[column != MISSING_INTEGER].tolist()]
    if not offsets:
        return {}
    pieces = archive.content("strings.bin").split(b"\0")[:-1]
    # Some versions count the offsets in characters, not bytes. All write one string for each cell, in order.
    if len(pieces) == len(offsets) and all(first < second for first, second in itertools.pairwise(offsets)):
        starts = offsets
    else:
        starts = [0, *itertools.accumulate(len(piece) + 1 for piece in pieces)][:-1]
    if not set(offsets) <= set(starts):
        raise ValueError("strings.bin does not hold the text that its columns refer to")
    return dict(zip(starts, map(archive.text, pieces), strict=True))


def _rule(name: str, text: str) -> tuple[Callable[[Any, Any], bool], float | str]:
    """Read a rule for missing values, such as ``== 99``, ``< 0`` or ``== 'none'``."""
    if match := _RULE.fullmatch(text.strip()):
        compare, constant = _COMPARISONS[match[1]], match[2]
        if len(constant) > 1 and constant[0] == constant[-1] and constant[0] in "'\"":
            return compare, constant[1:-1]
        if not math.isnan(number := levels.as_number(constant)):
            return compare, number
    raise EvidenceError(f"Column {name!r} has a rule for missing values that cannot be read: {text[:80]!r}.")


def _meets_any(rules: list[tuple[Callable[[Any, Any], bool], float | str]], level: Level) -> bool:
    """Compare a number with the value, and text with the label or, for equality, with the value as well."""
    for compare, constant in rules:
        if not isinstance(constant, str):
            met = not math.isnan(level.number) and compare(level.number, constant)
        elif compare is operator.eq:
            met = constant in (level.label, level.spelling) or level.value == levels.as_number(constant)
        else:
            met = compare(level.label or level.spelling, constant)
        if met:
            return True
    return False
