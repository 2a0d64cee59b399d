"""All that is computed from one regression, as the estimators and a comparison ask for it."""

from dataclasses import dataclass, replace
from functools import cached_property

from evidence._types import Array
from evidence.models.joint import Joint
from evidence.regression import classical, dispersion, joints, other_scales
from evidence.regression.linear_model import Regression
from evidence.regression.mixed import joints as mixed_joints
from evidence.regression.mixed.working_model import WorkingFit


@dataclass(frozen=True, eq=False)
class Engine:
    """A regression as a `Rescalable`. It keeps the rough fit of a mixed model, which several steps need."""

    regression: Regression
    known_fit: WorkingFit | None = None  # if a selection has made it already

    @property
    def prior_scale(self) -> float:
        """The scale of the prior."""
        return self.regression.prior_scale

    def rescaled(self, factor: float) -> "Engine":
        """Return the engine of the regression whose slopes have a prior `factor` times as wide."""
        return Engine(self.regression.rescaled(factor))

    def joint(self) -> Joint:
        """Return the estimators' view."""
        regression = self.regression
        joint = mixed_joints.joint(regression, lambda: self._fit) if regression.mixed else joints.joint(regression)
        return replace(joint, abilities=replace(joint.abilities, rescalable=self))

    def checked_joint(self) -> Joint:
        """Return that view, with a warning if the data contradict the family."""
        joint, misfit = self.joint(), self.misfit()
        assert joint.setting is not None
        return replace(joint, caveats=(misfit,), setting=replace(joint.setting, misfit=misfit)) if misfit else joint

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
