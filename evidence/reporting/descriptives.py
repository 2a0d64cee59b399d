"""Summaries of a response within cells. No row of the data can be read back from them, except a cell's extremes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.reporting import text
from evidence.reporting.view import Table

BOXES = "Dots are means. A box holds the middle half and the median, and its line reaches the extremes."
_BOX = np.array([0, 0.25, 0.5, 0.75, 1])


@dataclass(frozen=True, eq=False)
class Cells:
    """The count, mean and standard deviation in each cell; NaN where there are too few rows."""

    counts: Array
    means: Array
    sds: Array

    @classmethod
    def of(cls, values: Array, codes: Array, size: int, times: Array, weight: Array) -> "Cells":
        """Summarise rows that were each seen so many `times`. Means have the `weight`, which includes those."""
        counts, total = np.bincount(codes, times, size), np.bincount(codes, weight, size)
        unit = max(float(np.abs(values).max()), 1e-300)  # squares of very large or small units would leave the floats
        with np.errstate(invalid="ignore", divide="ignore"):
            means = np.bincount(codes, weight * (values / unit), size) / total
            squares = np.bincount(codes, weight * (values / unit - means[codes]) ** 2, size) / total
            return cls(
                counts, unit * means, unit * np.sqrt(squares * counts / np.where(counts > 1, counts - 1, np.nan))
            )

    def cells(self, *, with_sd: bool = True) -> list[list[str]]:
        """Write each cell's figures, all to the same digits."""
        spread = np.fmax.reduce(np.r_[self.sds, 0]) / 5
        if not with_sd:  # shares or rates
            spread = np.fmax.reduce(np.r_[self.means, 0]) / 11
        rows = []
        for count, *figures in zip(self.counts, self.means, self.sds, strict=True):
            shown = text.alike(figures, spread)
            rows.append([f"{count:,.0f}", *("" if np.isnan(f) else s for f, s in zip(figures, shown, strict=True))])
        return rows if with_sd else [row[:2] for row in rows]


def boxes(values: Array, codes: Array, size: int, times: Array) -> Array:
    """Return each cell's least value, quartiles and greatest value."""
    order, found = np.argsort(codes, kind="stable"), np.full((size, len(_BOX)), np.nan)
    for cell, rows in enumerate(np.split(order, np.cumsum(np.bincount(codes, minlength=size))[:-1])):
        if len(rows) and times[rows].max() == 1:
            found[cell] = np.quantile(values[rows], _BOX)
        elif len(rows):
            rows = rows[np.argsort(values[rows])]
            ends = np.cumsum(times[rows])
            places = _BOX * (ends[-1] - 1)
            below, above = (values[rows[np.searchsorted(ends, f(places), side="right")]] for f in (np.floor, np.ceil))
            found[cell] = below + (above - below) * (places % 1)
    return found


def samples_table(names: Sequence[str], columns: Sequence[Array]) -> Table:
    """Lay out each sample's mean, with its standard error and its classical 95% interval."""
    codes = np.repeat(np.arange(len(columns)), [len(own) for own in columns])
    found = Cells.of(np.concatenate(columns), codes, len(columns), *np.ones((2, len(codes))))
    errors = found.sds / np.sqrt(found.counts)
    reach, rows = errors * special.stdtrit(found.counts - 1, 0.975), []
    for name, count, *figures in zip(
        names, found.counts, found.means, found.sds, errors, found.means - reach, found.means + reach, strict=True
    ):
        shown = text.alike(figures, np.nanmax(errors))
        rows.append((name, f"{count:,.0f}", *("" if np.isnan(f) else s for f, s in zip(figures, shown, strict=True))))
    header = ("sample", "n", "mean", "sd", "standard error", "2.5%", "97.5%")
    return Table("Descriptives, with the 95% confidence interval of each mean:", header, rows, None)


def numbers_table(names: Sequence[str], columns: Sequence[Array], times: Array) -> Table:
    """Lay out each variable's mean, standard deviation and range."""
    rows, count = [], times.sum()
    for name, values in zip(names, columns, strict=True):
        mean, low, high = times @ values / count, values.min(), values.max()
        span = max(high - low, 1e-300)
        sd = span * np.sqrt(times @ ((values - mean) / span) ** 2 / (count - 1))
        rows.append((name, f"{count:,.0f}", *text.alike([mean, sd, low, high], sd / 5)))
    return Table("The numeric variables:", ("variable", "n", "mean", "sd", "least", "greatest"), rows, None)
