"""A regression as arrays: a design matrix, a response, a family and a prior."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg, optimize

from evidence._types import Array, Batched
from evidence.errors import EvidenceError
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.joint import Joint
from evidence.models.layout import Layout
from evidence.models.observations import Rows
from evidence.regression import variational
from evidence.regression.block_prior import FLAT, CoefficientPrior
from evidence.regression.coefficient_priors import Cauchy, GPrior, Normal, Prior, StudentT, ZellnerSiow
from evidence.regression.families import gaussian_evidence
from evidence.regression.families.family import FAMILIES, Family
from evidence.storage.journal import digest

FAMILY_NAMES = (*FAMILIES, "gaussian")
_CHUNK = 2**14


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """`family` is None for the Gaussian model, in which `y` has had its offset taken off."""

    x: Array
    y: Array
    family: Family | None
    prior: Prior
    names: tuple[str, ...]
    owner: Array  # each column's term, or -1 for the intercept
    contrast: Array  # whether each column belongs to a category
    rows: Rows
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior):
            raise EvidenceError(f"prior must come from evidence.priors, such as Normal(scale=5), not {self.prior!r}.")
        if self.family is None and isinstance(self.prior, Normal) and self.prior.mean:
            raise EvidenceError("In the Gaussian family a Normal prior must have mean 0.")

    @property
    def intercept(self) -> bool:
        """Whether the model has an intercept."""
        return bool(np.any(self.owner == -1))

    @property
    def improper(self) -> tuple[str, ...]:
        """The parameters with an improper prior."""
        flat = self.intercept and (self.family is None or isinstance(self.prior, GPrior | ZellnerSiow))
        return ("intercept",) * flat + ("variance",) * (self.family is None)

    @property
    def prior_note(self) -> str:
        """The prior in words."""
        unit = ", in units of the residual sd" if self.family is None else ""
        flat = "; flat on the intercept" if "intercept" in self.improper else ""
        variance = "; p(variance) = 1 / variance" if self.family is None else ""
        return f"Prior: {self.prior} on the coefficients{unit}{flat}{variance}."

    def of(self, columns: Array) -> "Regression":
        """Return the model with only these columns."""
        names = tuple(self.names[column] for column in columns)
        return replace(
            self,
            x=self.x[:, columns],
            names=names,
            owner=self.owner[columns],
            contrast=self.contrast[columns],
        )

    @cached_property
    def coefficient_prior(self) -> CoefficientPrior:
        """The prior as a density. In the Gaussian family it is that of the coefficients over the residual sd."""
        prior, flat = self.prior, (self.owner == -1) & ("intercept" in self.improper)
        mean = np.where(self.contrast, 0.0, prior.mean if isinstance(prior, Normal) else 0.0)
        if isinstance(prior, Normal | StudentT | Cauchy):
            dof = prior.df if isinstance(prior, StudentT) else 1.0 if isinstance(prior, Cauchy) else math.inf
            return CoefficientPrior(mean, np.diag(~flat / prior.scale**2), np.where(flat, FLAT, self.owner + 1), dof)
        weight = self._null_information()
        centred = self.x - self.intercept * (weight @ self.x) / weight.sum()
        gram = (centred.T * weight) @ centred * np.outer(~flat, ~flat)
        self._refuse_collinear(gram, np.flatnonzero(~flat))
        return CoefficientPrior(
            mean,
            gram / self.typical_g,
            np.where(flat, FLAT, 0),
            1.0 if isinstance(prior, ZellnerSiow) else math.inf,
        )

    @property
    def typical_g(self) -> float:
        """The g of a g-prior, or the scale of its distribution."""
        if isinstance(self.prior, GPrior):
            return self.prior.g or len(self.y)
        return len(self.y) * self.prior.scale**2

    def slopes(self, beta: Array) -> tuple[Array, Array]:
        """Return the gradient of the log posterior, and minus its Hessian."""
        gradient, precision = self.coefficient_prior.slopes(beta)
        for x, first, second in self._row_slopes(beta):
            scaled = x * np.sqrt(second[:, None])
            gradient, precision = gradient + first @ x, precision + scaled.T @ scaled
        return gradient, precision

    def _row_slopes(self, beta: Array) -> Iterator[tuple[Array, Array, Array]]:
        assert self.family is not None
        for start in range(0, len(self.x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            yield self.x[rows], *self.family.slopes(self.family.predictor(self.x, beta, rows), rows)

    def joint(self) -> Joint:
        """Return the estimators' view."""
        if self.family is None:
            return self._gaussian_joint()
        if not self.names:
            raise EvidenceError("The model has no coefficient. Keep the intercept, or add a term.")
        prior, family, layout = self.coefficient_prior, self.family, Layout.of_scalars(self.names)
        diagonal = isinstance(self.prior, Normal | StudentT | Cauchy)
        return replace(
            self._shared(
                layout,
                np.full(len(self.names), -np.inf),
                prior.log_density,
                lambda b: family.log_likelihood(self.x, b),
            ),
            sample_prior=prior.sample if diagonal else None,
            abilities=Abilities(
                log_concave=prior.dof == math.inf,
                gradient=lambda beta: prior.slopes(beta)[0] + sum(first @ x for x, first, _ in self._row_slopes(beta)),
                hessian=lambda beta: -self.slopes(beta)[1],
                moments=partial(variational.moments, self),
                fingerprint=self.fingerprint,
                rescalable=self,
            ),
        )

    def fingerprint(self) -> str:
        """Name the regression by its data, its family and its prior. Checkpoints hold this, so it must not change."""
        family = self.family
        response = () if family is None else (family.name, family.trials, family.offset)
        prior = (type(self.prior).__name__, *(v and float(v) for v in vars(self.prior).values()))
        return digest(self.x, self.y, self.owner, self.contrast, *response, *prior).hex()

    @property
    def prior_scale(self) -> float:
        """The scale of the prior; for a g-prior, the square root of g / n."""
        return math.sqrt(self.typical_g / len(self.y)) if isinstance(self.prior, GPrior) else self.prior.scale

    def rescaled(self, factor: float) -> "Regression":
        """Return the regression with its prior `factor` times as wide."""
        if isinstance(self.prior, GPrior):
            return replace(self, prior=GPrior(self.typical_g * factor**2))
        return replace(self, prior=replace(self.prior, scale=self.prior.scale * factor))

    @cached_property
    def centred(self) -> tuple[Array, Array]:
        """A small triangular stand-in for the Gaussian model's predictors and response, less their means."""
        data = np.column_stack([self.x[:, self.owner != -1], self.y])
        root = np.asarray(np.linalg.qr(data - self.intercept * data.mean(axis=0), mode="r"))
        if not np.linalg.norm(root[:, -1]) > 1e-13 * np.linalg.norm(self.y):
            raise EvidenceError("The response is constant, so a Gaussian model has no evidence.")
        return root[:, :-1], root[:, -1]

    @cached_property
    def column_means(self) -> Array:
        """The mean of each column."""
        return self.x.mean(axis=0)

    def exact(self) -> tuple[float, float, str]:
        """Return the Gaussian model's log evidence, its numerical error and the method."""
        x, y = self.centred
        total, free, size = float(y @ y), len(self.y) - self.intercept, np.array([x.shape[1]])
        null = gaussian_evidence.log_null(len(self.y), self.intercept, total)
        error, how = 0.0, "closed form"
        if isinstance(self.prior, Normal):
            x, y = np.vstack([x, np.eye(size[0]) / self.prior.scale]), np.r_[y, np.zeros(size[0])]
        diagonal = np.abs(np.diag(np.linalg.qr(np.column_stack([x, y]), mode="r")))
        unexplained = np.array([diagonal[-1] ** 2 / total])
        if isinstance(self.prior, Normal):
            log_bf = -np.sum(np.log(diagonal[:-1] * self.prior.scale)) - free / 2 * np.log(unexplained)
        elif isinstance(self.prior, GPrior):
            log_bf = gaussian_evidence.log_bf_given_g(free, size, unexplained, self.typical_g)
        else:
            log_bf, errors = gaussian_evidence.log_bf_zellner_siow(free, size, unexplained, self.typical_g)
            error, how = float(errors[0]), "quadrature"
        return null + float(log_bf[0]), math.hypot(error, 1e-13 * (abs(null) + free)), how

    def refuse_perfect_fit(self) -> None:
        """Refuse a Gaussian model whose Zellner-Siow or Student evidence is infinite."""
        x, y = self.centred
        spread = np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        left = y - x / spread @ np.linalg.lstsq(x / spread, y)[0]
        if (
            not isinstance(self.prior, Normal | GPrior)
            and left @ left < 1e-13 * (y @ y)
            and x.shape[1] < len(self.y) - 1
        ):
            raise EvidenceError(
                f"The predictors ({', '.join(self.names[:12])}) fit the response exactly. Is it among them?"
            )

    def _gaussian_joint(self) -> Joint:
        prior, (x, y), n = self.coefficient_prior, self.centred, len(self.y)
        self.refuse_perfect_fit()
        slope, means, level = self.owner != -1, self.column_means, float(self.y.mean())

        def log_prior(theta: Array) -> Array:
            sd = theta[:, -1]
            return prior.log_density(theta[:, :-1] / sd[:, None]) + math.log(2) - (slope.sum() + 1) * np.log(sd)

        def log_likelihood(theta: Array) -> Array:
            beta, sd = theta[:, :-1], theta[:, -1]
            squares = np.sum((y - beta[:, slope] @ x.T) ** 2, axis=1) + self.intercept * n * (level - beta @ means) ** 2
            return -squares / (2 * sd**2) - n * np.log(sd) - n / 2 * math.log(2 * math.pi)

        layout = Layout.of_scalars((*self.names, "(sigma)" if "sigma" in self.names else "sigma"))
        return replace(
            self._shared(layout, np.r_[np.full(len(self.names), -np.inf), 0], log_prior, log_likelihood),
            centre=np.r_[np.where(slope, 0, level), np.sqrt(y @ y / n)],
            abilities=Abilities(
                closed_form=None if isinstance(self.prior, StudentT | Cauchy) else self.exact,
                fingerprint=self.fingerprint,
                rescalable=self,
            ),
        )

    def _shared(self, layout: Layout, lower: Array, log_prior: Batched, log_likelihood: Batched) -> Joint:
        return Joint(
            layout=layout,
            lower=lower,
            upper=np.full(len(lower), np.inf),
            log_prior=Call(log_prior, "log_prior", True, layout.describe),
            log_likelihood=Call(log_likelihood, "log_likelihood", True, layout.describe),
            normalised=True,
            improper=self.improper,
            rows=self.rows,
            notes=(*self.notes, self.prior_note),
        )

    def _null_information(self) -> Array:
        """Return each row's Fisher information in the model with no predictor."""
        family, n = self.family, len(self.y)
        if family is None:
            return np.ones(n)
        offset = np.zeros(n) if family.offset is None else family.offset
        reach = 30 + np.abs(offset).max()

        def score(level: float) -> float:
            return float(family.slopes(offset + level)[0].sum())

        if self.intercept and not score(-reach) > 1e-9 > -1e-9 > score(reach):
            raise EvidenceError(
                f"The response never varies, so {self.prior}, which is flat on the intercept, cannot be used."
            )
        return family.slopes(offset + (optimize.brentq(score, -reach, reach) if self.intercept else 0.0))[1]

    def _refuse_collinear(self, gram: Array, columns: Array) -> None:
        if not len(columns):
            return
        spread = np.sqrt(np.maximum(np.diag(gram)[columns], 1e-300))
        strength, axes = linalg.eigh(gram[np.ix_(columns, columns)] / spread / spread[:, None])
        crowded = len(columns) >= len(self.y) - self.intercept
        if strength[0] < 1e-11 or crowded:
            guilty = columns if crowded else columns[np.abs(axes[:, strength < 1e-11]).max(axis=1) > 1e-4]
            shown = ", ".join(repr(self.names[column]) for column in guilty[:12]) + ", ..." * (len(guilty) > 12)
            cause = f"are too many for {len(self.y)} rows" if crowded else "are collinear"
            raise EvidenceError(
                f"The columns {shown} {cause}, which {self.prior} does not allow. "
                "Leave some out, or use a Normal prior."
            )


def default_prior(family: str) -> Prior:
    """Return the prior that a family gets if the user names none."""
    return ZellnerSiow() if family == "gaussian" else Normal()
