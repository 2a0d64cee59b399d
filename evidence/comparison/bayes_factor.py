"""The evidence of one model over that of another."""

import math
from dataclasses import dataclass

from evidence.integration.sampling import student_interval
from evidence.reporting import comparisons
from evidence.reporting.view import Displayed, View


@dataclass(frozen=True, kw_only=True, repr=False)
class BayesFactor(Displayed):
    """The evidence of one model over that of another.

    Attributes
    ----------
    numerator, denominator : str
        The two models.
    log_bf : float
        The natural log of the Bayes factor; positive if it favours `numerator`.
    std_error : float
        The standard error of `log_bf`.
    dof : float
        The degrees of freedom of `std_error`.
    reliable : bool
        Whether both estimates are reliable, and can be compared.
    """

    numerator: str
    denominator: str
    log_bf: float
    std_error: float
    dof: float
    reliable: bool

    def _view(self) -> View:
        return comparisons.bayes_factor_view(self)

    @property
    def value(self) -> float:
        """The Bayes factor itself; infinite past 1e308."""
        return math.inf if self.log_bf > 709.78 else math.exp(self.log_bf)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Student confidence interval for `log_bf`.

        Parameters
        ----------
        level : float, default 0.95

        Returns
        -------
        low, high : float
        """
        return student_interval(self.log_bf, self.std_error, self.dof, level)
