"""The public entry to regression models."""

from typing import Any

from evidence.models.model import Built, Model
from evidence.regression import from_table
from evidence.regression.prior_interface import Prior


def glm(
    formula: str,
    data: Any,
    *,
    family: str = "logistic",
    prior: Prior | None = None,
    standardize: bool = True,
    success: Any = None,
    trials: str | None = None,
) -> Model:
    """Build a regression model from a formula and a table.

    Parameters
    ----------
    formula : str
        Such as ``"bad ~ duration + log(amount)"``. ``- 1`` drops the intercept, and ``offset(log(t))`` adds an
        offset. Like any Python code, it must come from someone you trust.
    data : DataFrame or mapping of columns
        Rows with a missing value in a column that the formula uses are dropped, and counted in the result.
    family : {"logistic", "probit", "poisson", "gaussian"}, default "logistic"
    prior : a prior from `evidence.priors`, optional
        By default ``Normal(0, 5)``, or ``ZellnerSiow()`` for the Gaussian family.
    standardize : bool, default True
        Give each predictor mean 0 and variance 1 (divisor n), so that its units do not matter.
    success : optional
        The value of a binary response that counts as success. By default yes, true, or the later in order.
    trials : str, optional
        The column that holds the number of trials, if the response counts successes.

    Returns
    -------
    Model
        Its parameters are the coefficients of the coded, and by default standardised, columns.
    """
    options = {"standardize": standardize, "success": success, "trials": trials}
    return Built(from_table.regression(formula, data, family=family, prior=prior, **options)[0].joint())
