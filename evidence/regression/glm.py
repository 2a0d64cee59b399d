"""The public entry to regression models."""

from collections.abc import Mapping
from typing import Any

from evidence.models.model import Model
from evidence.regression import from_table
from evidence.regression.effects.of_a_model import built
from evidence.regression.prior_interface import Prior


def glm(
    formula: str,
    data: Any,
    *,
    family: str = "logistic",
    prior: Prior | None = None,
    term_priors: Mapping[str, Prior] | None = None,
    group_prior: Prior | None = None,
    standardize: bool = True,
    success: Any = None,
    trials: str | None = None,
    freq_weights: str | None = None,
    var_weights: str | None = None,
) -> Model:
    """Build a regression model from a formula and a table.

    Parameters
    ----------
    formula : str
        Such as ``"bad ~ duration + log(amount)"``. ``- 1`` drops the intercept, and ``offset(log(t))`` adds an
        offset. Group terms are written as in lme4: ``(1 + x | g)``, ``(1 + x || g)``, ``(1 | g/h)``. Like any
        Python code, it must come from someone you trust.
    data : DataFrame or mapping of columns
        Rows with a missing value in a column that the formula uses are dropped, and counted in the result.
    family : {"logistic", "probit", "poisson", "negbin", "gaussian", "ordinal", "multinomial"}, default "logistic"
    prior : a prior from `evidence.priors`, optional
        ``Hierarchical()`` suits most tables. It is the default of the negbin, ordinal and multinomial families;
        the Gaussian has ``ZellnerSiow()``, or ``JZS()`` with group terms; and the others ``Normal(0, 5)``.
    term_priors : mapping of str to Normal, StudentT or Cauchy, optional
        Priors that single terms have in place of `prior`, such as ``{"arm": Normal(-0.5, 0.15)}``. They are in the
        data's units, or in the Gaussian family in residual sds: for one unit of a number, or for the second of two
        levels minus the first. With more levels, each difference has the prior, whose mean must then be 0.
    group_prior : Normal, StudentT or Cauchy, optional
        Folded onto the sd of each group effect. By default ``Normal(scale=1)``, or under ``JZS`` its own.
    standardize : bool, default True
        Give each predictor mean 0 and variance 1 (divisor n), so that its units do not matter.
    success : optional
        The value of a binary response that counts as success. By default yes, true, or the later in order.
    trials : str, optional
        The column that holds the number of trials, if the response counts successes.
    freq_weights : str, optional
        The column that says how many times each row was seen. The result is that of the repeated rows.
    var_weights : str, optional
        In the Gaussian family, a column of weights w, or an expression such as ``"1 / se**2"``: a row's variance is
        sigma^2 / w.

    Returns
    -------
    Model
        Its parameters are the coefficients of the coded, and by default standardised, columns; then ``sigma``
        or ``phi`` if the family has one, the groups' sds and correlations, and ``tau`` under a hierarchical prior.
        Its estimate's ``effects`` are in the data's units, with the levels named.
    """
    options: dict[str, Any] = {
        "standardize": standardize,
        "success": success,
        "trials": trials,
        "freq_weights": freq_weights,
        "var_weights": var_weights,
    }
    priors: dict[str, Any] = {"prior": prior, "term_priors": term_priors, "group_prior": group_prior}
    return built(*from_table.regression(formula, data, family=family, **priors, **options))
