"""Reading the files of statistics packages. It runs in the reader's own process, since these libraries trust a file."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evidence.errors import EvidenceError
from evidence.files import times
from evidence.files.found import Found
from evidence.reporting import table_messages as say

_READ_STAT = {
    "SPSS file": "read_sav",
    "SPSS portable file": "read_por",
    "Stata file": "read_dta",
    "SAS file": "read_sas7bdat",
    "SAS transport file": "read_xport",
}
_ARFF_ATTRIBUTE = r"""^([ \t]*+@attribute\s++(?>'[^']*+'|"[^"]*+"|\S++)\s++)"""


def read(
    kind: str, raw: bytes, options: Mapping[str, Any], check_shape: Callable[[int, int], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table, and the notes on it. `check_shape` hears of its size as early as the format allows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "R file":
            from evidence.files import r_files

            found = r_files.read(raw, options["sheet"], options["encoding"])
        elif kind == "JASP or jamovi file":
            from evidence.files import workspaces

            found = workspaces.read(raw, options["sheet"], options["encoding"], check_shape)
        elif kind == "ARFF file":
            found = _arff(raw, options["encoding"], check_shape)
        else:
            found = _read_stat(kind, raw, options, check_shape)
    columns, labels, notes = found.columns, found.labels, found.notes
    rows = max(map(len, columns.values()), default=0)
    check_shape(rows, len(columns))
    if not rows:
        raise EvidenceError("It holds no rows of data.")
    partly: dict[str, list[Any]] = {}
    for name, column in columns.items():
        columns[name] = column = _plain(column)
        if options["labels"] and (own := labels.get(name)):
            codes, seen = pd.factorize(column, sort=True)
            if all(value in own for value in seen):
                if found.labels_give_order:
                    seen = pd.Index(list(own))
                    codes = seen.get_indexer(column)
                ordered = column.cat.ordered if column.dtype == "category" else True
                columns[name] = pd.Series(pd.Categorical.from_codes(codes, _distinct(seen, own), ordered=ordered))
            elif named := [
                f"{value:g} = {own[value]}" for value in seen.intersection(list(own)) if not isinstance(value, str)
            ]:
                partly[name] = named
    table = pd.DataFrame(columns)
    if found.rows is not None:
        table.index = pd.Index(found.rows, name="row")
    return table, [
        *notes,
        *(say.partly_labelled(name, named) for name, named in list(partly.items())[:10]),
    ]


def _read_stat(kind: str, raw: bytes, options: Mapping[str, Any], check_shape: Callable[[int, int], None]) -> Found:
    import pyreadstat

    reader = getattr(pyreadstat, _READ_STAT[kind])
    settings = {"encoding": options["encoding"]} if options["encoding"] and "portable" not in kind else {}
    (path := Path(options["folder"], "table")).write_bytes(raw)  # from memory, each read would be a call of Python
    about = reader(path, metadataonly=True, **settings)[1]
    check_shape(about.number_rows or 0, about.number_columns)
    if kind == "SPSS file":
        settings["user_missing"] = True
    # The library's own dates fail on a far one, and its times drop whole days.
    table, about = reader(path, disable_datetime_conversion=True, **settings)
    columns, counts = dict(table.items()), {}
    for name, ranges in about.missing_ranges.items():
        missing = np.any([columns[name].between(own["lo"], own["hi"]) for own in ranges], axis=0)
        columns[name], counts[name] = columns[name].mask(missing), int(missing.sum())
    counts = {name: count for name, count in counts.items() if count}
    notes, package = [say.declared_missing(counts)] if counts else [], kind.split()[0]
    for name, display in about.original_variable_types.items():
        stored, labels = columns[name], about.variable_value_labels.get(name)
        columns[name] = times.as_displayed(package, display or "", name, stored, notes)
        if labels and columns[name].dtype.kind != stored.dtype.kind:  # a code such as 0 for "unknown" is no date
            columns[name] = columns[name].mask(stored.isin(list(labels)), stored.map(labels))
    return Found(columns, about.variable_value_labels, notes)


def _arff(raw: bytes, encoding: str | None, check_shape: Callable[[int, int], None]) -> Found:
    import arff

    text = raw.decode(encoding or "utf-8-sig", "strict" if encoding else "backslashreplace")
    head, mark, body = re.split(r"(?im)^(\s*+@data)", re.sub(r"\r\n?", "\n", text) + "\n@data", maxsplit=1)
    # The library has no dates; and it cuts an integer's decimals off, which Weka keeps.
    for declared, read_as in (("date", "string"), ("integer", "numeric")):
        head = re.sub(rf"(?im){_ARFF_ATTRIBUTE}{declared}\b.*", rf"\1{read_as}", head)
    check_shape(body.count("\n"), head.lower().count("@attribute"))
    found = arff.load(
        io.StringIO((head + mark + body.removesuffix("\n@data")).expandtabs(1), None), encode_nominal=True
    )
    columns = {}
    for position, (name, levels) in enumerate(found["attributes"]):
        values = [row[position] for row in found["data"]]
        if isinstance(levels, list):
            codes = np.nan_to_num(np.array(values, float), nan=-1).astype(int)
            columns[name] = pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True))
        else:
            columns[name] = pd.Series(values, dtype=object if levels == "STRING" else float)
    return Found(columns)


def _plain(column: pd.Series) -> pd.Series:
    """Return numbers, a category or text. Dates become text, as in a CSV file, and empty text is missing."""
    if column.dtype.kind in "biuf" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    codes, found = pd.factorize(column)
    if all(isinstance(value, int | float) for value in found):
        return pd.Series(np.array([*found, np.nan], float)[codes])
    return pd.Series(np.array([*(str(value).strip() or None for value in found), None], object)[codes])


def _distinct(values: pd.Index, labels: Mapping[Any, str]) -> list[str]:
    """Return each value's label; with the value beside it, if another has the same."""
    counts = Counter(labels[value] for value in values)
    return [labels[value] if counts[labels[value]] == 1 else f"{labels[value]} ({value})" for value in values]
