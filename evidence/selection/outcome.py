"""The result of `select`."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.comparison.reportable import Reportable, shared_fields
from evidence.estimation import result
from evidence.reporting import selections
from evidence.reporting.report import Section
from evidence.reporting.view import View
from evidence.selection import saved_selection
from evidence.selection.averaging import Average
from evidence.storage import fields
from evidence.tables import saved_design

_SAVED = ("inclusion", "coefficients", "search", "rough_probability", "r_hat", "reliable", "warnings", "notes")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Selection(Reportable):
    """Every subset of a formula's terms, weighed.

    Attributes
    ----------
    models : DataFrame
        The most probable first: ``terms`` (a tuple), ``log_z``, ``std_error``, ``log_bf`` (against the first
        row), ``log_bf_null`` (against the model of the forced terms alone), ``probability``, ``method`` and
        ``reliable``. Rows by ``"laplace"`` or ``"screen"`` are rough: their error is only a typical one, and
        they are never marked reliable.
    inclusion : DataFrame
        One row a term: ``prior``, ``probability``, its ``std_error``, and ``log_bf``, the log of posterior over
        prior odds (NaN for a forced term), with its ``log_bf_error``.
    coefficients : DataFrame
        Averaged over models, in the data's own units: ``mean``, ``sd``, the 95% interval ``lower`` to ``upper``,
        and the term's ``probability``. The effects of a category's levels sum to zero.
    search : {"enumerate", "stochastic"}
        A stochastic search lists the models that it visited, so their probabilities sum to less than one.
    rough_probability : float
        The probability that rests on rough values.
    r_hat : float
        The worst split R-hat of a stochastic search; NaN after an enumeration.
    reliable : bool
        False if a check spoke against the probabilities.
    warnings, notes : tuple of str
        What the checks found; and the rows, coding and priors used.
    """

    models: pd.DataFrame
    inclusion: pd.DataFrame
    coefficients: pd.DataFrame
    search: str
    rough_probability: float
    r_hat: float
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _kind = "selection"
    _average: Average
    _membership: Array  # the terms of `models`, as bits
    _estimates: dict[str, result.Estimate]  # those of the top models

    def _view(self) -> View:
        return selections.view(self)

    def _sections(self) -> list[Section]:
        return selections.sections(self)

    def _content(self) -> dict[str, Any]:
        average = self._average
        return {
            **{name: getattr(self, name) for name in _SAVED},
            "models": self.models.drop(columns="terms").assign(method=self.models["method"].cat.codes),
            "methods": list(self.models["method"].cat.categories),
            "membership": self._membership,
            "average": {
                "design": saved_design.to_content(average.design),
                "family": average.family,
                "draws": average.draws,
            },
            "estimates": {name: result.to_content(estimate) for name, estimate in self._estimates.items()},
        }

    @property
    def median_model(self) -> tuple[str, ...]:
        """The terms whose inclusion probability is at least one half."""
        return tuple(self.inclusion.index[self.inclusion["probability"] >= 0.5])

    def predict(self, new_data: Any) -> pd.Series:
        """Return the mean response for new rows, averaged over models and coefficients.

        Parameters
        ----------
        new_data : DataFrame or mapping of columns
            The predictors and any offset, in their own units.

        Returns
        -------
        Series
            For a binary or binomial response, the probability of success. NaN where a predictor is missing.
        """
        return self._average.predict(new_data)


def from_content(content: dict[str, Any]) -> Selection:
    """Rebuild a saved selection, or raise a ValueError."""
    fields.record("a selection", content, (*_SAVED, "models", "methods", "membership", "average", "estimates"))
    models, average = content["models"], fields.record("average", content["average"], ("design", "family", "draws"))
    design = saved_design.from_content(average["design"])
    saved_selection.check_selection(content, design)
    models.insert(0, "terms", as_tuples(content["membership"], tuple(content["inclusion"].index)))
    return Selection(
        **{name: content[name] for name in _SAVED},
        **shared_fields(content),
        models=models.assign(method=pd.Categorical.from_codes(models["method"], content["methods"])),
        _membership=content["membership"],
        _average=Average(design, average["family"], average["draws"]),
        _estimates={name: result.from_content(saved) for name, saved in content["estimates"].items()},
    )


def as_tuples(packed: Array, labels: tuple[str, ...]) -> Array:
    """Name each model's terms from its bits. Looking up eight at a time spares a million Python loops."""
    tables, codes = [], list(packed.T)
    for start in range(0, len(labels), 8):
        each = (
            tuple(name for bit, name in enumerate(labels[start : start + 8]) if code >> bit & 1) for code in range(256)
        )
        tables.append(np.fromiter(each, object, 256))
    if len(packed) > 2**17:  # then it pays to look up sixteen
        tables[:2], codes[:2] = [np.add.outer(*tables[:2]).ravel()], [256 * codes[0].astype(int) + codes[1]]
    return reduce(np.add, map(np.take, tables, codes))
