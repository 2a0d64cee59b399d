"""The evidence of the subsets of a Gaussian regression."""

import math

import numpy as np
from scipy import linalg

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.block_prior import FLAT, CoefficientPrior
from evidence.regression.conjugate import Conjugate, Ridge
from evidence.regression.gaussian_scale import Spectra
from evidence.regression.least_squares import LeastSquares
from evidence.regression.scorers.scorer import Noise, PriorVolume, Scorer, columns_of, quadratic
from evidence.regression.scorers.subset_fits import SubsetFits

_COLLINEAR = 1e-12  # an eigenvalue of the correlations; below it, the normal equations have too few digits left
_LEAST_UNEXPLAINED, _PERFECT = 1e-30, 1e-13
_ROUNDING, _MOST_ERROR = 1e-15, 1e-4  # in R^2; in log Z, above which a model is fitted afresh by QR
_CELLS = 2**15  # of the models that are integrated at a time


class ExactScorer(Scorer):
    """Under a conjugate prior."""

    exact = True

    def __init__(self, squares: LeastSquares, prior: Conjugate) -> None:
        self.regression, self.method, self._squares, self._prior = squares.regression, prior.method, squares, prior
        precision = self.regression.coefficient_prior.precision[np.ix_(squares.slope, squares.slope)]
        self._gram, self._moment = squares.x.T @ squares.x + prior.ridge * precision, squares.x.T @ squares.y
        spread = np.sqrt(np.diag(self._gram))
        if not self.regression.collinear and np.linalg.eigvalsh(self._gram / spread / spread[:, None])[0] < _COLLINEAR:
            raise EvidenceError(
                f"The columns {', '.join(self.regression.names[:12])} are collinear at this scale. Standardise them."
            )
        self._owner = self.regression.owner[squares.slope]

    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""
        return self.with_errors(models)[0]

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        """Return log Z of each model, and a bound on its numerical error."""
        squares = self._squares
        form, log_det = quadratic(self._gram, self._moment, models, self._owner)
        unexplained, rounding = 1 - form / squares.total, np.full(len(models), _ROUNDING * squares.free)
        if not self._prior.finite_at_a_perfect_fit:  # with more columns than rows, nothing has checked this yet
            for model in models[unexplained < _PERFECT][:1]:
                LeastSquares(self.regression.of(columns_of(self.regression.owner, model)))
        for row in np.flatnonzero(rounding > _MOST_ERROR * unexplained):
            unexplained[row] = self._unexplained(models[row])
            rounding[row] *= math.sqrt(unexplained[row])
        size = np.einsum("ij,j->i", models, np.bincount(self._owner, minlength=models.shape[1]))
        log_bf, error = self._prior.log_bf(squares.free, size, unexplained, log_det)
        return squares.log_null + log_bf, np.hypot(rounding / unexplained, error)

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return exact draws of the model's coefficients."""
        squares, inside = self._squares, np.flatnonzero(model[self._owner])
        scores = noise(len(inside) + 1)
        root = np.linalg.cholesky(self._gram[np.ix_(inside, inside)])
        projected = np.linalg.solve(root, self._moment[inside])
        unexplained = self._unexplained(model)
        kept = self._prior.shrinkage(squares.free, len(inside), unexplained, len(scores), rng)
        sd = np.sqrt(squares.total * (1 - kept + kept * unexplained) / rng.chisquare(squares.free, len(scores)))
        latent = kept[:, None] * projected + (sd * np.sqrt(kept))[:, None] * scores[:, 1:]
        columns = columns_of(self.regression.owner, model)
        return squares.completed(columns, np.linalg.solve(root.T, latent.T).T, sd, scores[:, 0])

    def _unexplained(self, model: Array) -> float:
        return max(self._squares.fit(np.flatnonzero(model[self._owner]), self._prior)[0], _LEAST_UNEXPLAINED)


