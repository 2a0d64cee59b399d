"""From a row for each person, with a column for each cell of a design, to a row for each measurement."""

import fnmatch
import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from evidence.cli import wide_formulas
from evidence.cli.cell_names import check_order
from evidence.errors import EvidenceError
from evidence.files import limits
from evidence.formulas.formula import missing_column
from evidence.reporting import command_messages as say
from evidence.reporting.text import first_few


def lengthened(
    table: pd.DataFrame, within: Sequence[str], measures: Sequence[str], formulas: Sequence[str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the long table that `formulas` speak of, and the notes on which column became which cell."""
    factors, columns = _design(within, measures, list(table.columns))
    others = table.drop(columns=columns)
    for name in others.columns.intersection(list(factors)):
        raise EvidenceError(f"--within names the factor {name!r}, but the table has such a column. Choose a new name.")
    response = wide_formulas.response(formulas, list(others.columns), list(factors))
    person = wide_formulas.new_person(formulas, others, list(factors), response, columns)
    if len(table) * len(columns) * (others.shape[1] + len(factors) + 2) > limits.MOST_CELLS:
        raise EvidenceError(f"With a row for each measurement, the table has over {limits.MOST_CELLS:,} cells.")
    cells = list(itertools.product(*factors.values()))
    notes = [say.lengthened(response, len(table), list(factors), dict(zip(columns, cells, strict=True)))]
    if person is not None:
        others = others.assign(**{person: np.arange(1, len(table) + 1)})
        notes.append(say.person_made(person))
    if (empty := table[columns].isna().sum()).any():
        notes.append(say.empty_measurements(response, empty[empty > 0].to_dict()))
    rows = np.repeat(np.arange(len(table)), len(columns))
    long = others.iloc[rows].reset_index(drop=True)
    made = {
        factor: pd.Categorical([cell[position] for cell in cells] * len(table), levels)
        for position, (factor, levels) in enumerate(factors.items())
    }
    long = pd.concat([long, pd.DataFrame(made | {response: _stacked(table[columns])})], axis=1)
    # A later message that names a row then points to the cell in the file.
    return long.set_axis([f"{row}, column {name}" for row in table.index for name in columns]), notes


def _design(within: Sequence[str], measures: Sequence[str], names: list[str]) -> tuple[dict[str, list[str]], list[str]]:
    """Return each factor's levels, and the columns in the order of the cells."""
    if not within:
        raise EvidenceError("--measures needs the factors and their levels, as in --within time=pre,post.")
    if len(within) > 1 and not measures:
        raise EvidenceError("Several --within factors need --measures: the columns, the last factor changing fastest.")
    factors = {}
    for spec in within:
        name, _, listed = (part.strip() for part in spec.partition("="))
        if not name or not listed or name in factors:
            raise EvidenceError(f"--within takes each factor once, as in time=pre,post; not {spec!r}.")
        if measures:
            levels = [level.strip() for level in listed.split(",")]
        else:
            levels = _columns([listed], names, " If these are levels, list their columns in --measures.")
        if len(levels) < 2 or not all(levels) or len(set(levels)) < len(levels):
            raise EvidenceError(f"--within {name} needs two or more levels, each with its own name; not {listed!r}.")
        factors[name] = levels
    if not measures:
        return factors, levels
    columns, sizes = _columns(measures, names), [len(levels) for levels in factors.values()]
    if len(columns) != math.prod(sizes):
        product = f"{' x '.join(map(str, sizes))} = " if len(sizes) > 1 else ""
        raise EvidenceError(
            f"--within makes {product}{math.prod(sizes)} cells, but --measures gives {len(columns)}: "
            f"{first_few(list(map(repr, columns)), 30)}."
        )
    check_order(factors, columns)
    return factors, columns


def _columns(specs: Sequence[str], names: list[str], advice: str = "") -> list[str]:
    items = [item for spec in specs for item in ([spec] if spec in names else spec.split(","))]
    columns = [name for item in items for name in _matching(item if item in names else item.strip(), names, advice)]
    for name, count in Counter(columns).items():
        if count > 1:
            raise EvidenceError(f"Column {name!r} is listed twice among the repeated measures.")
    return columns


def _matching(item: str, names: list[str], advice: str) -> list[str]:
    """Return the column of that name; or else those of a range or a pattern, in the table's order."""
    if item in names:
        return [item]
    # R's names may hold two dots themselves.
    ranges = [
        (item[: dots.start()].strip(), item[dots.start() + 2 :].strip()) for dots in re.finditer(r"(?=\.\.)", item)
    ]
    for first, last in ranges:
        if first in names and last in names:
            if names.index(first) > names.index(last):
                raise EvidenceError(f"The range {item!r} runs backwards: {last!r} stands before {first!r}.")
            return names[names.index(first) : names.index(last) + 1]
    if "*" in item or "?" in item:
        # Brackets are common in a survey's names, so they stand for themselves.
        if found := [name for name in names if fnmatch.fnmatchcase(name, item.replace("[", "[[]"))]:
            return found
        raise EvidenceError(f"No column matches {item!r}. The table has {first_few(list(map(repr, names)), 12)}.")
    unknown = next(end for end in ranges[0] if end not in names) if ranges else item
    raise EvidenceError(missing_column(unknown, names) + advice)


def _stacked(measures: pd.DataFrame) -> pd.Series:
    """Return the values row by row. Labels keep their order if one column has them all."""
    values = pd.Series(measures.to_numpy().ravel())
    filled = measures.dropna(axis=1, how="all")
    orders = {name: list(column.cat.categories) for name, column in filled.items() if column.dtype == "category"}
    numeric = [name for name, column in filled.items() if column.dtype.kind in "biuf"]
    if orders and numeric:
        raise EvidenceError(
            f"Column {numeric[0]!r} holds numbers, but {next(iter(orders))!r} holds labels, so they are not one "
            "response. For the codes behind the labels, give --no-labels."
        )
    if not orders or len(orders) < filled.shape[1]:
        return values
    fullest = max(orders.values(), key=len)
    if any([level for level in fullest if level in order] != order for order in orders.values()):
        return values
    return values.astype(pd.CategoricalDtype(fullest, all(filled[name].cat.ordered for name in orders)))
