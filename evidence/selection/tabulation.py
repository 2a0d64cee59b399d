"""Laying a weighing out as tables, and checking it."""

from typing import Any

import numpy as np
import pandas as pd

from evidence.selection.averaging import Average
from evidence.selection.model_posterior import Weighing
from evidence.selection.model_table import LAPLACE, METHODS
from evidence.selection.outcome import Selection, as_tuples
from evidence.selection.space import Space

_WORST_INCLUSION_ERROR = 0.02
_KEPT_ESTIMATES = 5


def assemble(space: Space, weighing: Weighing, average: Average, notes: tuple[str, ...], **shared: Any) -> Selection:
    """Lay out a weighing as tables, and check it."""
    ledger = weighing.ledger
    order = np.argsort(-ledger.score, kind="stable")
    reliable = ledger.method > LAPLACE
    reliable[[row for row, result in ledger.estimates.items() if not result.reliable]] = False
    log_z, membership = ledger.log_z[order], np.packbits(ledger.models, axis=1, bitorder="little")[order]
    models = pd.DataFrame(
        {
            "terms": as_tuples(membership, space.labels),
            "log_z": log_z,
            "std_error": ledger.error[order],
            "log_bf": log_z - log_z[0],
            "log_bf_null": log_z - ledger.log_z[ledger.find(space.forced)[0]],
            "probability": weighing.probability[order],
            "method": pd.Categorical.from_codes(ledger.method[order], METHODS).remove_unused_categories(),
            "reliable": reliable[order],
        }
    )
    inclusion = inclusion_table(space, weighing)
    names = zip(order[:_KEPT_ESTIMATES].tolist(), models["terms"], strict=False)
    faults, caveats = checks(space, weighing)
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
        _membership=membership,
        _estimates={
            " + ".join(terms) or "(none)": ledger.estimates[row] for row, terms in names if row in ledger.estimates
        },
        **shared,
    )


def inclusion_table(space: Space, weighing: Weighing) -> pd.DataFrame:
    """Return each term's probabilities and Bayes factor."""
    with np.errstate(invalid="ignore"):
        log_bf = np.diff(weighing.sides, axis=0)[0] - np.diff(weighing.prior_sides, axis=0)[0]
    prior, probability = (np.exp(s[1] - np.logaddexp(*s)) for s in (weighing.prior_sides, weighing.sides))
    columns = {"prior": prior, "probability": probability, "std_error": weighing.error, "log_bf": log_bf}
    return pd.DataFrame(columns | {"log_bf_error": weighing.log_error}, index=pd.Index(space.labels, name="term"))


def checks(space: Space, weighing: Weighing) -> tuple[list[str], list[str]]:
    """Return the warnings that make the result unreliable, and those that do not."""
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
    if tour is not None and not tour.converged:
        faults.append(
            f"The search's chains disagree (R-hat {tour.r_hat:.2f}). Drop near-duplicate terms, or set max_terms."
        )
    elif weighing.error.max() > _WORST_INCLUSION_ERROR:
        faults.append(
            f"An inclusion probability is uncertain by {weighing.error.max():.2f}, as happens when the data nearly "
            "separate the classes. Use a narrower prior, fewer terms, or search='stochastic'."
        )
    return faults, caveats