class LearnedScaleScorer(Scorer):
    """Under a normal prior whose scale is integrated out."""

    method, exact = "quadrature", True

    def __init__(self, squares: LeastSquares) -> None:
        self.regression, self._squares = squares.regression, squares
        self._gram, self._moment = squares.x.T @ squares.x, squares.x.T @ squares.y
        self._owner = self.regression.owner[squares.slope]

    def __call__(self, models: Array) -> Array:
        """Return log Z of each model."""
        return self.with_errors(models)[0]

    def with_errors(self, models: Array) -> tuple[Array, Array]:
        """Return log Z of each model, and a bound on its numerical error."""
        inside, found = models[:, self._owner], np.empty((2, len(models)))
        sizes = inside.sum(axis=1)
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * (size + 1) ** 2 // _CELLS)):
                found[:, rows] = self._spectra(np.nonzero(inside[rows])[1].reshape(len(rows), size)).integrated()
        return found[0], found[1]

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return exact draws of the model's parameters."""
        inside = np.flatnonzero(model[self._owner])
        spectra, scores = self._spectra(inside[None]), noise(len(inside) + 1)
        log_scale = spectra.scale_map()(rng.random(len(scores)))[0]
        slopes, sd, _ = spectra.given(log_scale, rng.chisquare(self._squares.free, len(scores)), scores[:, 1:])
        return self._squares.completed(columns_of(self.regression.owner, model), slopes, sd, scores[:, 0])

    def _spectra(self, columns: Array) -> Spectra:
        return Spectra.of(self._squares, self._gram[columns[:, :, None], columns[:, None]], self._moment[columns])


class GaussianLaplaceScorer(Scorer):
    """Laplace's approximation, in the coefficients over the residual sd, and one over that sd.

    In those terms the model is a regression of zero on the predictors and minus the response.
    """

    method, exact = "laplace", False

    def __init__(self, squares: LeastSquares) -> None:
        self.regression, self._squares = squares.regression, squares
        free, self._norm = squares.free, np.linalg.norm(squares.y)
        slopes = self.regression.coefficient_prior.of(np.flatnonzero(squares.slope))
        precision = linalg.block_diag(slopes.precision, 0.0)
        prior = CoefficientPrior(np.r_[slopes.mean, 0], precision, np.r_[slopes.block, FLAT], np.r_[slopes.dof, 1])
        xt, rows = np.vstack([squares.x.T, -squares.y / self._norm]).copy(), np.zeros((3, len(squares.y)))
        owner, start = np.r_[self.regression.owner[squares.slope], -1], np.r_[slopes.mean, math.sqrt(free)]
        self._fits = SubsetFits("squares", xt, rows, free - 1.0, prior, owner, start)
        self._constant = math.log(2) - free * math.log(self._norm * math.sqrt(2 * math.pi))
        self._constant += squares.log_unit

    def __call__(self, models: Array) -> Array:
        """Return Laplace's log Z of each model."""
        return self._fits.log_z(models) + self._constant

    def screen(self, models: Array, *parabola: Array) -> Array:
        """Return the evidence under a normal prior of the same scale."""
        scale, slope = self.regression.prior_scale, np.flatnonzero(self._squares.slope)
        owner, prior = self.regression.owner[slope], self.regression.coefficient_prior.of(slope)
        # A ridge takes every column to have the one scale, which terms with priors of their own do not.
        volume = PriorVolume(prior, owner)(models) + models[:, owner].sum(axis=1) * math.log(scale)
        return ExactScorer(self._squares, Ridge(scale))(models) + volume

    def draws(self, model: Array, noise: Noise, rng: np.random.Generator) -> Array:
        """Return draws from the model's Laplace fit."""
        _, mode, root = self._fits.fit(model)
        scores = noise(len(mode) + 1)
        beta = mode + np.linalg.solve(root.T, scores[:, 1:].T).T
        sd = self._norm / np.maximum(beta[:, -1], 0.1 * mode[-1])
        columns = columns_of(self.regression.owner, model)
        return self._squares.completed(columns, beta[:, :-1] * sd[:, None], sd, scores[:, 0])
