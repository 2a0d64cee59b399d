"""The result of `select`."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from evidence._deferred import Deferred
from evidence._types import Array
from evidence.comparison.reportable import Reportable, shared_fields
from evidence.estimation import result, saved_estimate
from evidence.regression.effects.grid import Grid
from evidence.reporting import findings, selection_report, selections
from evidence.reporting.account import Account, account_content
from evidence.reporting.effect_sections import effects_view
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.selection_messages import model_name
from evidence.reporting.view import View, summary_table
from evidence.selection import prediction, saved_selection
from evidence.selection.averaging import Average
from evidence.selection.space import heredity
from evidence.storage import fields, schema
from evidence.storage.schema import Field

_AS_CODED = "with levels against their mean and interactions at zero"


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
        prior odds (NaN for a forced term), with its ``log_bf_error``. ``log_bf_matched`` counts only the pairs of
        models that differ by that term alone; it is NaN if a stochastic search met no such pair.
    coefficients : DataFrame
        Averaged over models, in the data's own units: ``mean``, ``sd``, the 95% interval ``lower`` to ``upper``,
        and the term's ``probability``. The effects of a category's levels sum to zero, and so do those on the
        classes of a multinomial response; the parts of an interaction are at zero. `effects` is easier to read.
    coefficients_if_included : DataFrame
        The same for each term's coefficients, over the models that hold the term.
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
    coefficients_if_included: pd.DataFrame
    search: str
    rough_probability: float
    r_hat: float
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _kind = "selection"
    _average: Average
    _tests: Deferred[pd.DataFrame]  # the likelihood-ratio tests, which only a report or a saved file needs
    _account: Deferred[Account]
    _lift: Array  # what the prior over models lends each term's log Bayes factor, for the number of others that matter
    _membership: Array  # the terms of `models`, as bits
    _estimates: dict[str, result.Estimate]  # those of the top models

    def _view(self) -> View:
        account, verdicts = self._effects(), self._verdicts
        effects = self.effects[selections.worth_a_row(self.effects)]
        tables = {
            "models": selections.models_table(self.models, self.search),
            "inclusion": selections.inclusion_table(self.inclusion, verdicts),
            "effects": replace(effects_view(account, effects, ", given that the term is in"), frame=self.effects),
            "coefficients": selections.coefficients_table(f"Averaged over models, {_AS_CODED}", self.coefficients),
            "coefficients_if_included": selections.coefficients_table(
                f"Given that the term is in, {_AS_CODED}", self.coefficients_if_included
            ),
        }
        if len(groups := self.groups):
            tables["groups"] = summary_table("The groups' standard deviations and correlations:", groups)
        lead, details = findings.of_terms(verdicts, account, self.inclusion, self.models)
        lead = lead if self.reliable else f"NOT RELIABLE: {lead}"
        lead, *details = findings.paragraphs(lead, self._doubts, details, [self._conflict, self._sample.dropped])
        notes = (f"Median probability model: {model_name(self.median_model)}.", self._effort(), *self.notes)
        return View(
            lead, tables, notes, self.warnings, ["effects", "coefficients", "coefficients_if_included"], details
        )

    def _effects(self) -> Account:
        account = self._account()
        assert account is not None
        return account

    @cached_property
    def _verdicts(self) -> findings.Verdicts:
        needs = heredity(self._average.design.formula.terms)
        return findings.Verdicts.of(matched_or_plain(self.inclusion, needs), self._lift, needs, self._effects())

    def _effort(self) -> str:
        return selections.effort(self.search, self.r_hat, self.rough_probability)

    def _sections(self) -> list[Section]:
        inclusion, verdicts = self.inclusion, self._verdicts
        return [
            selection_report.terms_section(inclusion, verdicts, self._tests(), f_tests=self._average.kind.gaussian),
            *selection_report.effects_sections(self._effects(), inclusion, verdicts),
            selection_report.models_section(self.models, inclusion, self.search),
            diagnostics_section({name: own._run() for name, own in self._estimates.items()}),
        ]

    def _methods(self) -> list[str]:
        figures = (self.inclusion, len(self.models), self.r_hat, self.rough_probability)
        return [
            *(self._sample.methods or self.notes),
            *selection_report.methods(*figures, tested=self._tests() is not None),
        ]

    def _content(self) -> dict[str, Any]:
        return schema.write(_SAVED, self)

    @property
    def median_model(self) -> tuple[str, ...]:
        """The terms whose inclusion probability is at least one half."""
        return tuple(self.inclusion.index[self.inclusion["probability"] >= 0.5])

    @property
    def effects(self) -> pd.DataFrame:
        """The coefficients in the data's units, each given that its term is in, with that term's ``probability``.

        The other columns are ``mean``, ``sd``, and the 95% interval ``lower`` to ``upper``. Each level is set against
        its reference level. The parts of an interaction are at the means of the other numbers, and averaged over the
        other levels. A curve, such as a spline, has no rows.
        """
        account, probability = self._effects(), self.inclusion["probability"]
        return account.effects.assign(probability=[probability.get(term, 1.0) for term in account.terms])

    @property
    def groups(self) -> pd.DataFrame:
        """The standard deviations and correlations of the group terms: ``mean``, ``sd``, ``lower`` and ``upper``.

        They are averaged over models. A numeric slope's is in the data's units, and an intercept's is at the centre of
        the slopes' predictors.
        """
        return self._average.group_parameters().drop(columns="probability").rename_axis("parameter")

    def predict(self, new_data: Any, *, interval: float | None = None) -> pd.Series | pd.DataFrame:
        """Return the mean response for new rows, averaged over models and coefficients.

        Parameters
        ----------
        new_data : DataFrame or mapping of columns
            The predictors and any offset, in their own units. A row whose group is new, missing or not given is
            predicted as one of a new group.
        interval : float, optional
            The probability of central intervals, such as 0.95.

        Returns
        -------
        Series or DataFrame
            The mean response, or the probability of success; NaN where a predictor is missing. With `interval`, the
            columns are ``mean``, its ``lower`` and ``upper`` ends, and ``obs_lower`` and ``obs_upper`` for a new
            observation. That has the row's trials or variance weight if a column gives it, or else one;
            successes are given as a share.

            An ordinal or multinomial response gets a column of probabilities for each class. With `interval`, these
            stand under ``mean``, ``lower`` and ``upper``.
        """
        return prediction.predict(self._average, new_data, interval)


# The fields that must agree with others are checked together, by `saved_selection.check_selection`.
_SAVED = {
    **schema.as_they_are("inclusion", "coefficients"),
    "search": Field("search", partial(fields.text, choices=("enumerate", "stochastic"))),
    "rough_probability": Field("rough_probability", partial(fields.number, within=fields.SHARE)),
    "r_hat": Field("r_hat", partial(fields.number, within=fields.SIZE, nan=True)),
    "reliable": Field("reliable", fields.flag),
    "warnings": Field("warnings", fields.texts),
    "notes": Field("notes", fields.texts),
    "models": Field("models", write=lambda m: m.drop(columns="terms").assign(method=m["method"].cat.codes)),
    "methods": Field("models", write=lambda m: list(m["method"].cat.categories), read=None),
    "membership": Field("_membership"),
    "average": Field("_average", write=saved_selection.average_content, read=saved_selection.average),
    "if_included": Field("coefficients_if_included", default=None),
    "tests": Field("_tests", write=lambda tests: tests(), read=partial(Deferred, None), default=None),
    "account": Field("_account", write=lambda own: account_content(own()), read=saved_estimate.account, default=None),
    "lift": Field("_lift", default=None),
    "estimates": Field("_estimates", saved_selection.check_names, write=result.to_contents, read=result.from_contents),
}


def from_content(content: dict[str, Any]) -> Selection:
    """Rebuild a saved selection, or raise a ValueError."""
    schema.require(_SAVED, "a selection", content)
    own = schema.read(_SAVED, content)
    models, inclusion, average = own["models"], own["inclusion"], own["_average"]
    saved_selection.check_selection(content, average)
    if "if_included" not in content:  # version 1
        own["coefficients_if_included"] = average.if_included(inclusion["probability"], {})
        own["inclusion"] = inclusion.assign(log_bf_matched=np.nan)
    if own["_account"]() is None:
        own["_account"] = Deferred(partial(average.account, Grid.of(average.design, None), {}))
    if own["_lift"] is None:  # earlier files name the terms that owe their support to the prior over models
        carried = inclusion.index.isin(fields.texts("carried", content.get("carried", ())))
        own["_lift"] = np.where(carried, inclusion["log_bf"], 0.0)
    fields.array("lift", own["_lift"], [len(inclusion)])
    models.insert(0, "terms", as_tuples(own["_membership"], tuple(inclusion.index)))
    own["models"] = models.assign(method=pd.Categorical.from_codes(models["method"], content["methods"]))
    return Selection(**own, **shared_fields(content))


def matched_or_plain(inclusion: pd.DataFrame, needs: Array) -> pd.Series:
    """Return the log Bayes factors over matched models. Lacking one, a term in no interaction has its plain one."""
    return inclusion["log_bf_matched"].fillna(inclusion["log_bf"].where(~needs.any(axis=0)))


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
