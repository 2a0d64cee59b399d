"""Coefficients averaged over models, from draws of the mixture."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.estimation.budget import Budget
from evidence.estimation.estimate import estimate_joint
from evidence.formulas.design import Design
from evidence.formulas.formula import label
from evidence.numerics.weights import resample
from evidence.parallel.pools import Pool
from evidence.regression.effects.account import account
from evidence.regression.effects.fitted import Fitted
from evidence.regression.effects.grid import Grid
from evidence.regression.families.family import Family
from evidence.regression.families.ordinal import cut_names
from evidence.regression.families.registry import FAMILIES
from evidence.regression.scorers.scorer import Scorer, columns_of
from evidence.reporting.account import Account
from evidence.selection.group_draws import GroupDraws
from evidence.selection.model_posterior import ModelPosterior
from evidence.selection.model_table import ModelTable

_DRAWS = 16_000
_SLOTS, _COSTLY_SLOTS, _SLOTS_IF_RARE = 4000, 500, 8  # each may take a model of its own, and so a fit
_FEWEST_DRAWS, _DRAWS_IF_RARE = 100, 2000  # for a summary given inclusion; and what a rare term gets
_WORTH_MORE_POINTS = 3000  # draws from one model, whose estimate may have only a few hundred
_ROUGH = Budget.checked(0.02, None, None, "auto")
_COEFFICIENTS_AT_ONCE = 1000
_MOST_WITH_EFFECTS, _EFFECTS_KEPT = 4000, 2**21  # draws; and numbers in all, unless that leaves under one a slot


@dataclass(frozen=True, eq=False)
class Average:
    """Draws of all coded coefficients, zero where a model lacks the term, and then of the other parameters."""

    design: Design
    family: str
    draws: Array
    classes: tuple[Any, ...] = ()
    size_column: str | None = None  # of trials, or of variance weights
    success: str | None = None
    groups: GroupDraws = field(default_factory=GroupDraws)

    @property
    def kind(self) -> type[Family]:
        """The family's class."""
        return FAMILIES[self.family]

    @cached_property
    def owner(self) -> Array:
        """The term of each coefficient, or -1."""
        return np.repeat(self.design.owner, self.kind.widths(self.design.owner, len(self.classes)))

    def holding(self, term: int) -> Array:
        """Return the draws whose model has a term."""
        return self.draws[self.draws[:, int(np.argmax(self.owner == term))] != 0]

    def coefficients(self, inclusion: pd.Series) -> pd.DataFrame:
        """Return means and central 95% intervals in the data's own units."""
        names, terms, matrix = self.design.raw_units()
        parts = [self._summary(self.draws, matrix, names, [inclusion.get(term, 1.0) for term in terms])]
        if self.kind.ordered:  # a cut-point is minus an intercept, and takes over the constants of the centred columns
            cuts = self.draws[:, : len(self.classes) - 1] - self._raw(self.draws, matrix[:1])[""]
            parts = [_described(cuts, cut_names(self.classes), 1.0), parts[0].iloc[1:]]
        return pd.concat(parts)

    def if_included(self, inclusion: pd.Series, rare: dict[int, Array]) -> pd.DataFrame:
        """Return the same for the terms' own coefficients, over the models that hold each. `rare` has more draws."""
        names, terms, matrix = self.design.raw_units()
        parts = []
        for index, term in enumerate(map(label, self.design.formula.terms)):
            rows, draws = np.flatnonzero(np.array(terms, object) == term), rare.get(index, self.holding(index))
            draws = draws if len(draws) >= _FEWEST_DRAWS else np.full((1, self.draws.shape[1]), np.nan)
            parts.append(
                self._summary(draws, matrix[rows], [names[row] for row in rows], [inclusion[term]] * len(rows))
            )
        return pd.concat(parts)

    def account(self, grid: Grid, rare: dict[int, Array]) -> Account:
        """Return the effects, each given that its term is in."""
        others = pd.concat([self.own_parameters(), self.group_parameters()])
        fitted = Fitted(grid, self.kind, self.classes, self.success)
        return account(fitted, self.draws, others, lambda term: rare[term] if term in rare else self.holding(term))

    def own_parameters(self) -> pd.DataFrame:
        """Summarise the family's own parameters, if there are draws of them."""
        own = self.draws[:, len(self.owner) :][:, : len(self.kind.own)]
        return _described(own, list(self.kind.own[: own.shape[1]]), 1.0)

    def group_parameters(self) -> pd.DataFrame:
        """Summarise the groups' standard deviations and correlations."""
        units = np.concatenate([np.empty(0), *(coding.units * coding.signs for coding in self.groups.codings)])
        return _described(self.draws[:, self.draws.shape[1] - len(units) :] * units, self.groups.names, 1.0)

    @property
    def n_raw(self) -> int:
        """How many rows `coefficients` has."""
        predictors = self._raw(self.draws[:1], np.zeros((0, len(self.design.owner))))
        cuts = len(self.classes) - 2 if self.kind.ordered else 0
        return len(self.design.raw_units()[0]) * len(predictors) + cuts

    def _raw(self, draws: Array, matrix: Array) -> dict[str, Array]:
        coded = self.kind.predictors(draws[:, : len(self.owner)], len(self.design.owner), self.classes)
        return {name: values @ matrix.T for name, values in coded.items()}

    def _summary(self, draws: Array, matrix: Array, names: list[str], probability: list[float]) -> pd.DataFrame:
        parts, step = [], max(1, _COEFFICIENTS_AT_ONCE // max(1, len(self.classes)))
        for start in range(0, max(len(matrix), 1), step):
            rows, raw = slice(start, start + step), self._raw(draws, matrix[start : start + step])
            values = np.stack(list(raw.values()), axis=2).reshape(len(draws), -1)
            parts.append(_described(values, _named(names[rows], list(raw)), np.repeat(probability[rows], len(raw))))
        return pd.concat(parts)


def mixture_draws(
    scorer: Scorer, posterior: ModelPosterior, rng: np.random.Generator
) -> tuple[Array, tuple[Array, Array]]:
    """Share the draws among the models by their probability. Also return some rows, and the groups' effects at each."""
    log_weight, slots = np.log(np.maximum(posterior.weight, 1e-300)), _COSTLY_SLOTS if scorer.costly else _SLOTS
    picked, table, n_effects = resample(log_weight, slots, rng), posterior.table, scorer.regression.groups.n_effects
    parts, rows, effects, first = [], [np.empty(0, int)], [np.empty((0, n_effects))], 0
    stride = int(np.clip(n_effects * _DRAWS // _EFFECTS_KEPT, _DRAWS // _MOST_WITH_EFFECTS, _DRAWS // slots))
    for row, draws in zip(np.unique(picked), _draws(scorer, table, picked, _DRAWS // slots, rng), strict=True):
        if n_effects:
            some, model = np.arange(-first % stride, len(draws), stride), table.models[row]
            effects.append(
                scorer.effects(model, draws[some][:, columns_of(scorer.regression.parameter_owner, model)], rng)
            )
            rows.append(first + some)
        parts.append(draws)
        first += len(draws)
    return np.vstack(parts), (np.concatenate(rows), np.vstack(effects))


def rare_draws(average: Average, scorer: Scorer, table: ModelTable, rng: np.random.Generator) -> dict[int, Array]:
    """Return draws given inclusion, for each term of which the mixture has too few."""
    found, score = {}, table.score
    for term in range(table.models.shape[1]):
        if len(average.holding(term)) < _DRAWS_IF_RARE and len(rows := np.flatnonzero(table.models[:, term])):
            rows = rows[score[rows] > score[rows].max() - 10]
            picked = rows[resample(score[rows], _SLOTS_IF_RARE, rng)]
            found[term] = np.vstack(list(_draws(scorer, table, picked, _DRAWS_IF_RARE // _SLOTS_IF_RARE, rng)))
    return found


def _draws(scorer: Scorer, table: ModelTable, picked: Array, each: int, rng: np.random.Generator) -> Iterator[Array]:
    rows, slots = np.unique(picked, return_counts=True)
    owner = scorer.regression.parameter_owner
    for row, count in zip(rows.tolist(), slots * each, strict=True):

        def noise(dim: int, count: int = count) -> Array:
            half = rng.standard_normal((count // 2, dim))
            return np.vstack([half, -half])  # mirrored pairs take most of the noise out of the means

        columns, result, draws = (
            columns_of(owner, table.models[row]),
            table.estimates.get(row),
            np.zeros((count, len(owner))),
        )
        if result is not None and count >= _WORTH_MORE_POINTS and scorer.regression.family.gaussian:
            engine = scorer.engine(columns_of(scorer.regression.owner, table.models[row]))
            if engine.draws_coefficients:
                result = estimate_joint(engine.joint_for_draws(), _ROUGH, rng, Pool())
        if result is not None and result.reliable:
            draws[:, columns] = result._posterior.draws(count)[:, : len(columns)]
        else:
            draws[:, columns] = scorer.draws(table.models[row], noise, rng)
        yield draws


def _named(names: list[str], predictors: list[str]) -> list[str]:
    return [f"{name} ({predictor})" if len(predictors) > 1 else name for name in names for predictor in predictors]


def _described(values: Array, names: list[str], probability: Array | float) -> pd.DataFrame:
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"probability": probability}, index=pd.Index(names, name="coefficient"))
