"""A regression's data as observed: tables and pictures of the response by its predictors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.assumptions.spread import quantile_bins
from evidence.formulas.formula import label
from evidence.regression.effects import methods
from evidence.regression.effects.grid import Grid
from evidence.regression.linear_model import Regression
from evidence.regression.source import Source
from evidence.reporting import descriptives, text
from evidence.reporting.account import MOST_LINES, Profile, Sample
from evidence.reporting.descriptives import Cells
from evidence.reporting.view import Table

_MOST_PICTURES, _MOST_LEVELS = 3, 24
_MOST_BINS, _ROWS_PER_BIN = 8, 12


@dataclass(frozen=True, eq=False)
class _Observed:
    """The response as a reader would tabulate it: one column of values, or one of indicators for each class."""

    name: str
    values: Array
    times: Array
    weight: Array
    classes: tuple[str, ...] = ()
    continuous: bool = False

    @classmethod
    def of(cls, regression: Regression, response: str) -> "_Observed":
        family, seen = regression.family, regression.family.response
        if family.categorical:
            indicators = seen.y[:, None] == np.arange(min(len(seen.classes), MOST_LINES))
            classes = tuple(map(str, seen.classes[:MOST_LINES]))
            return cls(f"share of {response}", indicators, seen.times, seen.times, classes)
        if family.binomial:
            trials = np.ones(len(seen.y)) if seen.trials is None else seen.trials
            name = f"share of {response}" + ("" if seen.success is None else f" = {seen.success}")
            return cls(name, (seen.y / trials.clip(1))[:, None], seen.times * trials, seen.times * trials)
        if family.counts and seen.offset is not None:
            exposure = np.exp(seen.offset.clip(-300, 300))
            return cls(
                f"{response} per unit of exposure", (seen.y / exposure)[:, None], seen.times, seen.times * exposure
            )
        if seen.offset is not None:
            return cls(f"{response} less its offset", family.y[:, None], seen.times, seen.times, continuous=True)
        return cls(response, seen.y[:, None], seen.times, seen.times, continuous=True)

    def cells(self, codes: Array, size: int) -> list[Cells]:
        return [Cells.of(column.astype(float), codes, size, self.times, self.weight) for column in self.values.T]


def sample(regression: Regression, source: Source, grid: Grid, ranked: Sequence[int]) -> Sample:
    """Describe the data, with pictures for the first of the `ranked` terms."""
    observed, terms = _Observed.of(regression, source.design.formula.response), source.design.formula.terms
    numbers = {grid.axes[name].name: source.values(name)[:, 0] for name in grid.sd if name not in grid.curved}
    for axis in (grid.axes[name] for name in grid.curved if name in grid.axes):
        numbers[axis.name] = _column(source, next(iter(axis.raw)), grid)
    if observed.continuous:
        numbers = {observed.name: observed.values[:, 0]} | numbers
    times = regression.family.response.times
    tables = [descriptives.numbers_table(list(numbers), list(numbers.values()), times)] if numbers else []
    categories = [name for name, f in source.design.factor_codings.items() if 0 < len(f.level_names) <= _MOST_LEVELS]
    if categories or not observed.continuous:
        tables.append(_by_level(observed, source, [(), *((name,) for name in categories)], "each level"))
    pictures: list[Profile] = []
    drawn: list[set[str]] = []
    wanted = [terms[index] for index in ranked]
    interactions = [set(term) for term in wanted if 1 < len(term) <= 3]
    # An interaction's picture shows its parts too. They get their own only if it cannot be drawn.
    wanted.sort(key=lambda term: len(term) > 3 or any(set(term) < other for other in interactions))
    for term in wanted:
        names = {axis.name for axis in grid.axes_of(term)}
        if not names or any(names <= own for own in drawn):
            continue
        if (picture := _picture(observed, source, grid, term)) is None:
            continue
        pictures.append(picture)
        drawn.append(names)
        if len(term) > 1 and set(term) <= set(categories):
            tables.append(_by_level(observed, source, [term], f"each cell of {label(term)}"))
        if len(pictures) == _MOST_PICTURES:
            break
    prose = methods.prose(regression, source)
    return Sample(dropped=source.dropped, methods=prose, tables=tuple(tables), pictures=tuple(pictures))


def _column(source: Source, name: str, grid: Grid) -> Array:
    """Return a factor's values; for part of a curve, those of its column."""
    if name in grid.curved:
        return source.table[str(source.column_of(name))].to_numpy(float)
    values = source.values(name)
    if values.ndim == 2 and grid.axes[name].ticks:  # a number with two values counts as a category
        return (values[:, 0] > values.min()).astype(int)
    return values if values.ndim == 1 else values[:, 0]


