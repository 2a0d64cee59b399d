"""Checking the cells that columns were given against the levels that their names hold."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from evidence.errors import EvidenceError
from evidence.reporting.text import first_few

_Words: TypeAlias = tuple[str, ...]

_WORD = re.compile(r"\d+|[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_TELLING = 3  # letters; a shorter level may stand in a name by chance


def check_order(factors: Mapping[str, Sequence[str]], measures: Sequence[str]) -> None:
    """Refuse columns whose names plainly hold other levels than those that their order gives them."""
    cells = list(itertools.product(*factors.values()))
    given = {factor: [cell[position] for cell in cells] for position, factor in enumerate(factors)}
    names = list(map(_words, measures))
    held = {factor: _held(factor, levels, names) for factor, levels in factors.items()}
    # The 2 of "pre.2" is the hour's, if the hours all fit, and so says nothing of another factor with a level 2.
    fitting = [f for f in factors if all(level in own for level, own in zip(given[f], held[f], strict=True))]
    for factor in fitting:
        names = [_without(name, _words(level)) for name, level in zip(names, given[factor], strict=True)]
    for factor, levels in factors.items():
        if factor in fitting:
            continue
        found = _held(factor, levels, names)
        everywhere = set.intersection(*found)
        for measure, level, own in zip(measures, given[factor], found, strict=True):
            others = [other for other in levels if other in own - everywhere and (all(found) or _is_telling(other))]
            if others and level not in own - everywhere:
                raise EvidenceError(
                    f"Column {measure!r} would become {factor} = {level}, but its name says {others[0]}. "
                    f"The last --within changes fastest. {_remedy(list(held.values()), cells, measures)}"
                )


def _remedy(held: list[list[set[str]]], cells: list[tuple[str, ...]], measures: Sequence[str]) -> str:
    """Give the order that the names call for, if they settle it."""
    by_cell = {}
    for measure, *own in zip(measures, *held, strict=True):
        if all(len(levels) == 1 for levels in own):
            by_cell[tuple(min(levels) for levels in own)] = measure
    if len(by_cell) < len(cells):
        return "Reorder the factors, their levels or the columns; or, if the names mislead, rename the levels."
    return f"By their names, the columns are --measures {first_few([by_cell[cell] for cell in cells], 60, ',')}"


def _held(factor: str, levels: Sequence[str], names: list[_Words]) -> list[set[str]]:
    """Return the levels in each name. If all names spell out the factor, as "a1b2" does, only those after it count."""
    after = {level: _words(factor) + _words(level) for level in levels}
    found = [{level for level in levels if _place(name, after[level]) is not None} for name in names]
    if all(found):
        return found
    alone = {level: _words(level) for level in levels}
    found = [{level for level in levels if _place(name, alone[level]) is not None} for name in names]
    glued = {level: "".join(alone[level]) for level in levels if _is_telling(level)}  # as in "prescore"
    return [
        own or {level for level, text in glued.items() if text in "".join(name)}
        for own, name in zip(found, names, strict=True)
    ]


def _words(name: str) -> _Words:
    """Cut a name into words and numbers, so that "PreHour01" and "pre_hour.1" are one."""
    parts = _WORD.findall(_HUMP.sub(" ", unicodedata.normalize("NFKC", name)).casefold())
    return tuple(part.lstrip("0") or "0" for part in parts)


def _is_telling(level: str) -> bool:
    return sum(map(str.isalpha, level)) >= _TELLING


def _place(name: _Words, words: _Words) -> int | None:
    return next((i for i in range(len(name)) if words and name[i : i + len(words)] == words), None)


def _without(name: _Words, words: _Words) -> _Words:
    place = _place(name, words)
    return name if place is None else name[:place] + name[place + len(words) :]
