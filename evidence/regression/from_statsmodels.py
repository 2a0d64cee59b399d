"""Reading a statsmodels regression."""

from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.joint import Joint
from evidence.regression.families.family import Family
from evidence.regression.families.registry import FAMILIES
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say
from evidence.tables import columns
from evidence.tables.columns import Cached
from evidence.tables.rows import rows_of

_KINDS = {
    "Logit": "logistic",
    "Probit": "probit",
    "Poisson": "poisson",
    "OLS": "gaussian",
    "GLM Binomial logit": "logistic",
    "GLM Binomial probit": "probit",
    "GLM Poisson log": "poisson",
    "GLM Gaussian identity": "gaussian",
}


def joint(model_or_fit: Any, prior: Prior | None) -> Joint:
    """Copy the data out of a statsmodels model; the likelihood is our own, constants included."""
    model = getattr(model_or_fit, "model", model_or_fit)
    kind = type(model).__name__
    if kind == "GLM":
        kind += f" {type(model.family).__name__} {type(model.family.link).__name__.lower()}"
    if kind not in _KINDS or not type(model).__module__.startswith("statsmodels"):
        raise EvidenceError(
            f"from_statsmodels takes Logit, Probit, Poisson, OLS or a GLM like them, not {kind}. For another "
            "model, pass its loglike to Model.from_densities."
        )
    if any(np.any(getattr(model, name, 1) != 1) for name in ("freq_weights", "var_weights")):
        raise EvidenceError("Weighted rows have no single likelihood. Repeat the rows, or give successes and failures.")
    family, index = FAMILIES[_KINDS[kind]], pd.RangeIndex(len(model.endog))
    x = columns.finite("exog", np.array(model.exog, float), index)
    y, trials = _response(model, family)
    # statsmodels has already taken the logarithm of an exposure.
    parts = [np.asarray(v, float) for v in (getattr(model, n, None) for n in ("offset", "exposure")) if v is not None]
    offset = columns.finite("offset", np.sum(parts, axis=0) + np.zeros(len(y)), index) if parts else None
    owner = np.arange(x.shape[1])
    owner[np.flatnonzero(np.all(x == 1, axis=0))[:1]] = -1
    names = tuple(map(str, model.exog_names))
    # The labels go in as a column too, so that two models which dropped different rows cannot pass as equal.
    labels = index if model.data.row_labels is None else pd.Index(model.data.row_labels)
    labelled = pd.DataFrame({"(row labels)": pd.util.hash_pandas_object(labels).to_numpy() >> 12}, labels)
    return Regression(
        x=x,
        family=family(y, trials, offset),
        prior=family.default_prior if prior is None else prior,
        names=names if len(set(names)) == x.shape[1] else tuple(f"x{i}" for i in range(x.shape[1])),
        owner=owner,
        contrast=np.zeros(x.shape[1], bool),
        rows=rows_of(Cached(labelled), np.ones(len(y), bool), y, trials),
        notes=(say.summary(family.name, None, len(y), 0, False),),
    ).joint()


def _response(model: Any, family: type[Family]) -> tuple[Array, Array | None]:
    y = pd.Series(np.asarray(model.endog, float))
    trials = np.asarray(getattr(model, "n_trials", 1.0), float) * np.ones(len(y))
    # statsmodels keeps successes as shares of the trials, so counts come back with rounding errors.
    values = family.values("endog", (y * trials).round(8) if family.counts else y)
    return values, trials if np.any(trials != 1) else None
