"""Reading a statsmodels regression."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files import columns
from evidence.models.joint import Joint
from evidence.regression import weights
from evidence.regression.engine import Engine
from evidence.regression.families.family import Family
from evidence.regression.families.registry import FAMILIES
from evidence.regression.families.response import Response
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say

_KINDS = {
    "Logit": "logistic",
    "Probit": "probit",
    "Poisson": "poisson",
    "OLS": "gaussian",
    "WLS": "gaussian",
    "NegativeBinomial nb2": "negbin",
    "NegativeBinomialP 2": "negbin",
    "OrderedModel logistic": "ordinal",
    "MNLogit": "multinomial",
    "GLM Binomial logit": "logistic",
    "GLM Binomial probit": "probit",
    "GLM Poisson log": "poisson",
    "GLM NegativeBinomial log": "negbin",
    "GLM Gaussian identity": "gaussian",
}
# Every model keeps whatever option it is given, but only these use it.
_COUNTS = ("GLM", "Poisson", "NegativeBinomial", "NegativeBinomialP")
_USED_BY = {
    "offset": (*_COUNTS, "Logit", "Probit", "OrderedModel"),
    "exposure": _COUNTS,
    "weights": ("WLS",),
    **dict.fromkeys(["freq_weights", "var_weights", "n_trials"], ("GLM",)),
}
_VARIANTS: dict[str, Callable[[Any], object]] = {
    "GLM": lambda model: f"{type(model.family).__name__} {type(model.family.link).__name__.lower()}",
    "NegativeBinomial": lambda model: model.loglike_method,
    "NegativeBinomialP": lambda model: f"{model.parameterization:g}",
    "OrderedModel": lambda model: getattr(model.distr, "name", "of another distribution"),
}


def joint(model_or_fit: Any, prior: Prior | None) -> Joint:
    """Copy the data out of a statsmodels model; the likelihood is our own, constants included."""
    model = getattr(model_or_fit, "model", model_or_fit)
    kind, theirs = type(model).__name__, type(model).__module__.startswith("statsmodels")
    kind += f" {_VARIANTS[kind](model)}" if theirs and kind in _VARIANTS else ""
    if kind not in _KINDS or not theirs:
        raise EvidenceError(
            "from_statsmodels takes Logit, Probit, Poisson, NegativeBinomial (nb2), OrderedModel (logit), MNLogit, "
            f"OLS, WLS or a GLM like them, not {kind}. For another model, pass its loglike to "
            "Model.from_densities."
        )
    if getattr(model_or_fit, "constraints", None) is not None:
        raise EvidenceError(
            "This fit is constrained, but its statsmodels model is the free one. Pass the model that the constraint "
            "leaves: without a column whose coefficient is 0, with an offset for one that is fixed, or with the sum "
            "of those that are equal."
        )
    if model.endog is None:
        raise EvidenceError("The statsmodels model has had its data removed. Build it again.")
    family, index = FAMILIES[_KINDS[kind]], pd.RangeIndex(len(model.endog))
    frequency = _weights(model, "freq_weights", weights.frequencies, index)
    keep = np.ones(len(index), bool) if frequency is None else frequency > 0
    response = _response(model, family, keep)
    response = replace(response, frequency=None if frequency is None else frequency[keep])
    x = np.empty((len(index), 0)) if model.exog is None else columns.finite("exog", np.array(model.exog, float), index)
    names = tuple(map(str, (model.exog_names or ())[: x.shape[1]]))  # after a fit, the other parameters follow
    if family.ordered:
        x, names = np.column_stack([np.ones(len(x)), x]), ("(Intercept)", *names)
    owner = np.arange(x.shape[1])
    owner[np.flatnonzero(np.all(x == 1, axis=0))[:1]] = -1
    # The labels go in as a column too, so that two models which dropped different rows cannot pass as equal.
    labels = index if model.data.row_labels is None else pd.Index(model.data.row_labels)
    labelled = {"(row labels)": pd.Series(pd.util.hash_pandas_object(labels).to_numpy() >> 12)}
    weighted = ("freq_weights" if frequency is not None else None, response.times.sum())
    notes = [say.summary(family.name, None, len(response.y), 0, False)]
    notes += say.weights(*weighted, None if response.precision is None else "its weight")
    if kind.startswith("GLM NegativeBinomial"):
        notes.append(say.ALPHA_IS_LEARNED)
    notes += _left_aside(model_or_fit, model)
    observed = family(response)
    regression = Regression(
        x=x if keep.all() else x[keep],
        family=observed,
        prior=family.default_prior if prior is None else prior,
        names=names if len(set(names)) == x.shape[1] else tuple(f"x{i}" for i in range(x.shape[1])),
        owner=owner,
        contrast=np.zeros(x.shape[1], bool),
        numeric_terms=tuple(owner[owner >= 0].tolist()),
        rows=observed.rows.in_table(labels, labelled, keep, response.frequency),
        notes=tuple(notes),
    )
    return Engine(regression).checked_joint()


def _response(model: Any, family: type[Family], keep: Array) -> Response:
    index = pd.RangeIndex(len(keep))
    # statsmodels has already taken the logarithm of an exposure.
    parts = [np.asarray(v, float) for v in (_option(model, "offset"), _option(model, "exposure")) if v is not None]
    offset = columns.finite("offset", np.sum(parts, axis=0) + np.zeros(len(keep)), index)[keep] if parts else None
    precision = _weights(
        model, "weights" if type(model).__name__ == "WLS" else "var_weights", weights.precisions, index
    )
    if precision is not None and not family.weighs_variances:
        raise EvidenceError(
            "Outside the Gaussian family, variance weights give no likelihood. Use freq_weights, or give successes and "
            "failures."
        )
    y = pd.Series(np.asarray(model.endog, float))[keep]
    if family.categorical:
        response = family.read("endog", y, None, None)[0]
        labels = model.labels if family.ordered else list(model._ynames_map.values())
        classes = tuple(columns.plain_level(labels[int(code)]) for code in response.classes)
        return replace(response, offset=offset, classes=classes)
    given = _option(model, "n_trials")
    trials = (np.asarray(1.0 if given is None else given, float) * np.ones(len(keep)))[keep]
    # statsmodels keeps successes as shares of the trials, so counts come back with rounding errors.
    values = family.values("endog", (y * trials).round(8) if family.counts else y)
    precision = None if precision is None else precision[keep]
    return Response(values, trials if np.any(trials != 1) else None, offset, precision=precision)


def _weights(model: Any, name: str, read: Callable[[str, pd.Series], Array], index: pd.Index) -> Array | None:
    """Read the model's weights of this name, unless they are one throughout."""
    given = _option(model, name)
    values = np.ones(len(index)) * np.asarray(1.0 if given is None else given, float)
    return read(name, pd.Series(values)) if np.any(values != 1) else None


def _option(model: Any, name: str) -> Any:
    """Return an option that the model's own fit uses, or else None."""
    return getattr(model, name, None) if type(model).__name__ in _USED_BY[name] else None


def _left_aside(fit: Any, model: Any) -> list[str]:
    """Name the options that statsmodels ignores, and the parts of a fit that no likelihood has."""
    given = [name for name in _USED_BY if name in model._init_keys and getattr(model, name, None) is not None]
    notes = [say.ignored_by_statsmodels(name, type(model).__name__) for name in given if _option(model, name) is None]
    if type(fit).__name__.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False):
        notes.append(say.NO_PENALTY)
    if fit is not model and getattr(model, "scaletype", None) is not None:
        notes.append(say.NO_SCALE)
    return notes
