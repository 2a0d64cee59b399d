"""Laying a posterior out as tables, and checking it."""

from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.reporting import selection_messages as say
from evidence.reporting.doubts import Doubt
from evidence.selection.averaging import Average
from evidence.selection.model_posterior import ModelPosterior
from evidence.selection.model_table import LAPLACE, METHODS
from evidence.selection.outcome import Selection, as_tuples
from evidence.selection.space import Space

_WORST_INCLUSION_ERROR = 0.02  # beyond it, the first decimal is in doubt
_NEGLIGIBLE = 1e-3  # flagged models with less probability than this cannot move the others
_KEPT_ESTIMATES = 5


def assemble(
    space: Space,
    posterior: ModelPosterior,
    average: Average,
    rare: dict[int, Array],
    notes: tuple[str, ...],
    misfit: str,
    doubts: tuple[Doubt, ...],
    **shared: Any,
) -> Selection:
    """Lay out a posterior as tables, and check it."""
    table = posterior.table
    order = np.argsort(-table.score, kind="stable")
    reliable = table.method > LAPLACE
    reliable[[row for row, result in table.estimates.items() if not result.reliable]] = False
    log_z, membership = table.log_z[order], np.packbits(table.models, axis=1, bitorder="little")[order]
    models = pd.DataFrame(
        {
            "terms": as_tuples(membership, space.labels),
            "log_z": log_z,
            "std_error": table.error[order],
            "log_bf": log_z - log_z[0],
            "log_bf_null": log_z - table.log_z[table.find(space.forced)[0]],
            "probability": posterior.probability[order],
            "method": pd.Categorical.from_codes(table.method[order], METHODS).remove_unused_categories(),
            "reliable": reliable[order],
        }
    )
    inclusion = inclusion_table(space, posterior)
    names = zip(order[:_KEPT_ESTIMATES].tolist(), models["terms"], strict=False)
    faults, caveats = checks(space, posterior)
    if misfit:
        faults = [misfit, *faults]
    return Selection(
        models=models,
        inclusion=inclusion,
        coefficients=average.coefficients(inclusion["probability"]),
        coefficients_if_included=average.if_included(inclusion["probability"], rare),
        search="enumerate" if posterior.summary is None else "stochastic",
        rough_probability=float(min(1.0, posterior.weight[table.method <= LAPLACE].sum())),
        r_hat=np.nan if posterior.summary is None else posterior.summary.r_hat,
        reliable=not faults,
        warnings=(*faults, *(warning for _, warning in doubts), *caveats),
        _doubts=doubts,
        notes=(*notes, space.note),
        _average=average,
        _lift=space.learned_log_odds(inclusion["prior"].to_numpy(), inclusion["probability"].to_numpy()),
        _membership=membership,
        _estimates={say.model_name(terms): table.estimates[row] for row, terms in names if row in table.estimates},
        **shared,
    )


def inclusion_table(space: Space, posterior: ModelPosterior) -> pd.DataFrame:
    """Return each term's probabilities and Bayes factor."""
    with np.errstate(invalid="ignore"):
        log_bf = np.diff(posterior.sides, axis=0)[0] - np.diff(posterior.prior_sides, axis=0)[0]
    prior, probability = (np.exp(s[1] - np.logaddexp(*s)) for s in (posterior.prior_sides, posterior.sides))
    columns = {"prior": prior, "probability": probability, "std_error": posterior.error, "log_bf": log_bf}
    matched = np.where(space.restricted, posterior.log_bf_matched, log_bf)
    return pd.DataFrame(
        columns | {"log_bf_error": posterior.log_error, "log_bf_matched": matched},
        index=pd.Index(space.labels, name="term"),
    )


def checks(space: Space, posterior: ModelPosterior) -> tuple[list[str], list[str]]:
    """Return the warnings that make the result unreliable, and those that do not."""
    table, summary = posterior.table, posterior.summary
    faults: list[str] = []
    caveats: list[str] = []
    flagged = [row for row, result in table.estimates.items() if not result.reliable]
    if flagged:
        worst, mass = max(flagged, key=lambda row: table.score[row]), posterior.probability[flagged].sum()
        terms, warnings = np.array(space.labels)[table.models[worst]], table.estimates[worst].warnings
        (faults if mass > _NEGLIGIBLE else caveats).append(say.unreliable(len(flagged), mass, terms, warnings))
    if summary is not None and not summary.converged:
        faults.append(say.chains_disagree(summary.r_hat))
    elif posterior.error.max() > _WORST_INCLUSION_ERROR:
        faults.append(say.uncertain_inclusion(posterior.error.max()))
    return faults, caveats
