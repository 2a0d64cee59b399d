"""A t-test's samples: reading them, checking what the test assumes, and describing them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit, is_a_rating
from evidence.assumptions.residuals import faults_of
from evidence.assumptions.spread import Split
from evidence.classical.effect_size import Statistic
from evidence.classical.unequal_variances import WelchStatistic
from evidence.errors import EvidenceError
from evidence.reporting import descriptives, doubts, text
from evidence.reporting.account import Profile, Sample
from evidence.reporting.doubts import Doubt

_ROUNDING = 1e-13  # of the values' size
_MOST_CODES, _FEWEST_ROWS, _MANY_ROWS = 6, 8, 1000


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples as `given`, and as they are `tested`: without missing values, and as differences if paired."""

    given: list[pd.Series]
    tested: list[pd.Series]
    names: list[str]
    paired: bool
    mu: float
    equal_var: bool

    @classmethod
    def of(cls, x: Any, y: Any, paired: bool, mu: float, equal_var: bool) -> "Samples":
        """Check a user's samples."""
        if paired and y is None:
            raise EvidenceError("paired=True needs two samples.")
        given = [_numbers("x", x), *([] if y is None else [_numbers("y", y)])]
        names = [str(sample.name) for sample in given]
        if len(set(names)) < len(names) or any(sample.name is None for sample in given):
            names = ["x", "y"][: len(given)]
        if paired and len(given[0]) != len(given[1]):
            raise EvidenceError(
                f"Paired samples must have the same length, but have {len(given[0])} and {len(given[1])}."
            )
        tested = [sample.dropna() for sample in ([given[0] - given[1].to_numpy()] if paired else given)]
        found = cls(given, tested, names, paired, mu, equal_var or len(tested) == 1)
        if min(found.counts) < 2 - found.equal_var or found.dof < 1:
            counts = " and ".join(map(str, found.counts))
            raise EvidenceError(f"There are too few values to measure a variance: {counts}.")
        if not (found.sd if found.equal_var else min(found.sds)) > _ROUNDING * max(found.unit, abs(mu)):
            what = "differences" if paired else "values of each sample" if y is not None else "values"
            what = what if found.equal_var else "values of a sample"
            raise EvidenceError(f"The {what} are all the same, so there is no variance and no effect size.")
        return found

    @property
    def counts(self) -> list[int]:
        """The size of each sample."""
        return [len(sample) for sample in self.tested]

    @property
    def dof(self) -> int:
        """The degrees of freedom of the common variance."""
        return sum(self.counts) - len(self.counts)

    @cached_property
    def unit(self) -> float:
        """The size of the values. Squares of very large or small units would leave the floats."""
        return max(1e-300, *(np.abs(sample.dropna().to_numpy()).max(initial=0) for sample in self.given))

    @property
    def sds(self) -> list[float]:
        """Each sample's standard deviation."""
        return [self.unit * math.sqrt(own / max(n - 1, 1)) for own, n in zip(self._squares, self.counts, strict=True)]

    @property
    def sd(self) -> float:
        """The common standard deviation."""
        return self.unit * math.sqrt(sum(self._squares) / self.dof)

    @cached_property
    def _squares(self) -> list[float]:
        return [float(np.sum(((own - own.mean()) / self.unit) ** 2)) for own in map(np.asarray, self.tested)]

    @property
    def difference(self) -> float:
        """The mean, or the first mean less the second."""
        first, *others = (float(sample.to_numpy().mean()) for sample in self.tested)
        return first - sum(others)

    @property
    def improper(self) -> tuple[str, ...]:
        """The parameters with improper priors."""
        variances = ("variance",) if self.equal_var else ("variance", "second variance")
        return ("intercept", *variances) if len(self.tested) > 1 else variances

    def statistic(self) -> tuple[Statistic | WelchStatistic, float]:
        """Return all that the likelihood of an effect size depends on, and the log evidence of no effect."""
        counts, sd, free = self.counts, self.sd, self.dof + 1
        if not self.equal_var:
            first, second = (own / sd for own in self.sds)
            welch = WelchStatistic(float(counts[0]), float(counts[1]), first, second, (self.difference - self.mu) / sd)
            return welch, welch.log_null - free * math.log(sd)
        effective = 1 / sum(1 / n for n in counts)
        t = (self.difference - self.mu) / sd * math.sqrt(effective)
        log_null = math.lgamma(free / 2) - free * (math.log(sd) + math.log(math.pi * (self.dof + t**2)) / 2)
        return Statistic(t, effective, float(self.dof)), log_null - (len(counts) - 1) * math.log(sum(counts)) / 2

    def note(self, t: float, dof: float) -> str:
        """Say what was tested, with the classical result."""
        kind = "Paired samples" if self.paired else "One sample"
        if len(self.tested) > 1:
            kind = "Two samples with " + ("a common variance" if self.equal_var else "variances of their own")
        lost = f", {self._dropped} dropped as missing" if self._dropped else ""
        what = "mean difference" if self.paired else "difference of the means" if len(self.tested) > 1 else "mean"
        p = text.p_value(2 * float(special.stdtr(dof, -abs(t))))
        return (
            f"{kind}: {self._sizes}{lost}. The {what} is {self.difference:.4g}, against {self.mu:g}; "
            f"t({dof:.{0 if self.equal_var else 1}f}) = {t:.2f}, two-sided p {p if p.startswith('<') else '= ' + p}."
        )

    def direction(self) -> str:
        """Say which way the data point, in their own units."""
        error = self.sd * math.sqrt(sum(1 / n for n in self.counts))
        if len(self.given) == 1:
            side = "above" if self.difference > self.mu else "below" if self.difference < self.mu else "equal to"
            return f"The mean of {self.names[0]} is {text.alike([self.difference], error)[0]}, {side} {self.mu:g}."
        size, side = text.alike([abs(self.difference)], error)[0], "higher" if self.difference >= 0 else "lower"
        against = f", against a difference of {self.mu:g} under the null" if self.mu else ""
        return f"On average, {self.names[0]} is {size} {side} than {self.names[1]}{against}."

    def doubts(self) -> list[Doubt]:
        """Return what speaks against the test as it was asked for."""
        found = self._of_the_columns()
        codes = np.repeat(np.arange(len(self.tested)), self.counts)
        values = np.concatenate([self.tested[0].to_numpy() - self.mu, *self.tested[1:]]) / self.unit
        weight = np.ones(len(codes)) if self.equal_var else (self.sd / np.array(self.sds)[codes]) ** 2
        rated = is_a_rating(np.concatenate(self.tested))
        fit = LinearFit(np.vander(codes, len(self.tested)).astype(float), values, weight, [np.array([0])], 0, rated)
        faults = faults_of(fit, {("sample",): Split(codes)} if len(self.tested) > 1 else {})
        if faults.outliers is not None:
            labels = self.tested[0].index.append([sample.index for sample in self.tested[1:]])
            owners = [f" of {self.names[code]}" if len(self.tested) > 1 else "" for code in codes[faults.outliers.rows]]
            rows = [f"{labels[row]}{owner}" for row, owner in zip(faults.outliers.rows, owners, strict=True)]
            ranks = "test their ranks" if len(self.tested) > 1 else "test their signed ranks"
            found.append(doubts.outliers(rows, faults.outliers.furthest, ranks))
        if self.equal_var and faults.sds is not None:
            wider, other = (self.names[place] for place in np.argsort(-faults.sds))
            ratio = float(faults.sds.max() / faults.sds.min())
            found.append(
                doubts.unequal_variances(
                    f"in {wider} as in {other}", ratio, "Use equal_var=False (--unequal-variances)"
                )
            )
        return found

    def _of_the_columns(self) -> list[Doubt]:
        """Look for two columns of one table that were not meant as they are taken."""
        if len(self.given) < 2 or len(self.given[0]) != len(self.given[1]):
            return []
        for name, sample, other in zip(self.names, self.given, self.given[::-1], strict=True):
            if _is_a_code(sample.dropna(), other.dropna()):
                return [doubts.group_code(name, sample.nunique())]
        first, second = (sample.index for sample in self.given)
        labelled = all(sample.attrs["labelled"] for sample in self.given) and first.is_unique and second.is_unique
        if self.paired and labelled and np.mean(first.isin(second)) >= 0.5 and not first.equals(second):
            return [doubts.MISALIGNED]
        return []

    def described(self) -> Sample:
        """Return the descriptives, their picture, and the methods."""
        complete = ~np.isnan(self.given[0].to_numpy() - self.given[-1].to_numpy()) if self.paired else None
        columns = [(own.dropna() if complete is None else own[complete]).to_numpy() for own in self.given]
        table = descriptives.samples_table(self.names, columns)
        pictures = [_boxes(self.names, columns, "The samples.")]
        if self.paired:
            name, differences = " - ".join(self.names), self.tested[0].to_numpy()
            table = descriptives.samples_table([*self.names, name], [*columns, differences])
            pictures.append(_boxes([name], [differences], "The differences within pairs, which are what is tested."))
        total, dropped = sum(self.counts) + self._dropped, ""
        if self._dropped > doubts.MANY_DROPPED * total:
            empty = [name for name, own in zip(self.names, self.given, strict=True) if own.isna().any()]
            dropped = doubts.dropped_rows(self._dropped, total, empty, "")
        return Sample(dropped=dropped, methods=(self._methods(),), tables=(table,), pictures=tuple(pictures))

    def _methods(self) -> str:
        lost = f", after dropping {self._dropped:,} with a missing value" if self._dropped else ""
        if len(self.given) == 1:
            return (
                f"We tested the mean of {self.names[0]} ({self._sizes}{lost}) against {self.mu:g} by a Bayesian "
                "one-sample t-test (Rouder et al., 2009)."
            )
        kind = "paired t-test" if self.paired else "t-test for independent samples"
        variances = "" if self.paired else ", with a common variance"
        if not self.equal_var:
            variances = (
                ", extended to give each sample its own variance; the effect size was the difference over the root of "
                "the mean of the two"
            )
        against = f", against a difference of {self.mu:g}" if self.mu else ""
        return (
            f"We compared {self.names[0]} with {self.names[1]} ({self._sizes}{lost}){against} by a Bayesian {kind} "
            f"(Rouder et al., 2009){variances}."
        )

    @property
    def _sizes(self) -> str:
        return " and ".join(f"{count:,}" for count in self.counts) + (" pairs" if self.paired else " values")

    @property
    def _dropped(self) -> int:
        return sum(map(len, self.given[: len(self.tested)])) - sum(self.counts)


