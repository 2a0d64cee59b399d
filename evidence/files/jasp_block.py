"""The table in a file of JASP before 0.18: a block of columns, described in JSON."""

import re
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.files import levels
from evidence.files.archive import Archive
from evidence.files.levels import Level, Measure, Stored
from evidence.reporting import table_messages as say

_MEASURES: dict[str, Measure] = {"Continuous": "scale", "Ordinal": "ordinal"}


def read(archive: Archive) -> None:
    """Add the table to what the archive has `found`."""
    metadata = archive.parsed("metadata.json")
    about = metadata.get("dataSet") or {}
    fields = about.get("fields") or []
    block = archive.block(about.get("rowCount", 0), [field["measureType"] == "Continuous" for field in fields])
    extra = archive.parsed("xdata.json") if "xdata.json" in archive.names else {}
    # The first versions keep the labels in the field itself.
    fields = [(extra.get(field["name"]) or {}) | {k: v for k, v in field.items() if v is not None} for field in fields]
    if saved := about.get("filterVector"):
        kept = np.array(saved, bool)
        if kept.shape != (about["rowCount"],):
            raise ValueError(f"its filter has {len(saved):,} rows, but its table has {about['rowCount']:,}")
    else:
        kept = np.all([_allowed(field, values) for field, values in zip(fields, block, strict=True)], axis=0)
        if _has_filter_code(metadata):
            archive.found.notes.append(say.FILTER_NOT_SAVED)
    emptied = about.get("emptyValuesMap") or {}
    stored = (_column(field, values, emptied.get(field["name"])) for field, values in zip(fields, block, strict=True))
    levels.add(archive.found, stored, kept)


def _column(field: dict[str, Any], values: Array, emptied: dict[str, str] | None) -> Stored:
    name, measure = str(field["name"]), _MEASURES.get(field["measureType"], "nominal")
    if measure == "scale":
        return Stored(name, measure, *levels.of_numbers(values), emptied=emptied)
    is_text = field["measureType"] == "NominalText"
    imported = dict(field.get("orgStringValues") or [])  # of the levels whose labels were edited
    known = {}
    for code, label, *_ in field.get("labels") or []:
        known[code] = Level(str(imported.get(code, label)) if is_text else float(code), str(label))
    return Stored(name, measure, *levels.of_codes(values, known, are_values=not is_text), emptied=emptied)


def _allowed(field: dict[str, Any], values: Array) -> Array:
    """Return the rows whose level has not been unticked. A label's third item is its tick."""
    labels = (field.get("labels") or []) if field["measureType"] != "Continuous" else []
    ticked = [code for code, _, *tick in labels if not tick or tick[0]]
    return np.isin(values, ticked) if len(ticked) < len(labels) else np.ones(len(values), bool)


def _has_filter_code(metadata: dict[str, Any]) -> bool:
    """Whether a filter was typed in R or put together by mouse. The default is comments and one name."""
    typed = re.sub(r"#.*", "", metadata.get("filterData") or "").strip()
    built = re.search(r"""formulas["']\s*:\s*\[\s*+[^\]]""", str(metadata.get("filterConstructorJSON")))
    return typed not in ("", "generatedFilter", "genFilter") or built is not None
