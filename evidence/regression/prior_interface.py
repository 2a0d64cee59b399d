"""What a regression asks of the prior on its coefficients."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from evidence.regression.block_prior import CoefficientPrior, Coefficients
from evidence.regression.conjugate import Conjugate
from evidence.regression.scale_priors import Folded


class Prior(ABC):
    """A frozen dataclass of numbers. Its methods are private because users hold these objects.

    The defaults suit a prior that is centred on zero, has a field `scale`, and leaves the terms independent.
    """

    _flat_intercept: ClassVar[bool] = False
    _learned: ClassVar[bool] = False  # if so, `_density` gives the slopes a scale of one, and `scale` is that of tau
    _is_jzs: ClassVar[bool] = False  # if so, it brings BayesFactor's coding, and a variance for each term

    def _folded(self) -> Folded | None:
        """Return this prior as one of a standard deviation, if it can be folded."""
        return None

    def _for_a_term(self) -> tuple[float, float, float] | None:
        """Return its mean, scale and degrees of freedom, if a single term can have it."""
        return None

    def _prose(self, subject: str, numbers: bool, categories: bool) -> str:
        """State it in a sentence of a paper. The model may have terms of either kind."""
        return f"{subject} had the prior {self}."

    def _for_groups(self) -> "Prior | None":
        """Return the prior that it brings for group terms, if any."""
        return None

    @abstractmethod
    def _density(self, model: Coefficients) -> CoefficientPrior:
        """Return the density over the regression's coefficients."""

    def _conjugate(self, n_rows: int) -> Conjugate | None:
        """Return the exact evidence of a Gaussian model under this prior, if it has one."""
        return None

    @property
    def _centred(self) -> bool:
        return True

    @property
    def _intercept_scale(self: Any) -> float:
        return self.scale

    def _scale(self: Any, n_rows: int) -> float:
        """Return the figure that a sensitivity analysis varies."""
        return self.scale

    def _rescaled(self: Any, factor: float, n_rows: int) -> "Prior":
        """Return the prior `factor` times as wide."""
        return replace(self, scale=self.scale * factor)