def _by_level(observed: _Observed, source: Source, terms: Sequence[tuple[str, ...]], what: str) -> Table:
    rows = []
    for term in terms:
        levels = [source.design.factor_codings[name].level_names for name in term]
        shape, codes = [len(own) for own in levels], np.zeros(len(observed.times), int)
        if term:
            codes = np.ravel_multi_index([source.values(name) for name in term], shape)
        found = [own.cells(with_sd=observed.continuous) for own in observed.cells(codes, int(np.prod(shape)))]
        for cell, first, *others in zip(itertools.product(*levels), *found, strict=True):
            rows.append((label(term) or "all rows", ", ".join(cell), *first, *(other[1] for other in others)))
    figures = observed.classes or (("mean", "sd") if observed.continuous else ("observed",))
    return Table(
        f"Observed {observed.name}, at {what}, with nothing adjusted for:",
        ("factor", "level", "n", *figures),
        rows,
        None,
        (0, 1),
    )


def _picture(observed: _Observed, source: Source, grid: Grid, term: tuple[str, ...]) -> Profile | None:
    """Draw the response by a term's variables. A number is cut into classes of about equal size."""
    axes = grid.axes_of(term)
    if axes[0].ticks:
        axes.sort(key=lambda axis: -len(axis.x))
    values = [_column(source, next(iter(axis.raw)), grid) for axis in axes]
    codes, labels = [], []
    for axis, own in zip(axes[1:], values[1:], strict=True):
        codes.append(own if own.dtype.kind in "iu" else quantile_bins(own, 2))
        ends = [text.figure(float(own[codes[-1] == 1].min()), 3)] if not axis.ticks and codes[-1].any() else [""]
        labels.append(axis.ticks or (f"under {ends[0]}", f"from {ends[0]}"))
    n_lines = int(np.prod([len(own) for own in labels]))
    if n_lines * observed.values.shape[1] > MOST_LINES or len(axes[0].ticks) > _MOST_LEVELS:
        return None
    count = int(np.clip(len(values[0]) // (_ROWS_PER_BIN * n_lines), 3, _MOST_BINS))
    along = values[0] if values[0].dtype.kind in "iu" else quantile_bins(values[0], count)
    width = len(axes[0].ticks) or int(along.max()) + 1
    cell, size = np.ravel_multi_index([*codes, along], [*map(len, labels), width]), n_lines * width
    x = np.tile(np.arange(width, dtype=float), (n_lines, 1))
    if not axes[0].ticks:
        x = Cells.of(values[0], cell, size, observed.times, observed.times).means.reshape(n_lines, width)
    middle = np.concatenate([own.means.reshape(n_lines, width) for own in observed.cells(cell, size)])
    spread = np.empty((*middle.shape, 0))
    if observed.continuous:
        spread = descriptives.boxes(observed.values[:, 0], cell, size, observed.times).reshape(n_lines, width, -1)
    by = [axis.name for axis in axes[1:]]
    if observed.classes:
        labels, by = [observed.classes, *labels], [source.design.formula.response, *by]
    caption = f"Observed {observed.name} by {' and '.join(axis.name for axis in axes)}, with nothing adjusted for."
    if not axes[0].ticks:
        caption += f" Rows with similar {axes[0].name} are taken together."
    return Profile(
        caption=f"{caption} {descriptives.BOXES}" if observed.continuous else caption,
        x_name=axes[0].name,
        y_name=observed.name,
        by=", ".join(by),
        lines=tuple(map(", ".join, itertools.product(*labels))),
        ticks=axes[0].ticks,
        x=np.tile(x, (observed.values.shape[1], 1)),
        middle=middle,
        spread=spread,
    )
