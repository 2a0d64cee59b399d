"""A regression as arrays: a design matrix, a family with its response, and a prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.observations import Rows
from evidence.regression.block_prior import CoefficientPrior
from evidence.regression.prior_interface import Prior
from evidence.reporting import regression_messages as say
from evidence.storage.journal import digest

if TYPE_CHECKING:
    from evidence.regression.families.family import Family


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """All that the evidence of a regression depends on."""

    x: Array
    family: "Family"
    prior: Prior
    names: tuple[str, ...]
    owner: Array  # each column's term, or -1 for the intercept
    contrast: Array  # whether each column belongs to a category
    rows: Rows
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise EvidenceError(f"prior must come from evidence.priors, such as Normal(scale=5), not {self.prior!r}.")
        self.family.check(self.prior)

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.x)

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return bool(np.any(self.owner == -1))

    @property
    def flat(self) -> Array:
        """Whether each coefficient has a flat prior. Only the intercept can."""
        return (self.owner == -1) & (self.family.flat_intercept or self.prior._flat_intercept)

    @property
    def improper(self) -> tuple[str, ...]:
        """The parameters with an improper prior."""
        return ("intercept",) * bool(self.flat.any()) + self.family.improper

    @property
    def prior_note(self) -> str:
        """The prior in words."""
        return say.prior(self.prior, self.improper)

    @cached_property
    def coefficient_prior(self) -> CoefficientPrior:
        """The prior as a density. In the Gaussian family it is that of the coefficients over the residual sd."""
        return self.prior._density(self)

    @property
    def prior_scale(self) -> float:
        """The scale of the prior; for a g-prior, the square root of g / n."""
        return self.prior._scale(self.n_rows)

    def rescaled(self, factor: float) -> "Regression":
        """Return the regression with its prior `factor` times as wide."""
        return replace(self, prior=self.prior._rescaled(factor, self.n_rows))

    def of(self, columns: Array) -> "Regression":
        """Return the model with only these columns."""
        names = tuple(self.names[column] for column in columns)
        return replace(
            self, x=self.x[:, columns], names=names, owner=self.owner[columns], contrast=self.contrast[columns]
        )

    def fingerprint(self) -> str:
        """Name the regression by its data, its family and its prior. Checkpoints hold this, so it must not change."""
        prior = (type(self.prior).__name__, *(v and float(v) for v in vars(self.prior).values()))
        return digest(self.x, self.family.y, self.owner, self.contrast, *self.family.identity, *prior).hex()

    def joint(self) -> Joint:
        """Return the estimators' view."""
        return self.family.joint(self)

    def joint_from(
        self, names: tuple[str, ...], lower: Array, log_prior: Batched, log_likelihood: Batched, abilities: Abilities
    ) -> Joint:
        """Complete a family's densities with what all regressions share."""
        layout = Layout.of_scalars(names)
        return Joint(
            layout=layout,
            lower=lower,
            upper=np.full(len(lower), np.inf),
            log_prior=Call(log_prior, "log_prior", True, layout.describe),
            log_likelihood=Call(log_likelihood, "log_likelihood", True, layout.describe),
            normalised=True,
            abilities=replace(abilities, fingerprint=self.fingerprint, rescalable=self),
            improper=self.improper,
            rows=self.rows,
            notes=(*self.notes, self.prior_note),
        )