def _numbers(name: str, values: Any) -> pd.Series:
    try:
        if np.ndim(values) != 1:
            raise ValueError(f"it has {np.ndim(values)} axes")
        column = pd.Series(values)
        if column.dtype.kind in "mMc":
            raise ValueError(f"it holds {column.dtype} values")
        found = pd.to_numeric(column.reset_index(drop=True)).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"{name} must be one column of numbers: {str(error).rstrip('.')}.") from error
    for row in np.flatnonzero(np.isinf(found)):
        raise EvidenceError(f"{name} is {found[row]} at position {row}. Correct or drop that value.")
    series = pd.Series(found, column.index, name=column.name)
    series.attrs["labelled"] = isinstance(values, pd.Series)
    return series


def _is_a_code(sample: pd.Series, other: pd.Series) -> bool:
    """Whether it has two values, or a few whole ones about equally often, beside a sample with many more."""
    if sample.iloc[:_MANY_ROWS].nunique() > _MOST_CODES:
        return False
    counts = sample.value_counts()
    if len(sample) < _FEWEST_ROWS or not 2 <= len(counts) <= _MOST_CODES or other.nunique() <= 2 * len(counts):
        return False
    whole = bool(np.all(counts.index == np.round(counts.index)))
    return whole and (len(counts) == 2 or counts.max() <= 1.5 * counts.min() or sample.is_monotonic_increasing)


def _boxes(names: Sequence[str], columns: Sequence[Array], caption: str) -> Profile:
    values, codes = np.concatenate(columns), np.repeat(np.arange(len(columns)), [len(own) for own in columns])
    return Profile(
        caption=f"{caption} {descriptives.BOXES}",
        x_name="",
        y_name="value",
        by="",
        lines=("",),
        ticks=tuple(names),
        x=np.arange(len(names), dtype=float)[None],
        middle=np.array([[own.mean() for own in columns]]),
        spread=descriptives.boxes(values, codes, len(columns), np.ones(len(values)))[None],
    )
