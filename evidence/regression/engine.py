"""All that is computed from one regression, as the estimators and a comparison ask for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from evidence._types import Array
from evidence.models.joint import Joint
from evidence.regression import classical, joints, other_scales
from evidence.regression.checks import dispersion, priors
from evidence.regression.checks.extreme_values import extreme_values
from evidence.regression.checks.random_slopes import missing_slopes
from evidence.regression.checks.residuals import residual_doubts
from evidence.regression.linear_model import Regression
from evidence.regression.mixed import joints as mixed_joints
from evidence.regression.mixed.working_model import WorkingFit
from evidence.regression.source import Source
from evidence.reporting.doubts import Doubt

_DRAWS, _BATCHES_OF_DRAWS = 8000, 16  # a large model gets fewer


@dataclass(frozen=True, eq=False)
class Engine:
    """A regression as a `Rescalable`. It keeps the rough fit of a mixed model, which several steps need."""

    regression: Regression
    known_fit: WorkingFit | None = None  # if a selection has made it already

    @property
    def prior_scale(self) -> float:
        """The scale of the prior."""
        return self.regression.prior_scale

    @property
    def scaled_in_words(self) -> str:
        """What that is the scale of."""
        return self.regression.scaled_in_words

    def rescaled(self, factor: float) -> "Engine":
        """Return the engine of the regression whose slopes have a prior `factor` times as wide."""
        return Engine(self.regression.rescaled(factor))

    def joint(self) -> Joint:
        """Return the estimators' view."""
        regression = self.regression
        joint = mixed_joints.joint(regression, lambda: self._fit) if regression.mixed else joints.joint(regression)
        return replace(joint, abilities=replace(joint.abilities, rescalable=self))

    @property
    def draws_coefficients(self) -> bool:
        """Whether the estimator's points are of the variances alone, and each gets one draw of the rest."""
        return self.regression.mixed and self.regression.family.gaussian

    def joint_for_draws(self) -> Joint:
        """Return that view, with enough draws for an interval that can be quoted. Log Z needs far fewer."""
        if not self.draws_coefficients:
            return self.joint()
        return replace(self.joint(), fewest_values=min(_DRAWS, _BATCHES_OF_DRAWS * self._fit.model.sums.batch))

    def checked_joint(self, source: Source | None = None) -> Joint:
        """Return that view, with warnings if the data contradict the model."""
        joint, misfit = self.joint_for_draws(), self.misfit()
        assert joint.setting is not None
        doubts = (*self.doubts_of_the_model(source), *self.doubts_of_the_prior(source))
        caveats = tuple(filter(None, [misfit, *(warning for _, warning in doubts)]))
        return replace(joint, caveats=caveats, setting=replace(joint.setting, misfit=misfit, doubts=doubts))

    def doubts_of_the_model(self, source: Source | None) -> list[Doubt]:
        """Look for missing random slopes, outliers and unequal variances."""
        regression, found = self.regression, []
        if regression.groups and source is not None:
            found += missing_slopes(regression, source, self._fit)
        if source is not None and (wild := extreme_values(regression, source)):
            return found + wild  # such rows spoil every residual
        if regression.family.gaussian:
            found += residual_doubts(regression, source, self._fit if regression.groups else None)
        return found

    def doubts_of_the_prior(self, source: Source | None, forced: Sequence[int] = ()) -> list[Doubt]:
        """Look for a prior that fights a term."""
        return priors.prior_doubts(self.regression, source, lambda: self._fit, forced)

    def gains_if_usual(self, terms: Sequence[int]) -> dict[int, tuple[float, bool]]:
        """Return what log Z would gain if a term's very wide prior were of a usual width, and whether it is its own."""
        return priors.gains_if_usual(self.regression, terms, lambda: self._fit)

    def misfit(self) -> str:
        """Say how the data contradict the family, if they do."""
        return dispersion.misfit(self.regression, lambda: self._fit)

    def gains_by_scale(self, factors: Array) -> Array:
        """Return roughly what log Z would gain if the prior of the slopes were wider by each factor."""
        return other_scales.gains(self.regression, factors, lambda: self._fit)

    def criteria(self) -> tuple[float, float]:
        """Return AIC and BIC."""
        return classical.criteria(self.regression)

    @cached_property
    def _fit(self) -> WorkingFit:
        return self.known_fit or WorkingFit.of(self.regression)
