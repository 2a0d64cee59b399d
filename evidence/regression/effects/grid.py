"""Rows of the design at chosen values of some predictors, with all others at their typical ones."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evidence._types import Array
from evidence.files import columns
from evidence.formulas.coding import FactorCoding, TermCoding
from evidence.formulas.design import Design
from evidence.formulas.formula import Term, label
from evidence.regression.source import Source
from evidence.reporting import text

_POINTS, _TAIL = 41, 0.01  # of a curve; the share of the rows that it leaves out at each end


@dataclass(frozen=True, eq=False)
class Axis:
    """Values of one variable, and at each the raw columns of the factors that it determines."""

    name: str
    x: Array
    ticks: tuple[str, ...]  # if they are levels
    raw: dict[str, Array]
    low_and_high: tuple[int, ...] = ()  # two points that stand for a number

    def few(self) -> "Axis":
        """Return a category as it is, and a number at a low and a high value."""
        if self.ticks:
            return self
        chosen = list(self.low_and_high)
        ticks = tuple(text.alike(self.x[chosen].tolist(), float(np.ptp(self.x[chosen]))))
        return replace(self, x=self.x[chosen], ticks=ticks, raw={name: raw[chosen] for name, raw in self.raw.items()})


@dataclass(frozen=True, eq=False)
class Grid:
    """A typical number is its mean. A typical category is the mixture of its levels that the coding centres on."""

    design: Design
    typical: dict[str, Array]
    sd: dict[str, float]  # of each factor that is one number
    axes: dict[str, Axis]  # by factor; the factors of one curve share theirs
    curved: frozenset[str]  # the factors whose coefficients mean nothing one by one
    at_means: bool
    otherwise: dict[str, Array]  # the other usual mixture of each category's levels, where that differs

    @classmethod
    def of(cls, design: Design, source: Source | None) -> "Grid":
        """Measure the predictors. Without their `source`, the coding's centres and scales must serve."""
        typical, sd, axes, numeric, otherwise = {}, {}, {}, [], {}
        times = None if source is None else source.times
        for name, factor in design.factor_codings.items():
            if factor.levels is not None:
                size = len(factor.levels)
                typical[name] = factor.centre if factor.centre.any() else np.full(size, 1 / size)
                other = np.full(size, 1 / size)
                if source is not None and not factor.centre.any():
                    other = np.bincount(source.values(name), source.times, size) / source.times.sum()
                if not np.allclose(other, typical[name]):
                    otherwise[name] = other
                axes[name] = Axis(label((name,)), np.arange(size), tuple(factor.level_names), {name: np.eye(size)})
                continue
            numeric.append(name)
            values = None if source is None else source.values(name)
            typical[name] = factor.centre if values is None else np.average(values, axis=0, weights=times)
            if len(factor.centre) == 1:
                sd[name], axes[name] = _straight(factor, typical[name][0], values, times)
        families = _by_column(design, numeric)
        curved = {name for name in numeric if name not in sd} | {name for own in families.values() for name in own}
        axes = {name: axis for name, axis in axes.items() if name not in curved}
        for column, names in families.items():
            if source is not None and (axis := _curve(source, column, names)) is not None:
                axes |= dict.fromkeys(names, axis)
        at_means = source is not None or all(design.factor_codings[name].centre.any() for name in numeric)
        return cls(design, typical, sd, axes, frozenset(curved), at_means, otherwise)

    def axes_of(self, term: Term) -> list[Axis]:
        """Return a term's variables, curves first and then numbers; none if one of them cannot be drawn."""
        if not set(term) <= set(self.axes):
            return []
        ordered = sorted(term, key=lambda name: (name not in self.curved, name not in self.sd))
        return list(dict.fromkeys(self.axes[name] for name in ordered))

    @cached_property
    def terms_with(self) -> dict[str, list[int]]:
        """The places of the terms that hold each factor."""
        found: dict[str, list[int]] = {}
        for index, term in enumerate(self.design.formula.terms):
            for name in term:
                found.setdefault(name, []).append(index)
        return found

    @cached_property
    def products(self) -> dict[str, set[str]]:
        """The factors that are computed from several columns, as ``I(x * z)`` is, with those columns."""
        found = {name: set(self.design.factors.columns_behind(name)) for name in self.design.factor_codings}
        return {name: inputs for name, inputs in found.items() if len(inputs) > 1}

    @cached_property
    def typical_row(self) -> Array:
        """The design's row with every factor at its typical value."""
        parts = [self._columns(coding, {}, (), ()) for coding in self.design.codings]
        return np.concatenate([np.ones(int(self.design.formula.intercept)), *parts])

    def rows(self, settings: Sequence[Mapping[str, Array]], changes: Collection[str] = ()) -> Array:
        """Return the design's row at each combination of the `settings`, which each give some factors' raw columns.

        For the factors that are named in `changes` those are differences, and so is the result.
        """
        shape = [len(next(iter(setting.values()))) for setting in settings]
        owner, raw = self.design.owner, dict[str, Array]()
        for place, setting in enumerate(settings):
            others = [axis for axis in range(len(settings)) if axis != place]
            raw |= {name: np.expand_dims(values, others) for name, values in setting.items()}
        found = np.zeros((*shape, len(owner))) if changes else np.tile(self.typical_row, (*shape, 1))
        for index in {index for name in raw for index in self.terms_with[name]}:
            if all(name in self.design.codings[index].term for name in changes):
                found[..., owner == index] = self._columns(self.design.codings[index], raw, changes, shape)
        return found

    def _columns(
        self, coding: TermCoding, raw: Mapping[str, Array], changes: Collection[str], shape: Sequence[int]
    ) -> Array:
        product = np.ones((*shape, 1))
        for factor in coding.factors:
            values = raw.get(factor.name, self.typical[factor.name])
            coded = (values if factor.name in changes else values - factor.centre) @ factor.weights
            product = (product[..., :, None] * coded[..., None, :]).reshape(*shape, -1)
        return (product if changes else product - coding.centre) / coding.scale


