"""The families whose posterior is fitted by Newton's method: all but the Gaussian."""

from abc import abstractmethod
from typing import TYPE_CHECKING

from evidence._types import Batched
from evidence.models.joint import Joint
from evidence.regression.coefficient_priors import Hierarchical
from evidence.regression.families.family import Family
from evidence.regression.fitting import newton, smooth_joint
from evidence.regression.fitting.log_posterior import Likelihood, LogPosterior
from evidence.regression.prior_interface import Prior
from evidence.regression.scorers.scorer import Scorer
from evidence.regression.scorers.smooth_scorer import SmoothScorer

if TYPE_CHECKING:
    from typing import ClassVar

    from evidence.regression.linear_model import Regression


class SmoothFamily(Family):
    """A subclass gives its likelihood with two derivatives. The maps, the scorer and the checks follow from that."""

    default_prior: "ClassVar[Prior]" = Hierarchical()

    @abstractmethod
    def likelihood(self, regression: "Regression") -> Likelihood:
        """Return the likelihood on the regression's design."""

    def joint(self, regression: "Regression") -> Joint:
        """Return the estimators' view of the regression."""
        return smooth_joint.joint(LogPosterior(regression, self.likelihood(regression)))

    def scorer(self, regression: "Regression") -> Scorer:
        """Return Laplace's approximation."""
        return SmoothScorer(self, regression)

    def evidence_by_scale(self, regression: "Regression") -> Batched:
        """Return the evidence of the likelihood's parabola at the posterior's mode."""
        return newton.evidence_by_scale(LogPosterior(regression, self.likelihood(regression)))

    def greatest_log_likelihood(self, regression: "Regression") -> float:
        """Return the maximum, by our own fit."""
        likelihood = self.likelihood(regression)
        return float(likelihood.values(newton.most_likely(regression, likelihood)[None])[0])
