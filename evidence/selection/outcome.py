"""The result of `select`."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.comparison.reportable import Reportable, diagnostics_section, shared_fields
from evidence.estimation import result
from evidence.reporting import figures, report, strength, text
from evidence.reporting.drawing import drawable
from evidence.reporting.report import Section
from evidence.reporting.view import Table, View, summary_table
from evidence.selection import saved_results
from evidence.selection.averaging import Average
from evidence.storage import fields
from evidence.tables import saved_design

_MODELS_SHOWN, _MODELS_REPORTED, _MOST_NAMED = 8, 15, 6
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

    def _view(self, shown: int = _MODELS_SHOWN) -> View:
        models = [
            (
                text.share(m.probability),
                text.with_error(m.log_z, m.std_error),
                f"{m.log_bf:.2f}",
                f"{m.log_bf_null:.2f}",
                m.method + " (NOT RELIABLE)" * (m.method == "monte carlo" and not m.reliable),
                _named(m.terms),
            )
            for m in self.models.head(shown).itertuples()
        ]
        terms = [
            (
                t.Index,
                f"{t.prior:.3f}",
                text.share(t.probability, t.std_error),
                "" if np.isnan(t.log_bf) else text.with_error(t.log_bf, t.log_bf_error),
                strength.verdict(t.log_bf) if t.prior else "cannot enter",
            )
            for t in self.inclusion.sort_values("probability", ascending=False, kind="stable").itertuples()
        ]
        scope = (
            ""
            if self.search == "enumerate"
            else f" visited, which hold about {self.models['probability'].sum():.0%} of the probability"
        )
        tables = {
            "models": Table(
                f"The most probable of {len(self.models):,} models{scope} (natural logs):",
                ("probability", "log Z", "log BF", "vs null", "method", "terms"),
                models,
                self.models,
                (4, 5),
            ),
            "inclusion": Table(
                "Inclusion of each term (natural logs):",
                ("term", "prior", "probability", "log BF", "evidence"),
                terms,
                self.inclusion,
                (0, 4),
            ),
            "coefficients": summary_table("Averaged over models, in the data's units:", self.coefficients),
        }
        notes = (f"Median probability model: {_named(self.median_model)}.", self._effort(), *self.notes)
        return View(self._finding(), tables, notes, self.warnings, hidden=["coefficients"])

    def _finding(self) -> str:
        log_bf = self.inclusion["log_bf"].dropna().sort_values(ascending=False, kind="stable")
        backed = [f"{term} ({strength.strength(value)})" for term, value in log_bf[log_bf >= 1].items()]
        listed = ", ".join(backed[:_MOST_NAMED]) + f" and {len(backed) - _MOST_NAMED} more" * (
            len(backed) > _MOST_NAMED
        )
        return (
            f"{'' if self.reliable else 'NOT RELIABLE: '}Of {len(log_bf)} free terms, the data favour "
            f"{listed or 'none'}; they count against {np.sum(log_bf <= -1)} and leave {np.sum(log_bf.abs() < 1)} "
            f"open, {strength.SCALE}."
        )

    def _effort(self) -> str:
        how = (
            "Every model was weighed"
            if self.search == "enumerate"
            else f"Chains searched the models (R-hat {self.r_hat:.2f})"
        )
        return f"{how}; {self.rough_probability:.1%} of the probability rests on Laplace or screened values."

    @drawable
    def _sections(self) -> list[Section]:
        tables, terms = self._view(_MODELS_REPORTED).tables, len(self.inclusion)
        pictures = [
            report.image("Posterior model probabilities", figures.models, self, min(10, len(self.models))),
            report.image("The terms of the top models", figures.model_map, self, terms),
        ]
        return [
            Section(
                "Terms",
                (),
                [tables["inclusion"]],
                [report.image("Inclusion probabilities", figures.inclusion, self, terms)],
            ),
            Section("Models", (), [tables["models"]], pictures),
            Section(
                "Coefficients",
                (),
                [tables["coefficients"]],
                [report.image("Averaged coefficients", figures.coefficients, self, len(self.coefficients))],
            ),
            diagnostics_section(self._estimates, [self._effort()]),
        ]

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
    saved_results.check_selection(content, design)
    models.insert(0, "terms", as_tuples(content["membership"], tuple(content["inclusion"].index)))
    return Selection(
        **{name: content[name] for name in _SAVED},
        **shared_fields(content),
        models=models.assign(method=pd.Categorical.from_codes(models["method"], content["methods"])),
        _membership=content["membership"],
        _average=Average(design, average["family"], average["draws"]),
        _estimates={name: result.from_content(saved) for name, saved in content["estimates"].items()},
    )


def _named(terms: tuple[str, ...]) -> str:
    return " + ".join(terms) or "(none)"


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