def plain_name(factor: str) -> str:
    """Name a factor for a reader, to whom ``I(x)`` is just x."""
    inner = re.fullmatch(r"I\((\w+|`[^`]*`)\)", factor)
    return inner[1].strip("`") if inner else label((factor,))


def _straight(factor: FactorCoding, mean: float, values: Array | None, times: Array | None) -> tuple[float, Axis]:
    """Return a number's sd, and an axis over two of them on each side, as far as its values reach."""
    name, sd, low, high = plain_name(factor.name), 1 / factor.weights[0, 0], -np.inf, np.inf
    if values is not None:
        low, high = float(values.min()), float(values.max())
        span = max(high - low, 1e-300)
        sd = span * float(np.sqrt(np.average(((values[:, 0] - mean) / span) ** 2, weights=times))) or 1.0
        if low < high and np.all((values == low) | (values == high)):
            ends = np.array([low, high])
            return sd, Axis(name, np.arange(2), (f"{low:g}", f"{high:g}"), {factor.name: ends[:, None]})
    x = np.clip(mean + sd * np.linspace(-2, 2, _POINTS), low, high)
    return sd, Axis(name, x, (), {factor.name: x[:, None]}, (_POINTS // 4, 3 * _POINTS // 4))


def _by_column(design: Design, numeric: Sequence[str]) -> dict[str, list[str]]:
    """Return the columns that enter as several numbers, such as a spline or x beside its square, with those factors."""
    found: dict[str, list[str]] = {}
    for name in numeric:
        if len(inputs := design.factors.columns_behind(name)) == 1:
            found.setdefault(inputs[0], []).append(name)
    widths = {name: len(design.factor_codings[name].centre) for name in numeric}
    return {column: names for column, names in found.items() if sum(widths[name] for name in names) > 1}


def _curve(source: Source, column: str, names: Sequence[str]) -> Axis | None:
    """Return an axis through rows of the data, so that no transform need be computed again."""
    if source.table[column].dtype.kind not in "biuf":
        return None
    values = columns.numbers(column, source.table[column], "predictor")
    order = np.argsort(values)
    low, high = values[order[[int(_TAIL * len(order)), -1 - int(_TAIL * len(order))]]]
    rows = order[np.unique(np.searchsorted(values[order], np.linspace(low, high, _POINTS)).clip(max=len(order) - 1))]
    raw = {name: source.values(name)[rows] for name in names}
    return Axis(label((column,)), values[rows], (), raw, (len(rows) // 4, 3 * len(rows) // 4))
