"""The result of `select`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.reporting import text
from evidence.selection.averaging import Average
from evidence.selection.ledger import LAPLACE, METHODS, SCREEN
from evidence.selection.space import Space
from evidence.selection.weighing import Weighing

_MODELS_SHOWN = 8
_WORST_INCLUSION_ERROR = 0.02
_WORST_SCREENED_SHARE = 0.02


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Selection:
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
        prior odds (NaN for a forced term).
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
    _average: Average

    def __repr__(self) -> str:
        models = [
            (
                text.share(m.probability),
                text.with_error(m.log_z, m.std_error),
                f"{m.log_bf:.2f}",
                f"{m.log_bf_null:.2f}",
                m.method + " (NOT RELIABLE)" * (m.method == "monte carlo" and not m.reliable),
                " + ".join(m.terms) or "(none)",
            )
            for m in self.models.head(_MODELS_SHOWN).itertuples()
        ]
        terms = [
            (
                t.Index,
                f"{t.prior:.3f}",
                text.share(t.probability),
                f"{t.std_error:.4f}",
                "forced" if np.isnan(t.log_bf) else f"{t.log_bf:.2f}",
            )
            for t in self.inclusion.sort_values("probability", ascending=False, kind="stable").itertuples()
        ]
        listed = self.models["probability"].sum()
        scope = (
            "in all"
            if self.search == "enumerate"
            else f"visited, which hold about {listed:.0%} of the probability (R-hat {self.r_hat:.2f})"
        )
        lines = [
            f"The most probable of {len(self.models):,} models {scope}:",
            text.table(("probability", "log Z", "log BF", "vs null", "method", "terms"), models, left=(4, 5)),
            "",
            text.table(("term", "prior", "inclusion", "error", "log BF"), terms),
            "",
            f"Median probability model: {text.printable(' + '.join(self.median_model)) or '(none)'}",
            f"Logs are natural. {self.rough_probability:.1%} of the probability rests on Laplace or screened values.",
        ]
        return "\n".join([*lines, *text.remarks(self.notes, self.warnings)])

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


def assemble(space: Space, weighing: Weighing, average: Average, notes: tuple[str, ...]) -> Selection:
    """Lay out a weighing as tables, and check it."""
    ledger = weighing.ledger
    order = np.argsort(-ledger.score, kind="stable")
    reliable = ledger.method > LAPLACE
    reliable[[row for row, result in ledger.estimates.items() if not result.reliable]] = False
    log_z = ledger.log_z[order]
    models = pd.DataFrame(
        {
            "terms": _as_tuples(ledger.models[order], space.labels),
            "log_z": log_z,
            "std_error": ledger.error[order],
            "log_bf": log_z - log_z[0],
            "log_bf_null": log_z - ledger.log_z[ledger.find(space.forced)[0]],
            "probability": weighing.probability[order],
            "method": pd.Categorical.from_codes(ledger.method[order], METHODS).remove_unused_categories(),
            "reliable": reliable[order],
        }
    )
    with np.errstate(invalid="ignore"):
        log_bf = np.diff(weighing.sides, axis=0)[0] - np.diff(weighing.prior_sides, axis=0)[0]
    prior, probability = (np.exp(s[1] - np.logaddexp(*s)) for s in (weighing.prior_sides, weighing.sides))
    columns = {"prior": prior, "probability": probability, "std_error": weighing.error, "log_bf": log_bf}
    inclusion = pd.DataFrame(columns, index=pd.Index(space.labels, name="term"))
    faults, caveats = _checks(space, weighing)
    return Selection(
        models=models,
        inclusion=inclusion,
        coefficients=average.coefficients(inclusion["probability"]),
        search="enumerate" if weighing.tour is None else "stochastic",
        rough_probability=float(min(1.0, weighing.weight[ledger.method <= LAPLACE].sum())),
        r_hat=np.nan if weighing.tour is None else weighing.tour.r_hat,
        reliable=not faults,
        warnings=(*faults, *caveats),
        notes=(*notes, space.note),
        _average=average,
    )


def _checks(space: Space, weighing: Weighing) -> tuple[list[str], list[str]]:
    ledger, tour = weighing.ledger, weighing.tour
    faults: list[str] = []
    caveats: list[str] = []
    flagged = [row for row, result in ledger.estimates.items() if not result.reliable]
    if flagged:
        worst, mass = max(flagged, key=lambda row: ledger.score[row]), weighing.probability[flagged].sum()
        name = " + ".join(np.array(space.labels)[ledger.models[worst]]) or "(none)"
        (faults if mass > 1e-3 else caveats).append(
            f"{len(flagged)} estimates, holding {mass:.1%} of the probability, are not reliable. For {name}: "
            + " ".join(ledger.estimates[worst].warnings)
        )
    screened = weighing.weight[ledger.method == SCREEN].sum()
    if screened > _WORST_SCREENED_SHARE:
        faults.append(f"{screened:.0%} of the probability rests on screened values. Use search='stochastic'.")
    if tour is not None and not tour.converged:
        faults.append(
            f"The search's chains disagree (R-hat {tour.r_hat:.2f}). Drop near-duplicate terms, or set max_terms."
        )
    elif weighing.error.max() > _WORST_INCLUSION_ERROR:
        faults.append(
            f"An inclusion probability is uncertain by {weighing.error.max():.2f}, as happens when the data nearly "
            "separate the classes. Use a narrower prior, or fewer terms."
        )
    return faults, caveats


def _as_tuples(models: Array, labels: tuple[str, ...]) -> Array:
    """Name each model's terms. Looking up eight at a time spares a million Python loops."""
    names = None
    for start, codes in zip(range(0, len(labels), 8), np.packbits(models, axis=1, bitorder="little").T, strict=True):
        each = (
            tuple(name for bit, name in enumerate(labels[start : start + 8]) if code >> bit & 1) for code in range(256)
        )
        part = np.fromiter(each, object, 256)[codes]
        names = part if names is None else names + part
    assert names is not None
    return names
