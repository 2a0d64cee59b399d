"""Whether counts scatter more than their family allows. If they do, noise passes for an effect."""

from collections.abc import Callable

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.regression.families.link import LinkFamily
from evidence.regression.fitting import newton
from evidence.regression.linear_model import Regression
from evidence.regression.mixed.working_model import WorkingFit

_SIGNIFICANT = 0.002
_MATERIAL = 1.25  # such an excess adds 1 to the log Bayes factor of an effect of three standard errors
_FEWEST_SPARE_ROWS = 2


def misfit(regression: Regression, fit: Callable[[], WorkingFit]) -> str:
    """Say if the response is overdispersed. `fit` is asked for only if there are groups."""
    family = regression.family
    if not isinstance(family, LinkFamily) or not (scatter := family.scatter()):
        return ""
    if (fitted := _fitted_predictor(regression, family, fit)) is None:
        return ""
    ratio = _excess(regression, fitted[1], *scatter.moments(fitted[0]))
    return scatter.warning(ratio) if ratio else ""


def _fitted_predictor(
    regression: Regression, family: LinkFamily, fit_of: Callable[[], WorkingFit]
) -> tuple[Array, float] | None:
    """Return the fitted linear predictor and its degrees of freedom, if that leaves rows to judge it by."""
    size, offset = len(regression.names), family.response.offset
    if not 0 < size <= regression.n_rows - _FEWEST_SPARE_ROWS or regression.groups.n_effects >= regression.n_rows:
        return None
    if not regression.groups:
        beta = newton.most_likely(regression, family.likelihood(regression))
        return regression.x @ beta + (0.0 if offset is None else offset), size
    fit = fit_of()
    assert fit.eta is not None
    used = size + fit.model.mode_given(fit.peak.z)[2].freedom()
    pooling = 0.0 if family.binomial else np.log(family.response.times)
    return (fit.eta - pooling, used) if used <= regression.n_rows - _FEWEST_SPARE_ROWS else None


def _excess(regression: Regression, used: float, residual: Array, variance: Array, fourth_cumulant: Array) -> float:
    """Return the squared residuals over their expected size, if that is clearly above one, and else zero.

    This is Pearson's statistic, except that rows with next to no variance count for less: one event in such a row
    would decide it. Its null distribution is Satterthwaite's chi-square.
    """
    weight, times = 1 / (1 + variance), regression.family.response.times
    expected = float(times @ (weight * variance))
    if not expected > 0:
        return 0.0
    spare = 1 - used / regression.n_rows
    ratio = float(times @ (weight * residual**2)) / (expected * spare)
    dof = 2 * spare * expected**2 / float(times @ (weight**2 * (2 * variance**2 + fourth_cumulant)))
    return ratio if ratio > _MATERIAL and special.chdtrc(dof, dof * ratio) < _SIGNIFICANT else 0.0
