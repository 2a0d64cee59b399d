"""A regression as arrays: a design matrix, a family with its response, and a prior."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.formulas.design import MOST_COLUMNS
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.setting import Setting
from evidence.regression.block_prior import CoefficientPrior, Coefficients
from evidence.regression.conjugate import Conjugate
from evidence.regression.families.family import Family
from evidence.regression.groups import Groups
from evidence.regression.predictors import Predictors
from evidence.regression.prior_interface import Prior
from evidence.regression.term_priors import TermPrior, applied
from evidence.reporting import regression_messages as say
from evidence.storage.journal import digest


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression(Predictors):
    """All that the evidence of a regression depends on."""

    family: Family
    prior: Prior
    notes: tuple[str, ...]
    groups: Groups = field(default_factory=Groups)
    intercept_scale: float | None = None  # if it is not the prior's own
    term_priors: tuple[TermPrior, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise EvidenceError(f"prior must come from evidence.priors, such as Hierarchical(), not {self.prior!r}.")
        if self.prior._is_jzs and not self.family.gaussian:
            raise EvidenceError(f"{type(self.prior).__name__} is a prior for family='gaussian'. Use Hierarchical().")
        self.family.check(self, self.prior)
        if len(self.coefficient_owner) > max(MOST_COLUMNS, len(self.owner)):
            raise EvidenceError(
                f"The model has {len(self.coefficient_owner):,} coefficients, and the limit is {MOST_COLUMNS:,}. "
                "Use fewer terms or classes."
            )

    @cached_property
    def widths(self) -> Array:
        """How many coefficients each column has."""
        return self.family.widths(self.owner, len(self.family.response.classes))

    @cached_property
    def coefficient_owner(self) -> Array:
        """Each coefficient's term, or -1."""
        return np.repeat(self.owner, self.widths)

    @cached_property
    def parameter_owner(self) -> Array:
        """The same, and then -1 for each of the family's own parameters and of the groups'."""
        return np.concatenate([self.coefficient_owner, np.full(len(self.family.own) + len(self.groups.names), -1)])

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The coefficients, the family's own parameters, the groups', and any learned scale."""
        names, others = self.family.coefficient_names(self), (*self.family.own, *self.groups.names)
        if self.learns_scale:
            others += ("tau",)
        return (*names, *(f"({n})" if n in names else n for n in others))

    @property
    def mixed(self) -> bool:
        """Whether there are groups, or the model is Gaussian and its terms have variances that are not all one."""
        if self.family.gaussian and (self.prior._is_jzs or self.term_priors):
            return bool(self.groups) or self.learns_scale or not self.coefficient_prior.is_normal
        return bool(self.groups)

    @cached_property
    def shares_prior(self) -> Array:
        """Mark the coefficients that are slopes, and whose term has no prior of its own."""
        return ~np.isin(self.coefficient_owner, [-1, *(prior.term for prior in self.term_priors)])

    @property
    def scaled(self) -> Array:
        """Mark the coefficients whose scale is learned."""
        return self.shares_prior & self.prior._learned

    @property
    def learns_scale(self) -> bool:
        """Whether there are slopes, and their scale is a parameter."""
        return bool(self.scaled.any())

    @property
    def conjugate(self) -> Conjugate | None:
        """The exact evidence of the Gaussian family, if the priors allow one."""
        return None if self.learns_scale or self.term_priors else self.prior._conjugate(self.n_rows)

    @cached_property
    def collinear(self) -> bool:
        """Whether the prior is a g-prior that exists only for some subsets of the columns."""
        whole = self.capped and self.prior._flat_intercept and not self.prior._is_jzs
        return whole and bool(self._coefficients.collinearity(np.flatnonzero(self.owner != -1)))

    @property
    def crowded(self) -> bool:
        """Whether a fit of all the columns at once says little."""
        return len(self.owner) >= len(self.x) - 1 or self.collinear

    @cached_property
    def flat(self) -> Array:
        """Whether each coefficient has a flat prior. Only intercepts can."""
        return (self.coefficient_owner == -1) & (self.family.flat_intercept or self.prior._flat_intercept)

    @property
    def improper(self) -> tuple[str, ...]:
        """The parameters with an improper prior."""
        return ("intercept", *self.family.improper) if self.flat.any() else self.family.improper

    @property
    def prior_note(self) -> str:
        """The prior in words."""
        flat, apart = bool(self.flat.any()), [prior.words for prior in self.term_priors]
        return say.prior(self.prior, flat, self.prior._learned, self.family.gaussian, self.family.own, apart)

    @cached_property
    def coefficient_prior(self) -> CoefficientPrior:
        """The prior as a density. In the Gaussian family it is that of the coefficients over the residual sd."""
        shared = self.prior._density(self._coefficients)
        return applied(self.term_priors, shared, self.coefficient_owner) if self.term_priors else shared

    def prior_given(self, tau: float) -> CoefficientPrior:
        """Return that density with any learned scale held at `tau`."""
        prior, scales = self.coefficient_prior, np.where(self.scaled, tau, 1.0)
        return replace(prior, precision=prior.precision / scales / scales[:, None])

    @property
    def _coefficients(self) -> Coefficients:
        return Coefficients(
            predictors=self,
            widths=self.widths,
            flat=self.flat,
            ordered=self.family.ordered,
            intercept_scale=self._scale_of_intercept,
            prior_name=str(self.prior),
            null_information=self.family.null_information,
            class_information=self.family.class_information,
        )

    @property
    def _scale_of_intercept(self) -> float | None:
        proper = self.intercept and not self.flat.any()
        return (self.intercept_scale or self.prior._intercept_scale) if proper else None

    @property
    def prior_scale(self) -> float:
        """The scale of the prior; for a g-prior, the square root of g / n."""
        return self.prior._scale(self.n_rows)

    @property
    def scaled_in_words(self) -> str:
        """What `rescaled` changes."""
        what = "the hyperprior on the effects' size" if self.prior._learned else "the effects' prior"
        if self.prior._is_jzs and np.isin(self.owner, self.numeric_terms).any():
            what = "the JZS prior for factors (and that for covariates in proportion)"
        return f"{what} (and term_priors in proportion)" if self.term_priors else what

    def rescaled(self, factor: float) -> "Regression":
        """Return the regression with the prior of its slopes `factor` times as wide."""
        return replace(
            self,
            prior=self.prior._rescaled(factor, self.n_rows),
            intercept_scale=self._scale_of_intercept,
            term_priors=tuple(prior.rescaled(factor) for prior in self.term_priors),
        )

    def of(self, columns: Array) -> "Regression":
        """Return the model with only these columns."""
        return replace(
            self,
            x=self.x[:, columns],
            names=tuple(self.names[column] for column in columns),
            owner=self.owner[columns],
            contrast=self.contrast[columns],
            capped=False,
            term_priors=tuple(prior for prior in self.term_priors if prior.term in self.owner[columns]),
        )

    def fingerprint(self) -> str:
        """Name the regression by its data, its family and its prior. Checkpoints hold this, so it must not change."""
        prior = (type(self.prior).__name__, *(v and float(v) for v in vars(self.prior).values()))
        later = (self.intercept_scale, self.family.response.frequency, self.family.response.precision)
        if any(part is not None for part in later):
            prior += later
        prior += tuple(
            part
            for t in self.groups.terms
            for part in (t.index, t.z, t.which_sd, t.correlated, repr(self.groups.prior))
        )
        prior += tuple(part for p in self.term_priors for part in (p.term, p.mean, p.scale, p.dof, p.units))
        return digest(self.x, self.family.y, self.owner, self.contrast, *self.family.identity, *prior).hex()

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
            abilities=replace(abilities, fingerprint=self.fingerprint),
            improper=self.improper,
            rows=lambda: self.rows,
            setting=Setting(self.family.link or self.family.name, str(self.prior)),
            notes=(*self.notes, self.prior_note),
        )
