"""Coefficients and predictions averaged over models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.maps.weights import resample
from evidence.regression.families.registry import FAMILIES
from evidence.regression.scorers.scorer import Scorer, columns_of
from evidence.selection.model_posterior import ModelPosterior
from evidence.tables.columns import as_table
from evidence.tables.design import Design, complete_rows, inputs_of
from evidence.tables.formula import depends_on_all_rows

_SLOTS, _DRAWS_PER_SLOT = 4000, 4
_COEFFICIENTS_AT_ONCE = 1000


@dataclass(frozen=True, eq=False)
class Average:
    """Draws of all coded coefficients from the mixture over models; zero where a model lacks the term."""

    design: Design
    family: str
    draws: Array

    @classmethod
    def of(cls, design: Design, scorer: Scorer, posterior: ModelPosterior, rng: np.random.Generator) -> "Average":
        """Share the draws among the models by their probability."""
        table, regression = posterior.table, scorer.regression
        rows, slots = np.unique(resample(np.log(np.maximum(posterior.weight, 1e-300)), _SLOTS, rng), return_counts=True)
        parts = []
        for row, count in zip(rows.tolist(), slots * _DRAWS_PER_SLOT, strict=True):

            def noise(dim: int, count: int = count) -> Array:
                half = rng.standard_normal((count // 2, dim))
                return np.vstack([half, -half])  # mirrored pairs take most of the noise out of the means

            columns, result = columns_of(regression.owner, table.models[row]), table.estimates.get(row)
            parts.append(np.zeros((count, len(regression.owner))))
            if result is not None and result.reliable:
                parts[-1][:, columns] = result._posterior.draws(count)[:, : len(columns)]
            else:
                parts[-1][:, columns] = scorer.draws(table.models[row], noise, rng)
        return cls(design, regression.family.name, np.vstack(parts))

    def coefficients(self, inclusion: pd.Series) -> pd.DataFrame:
        """Return means and central 95% intervals in the data's own units."""
        names, terms, matrix = self.design.raw_units()
        parts = []
        for start in range(0, len(matrix), _COEFFICIENTS_AT_ONCE):
            raw = self.draws @ matrix[start : start + _COEFFICIENTS_AT_ONCE].T
            parts.append([raw.mean(axis=0), raw.std(axis=0), *np.quantile(raw, [0.025, 0.975], axis=0)])
        columns = dict(zip(("mean", "sd", "lower", "upper"), np.hstack(parts), strict=True))
        return pd.DataFrame(
            columns | {"probability": [inclusion.get(term, 1.0) for term in terms]},
            index=pd.Index(names, name="coefficient"),
        )

    def predict(self, data: Any) -> pd.Series:
        """Return the mean response at each row; NaN where a predictor is missing."""
        for name in self.design.factors.pooled:
            raise depends_on_all_rows(name)
        whole = as_table(data)
        keep = complete_rows(whole, inputs_of(self.design.formula, self.design.factors, with_response=False))
        mean = np.full(len(whole), np.nan)
        if keep.any():
            x, offset = self.design.matrix(whole[keep]), self.design.offset(whole[keep])
            offset = np.zeros(len(x)) if offset is None else offset
            mean[keep] = FAMILIES[self.family].mean_response(x, offset, self.draws)
        return pd.Series(mean, whole.index, name=self.design.formula.response)
