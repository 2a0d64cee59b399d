"""A Gaussian regression, reduced to a few sums of squares."""

import math

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.conjugate import Conjugate, Ridge
from evidence.regression.linear_model import Regression

_ROUNDING = 1e-13  # of a sum over the rows, relative to its size
_NOISE = 1e-15  # in one residual, relative to the response
_MOST_ERROR = 1e-3  # that such noise may cause in log Z


class LeastSquares:
    """`x` and `y` are a small triangular stand-in for the predictors and the response, less their means."""

    def __init__(self, regression: Regression) -> None:
        self.regression, response = regression, regression.family.y
        self.slope = regression.owner != -1
        seen, data = regression.family.response, np.column_stack([regression.x[:, self.slope], response])
        weight = regression.family.null_information(regression)
        self.weight = float(weight.sum())  # of all rows; the precision of the intercept, over the residual's
        self.column_means, self.level = weight @ regression.x / self.weight, float(weight @ response / self.weight)
        data -= regression.intercept * np.r_[self.column_means[self.slope], self.level]
        data *= np.sqrt(weight[:, None])
        root = np.asarray(np.linalg.qr(data, mode="r"))
        if not np.linalg.norm(root[:, -1]) > _ROUNDING * np.linalg.norm(response * np.sqrt(weight)):
            raise EvidenceError("The response is constant, so a Gaussian model has no evidence.")
        self.x, self.y = root[:, :-1], root[:, -1]
        self.total, self.free = float(self.y @ self.y), regression.n_rows - regression.intercept
        self._of_weights = 0.0 if seen.precision is None else float(seen.times @ np.log(seen.precision)) / 2
        self.log_unit = self._of_weights - regression.intercept * math.log(self.weight) / 2  # in every model's log Z
        self.log_null = self.log_unit + float(special.gammaln(self.free / 2))
        self.log_null -= self.free / 2 * math.log(math.pi * self.total)
        self.conjugate = regression.conjugate
        if not (self.conjugate and self.conjugate.finite_at_a_perfect_fit):
            self._refuse_perfect_fit()

    def log_likelihood(self, points: Array) -> Array:
        """Return the log likelihood at rows of the coefficients and then the residual sd."""
        beta, sd, n = points[:, : len(self.slope)], points[:, len(self.slope)], self.regression.n_rows
        of_the_mean = self.regression.intercept * self.weight * (self.level - beta @ self.column_means) ** 2
        residual = np.sum((self.y - beta[:, self.slope] @ self.x.T) ** 2, axis=1) + of_the_mean
        return -residual / (2 * sd**2) - n * np.log(sd) - n / 2 * math.log(2 * math.pi) + self._of_weights

    def greatest_log_likelihood(self) -> float:
        """Return its maximum."""
        n = self.regression.n_rows
        return self._of_weights - n / 2 * (1 + math.log(2 * math.pi * max(self._least_squares(), 1e-300) / n))

    @property
    def residual_sd(self) -> float:
        """That of least squares; or that of the response, if the columns leave no rows to spare."""
        spare = self.free - self.x.shape[1]
        return math.sqrt(max(self._least_squares(), 1e-300) / spare if spare > 1 else self.total / self.free)

    def exact(self) -> tuple[float, float, str]:
        """Return the log evidence under a conjugate prior, its numerical error and the method."""
        assert self.conjugate is not None
        size = self.x.shape[1]
        unexplained, log_det = np.array(self.fit(np.arange(size), self.conjugate))[:, None]
        log_bf, error = self.conjugate.log_bf(self.free, np.array([size]), unexplained, log_det)
        rounding = _ROUNDING * (abs(self.log_null) + self.free)
        if not self.conjugate.finite_at_a_perfect_fit and size < len(self.regression.x) - 1:
            rounding += _rounding_error(self.regression, math.sqrt(unexplained[0] * self.total))
        return self.log_null + float(log_bf[0]), math.hypot(error[0], rounding), self.conjugate.method

    def fit(self, slopes: Array, prior: Conjugate) -> tuple[float, float]:
        """Return 1 - R^2 and the log determinant of a model. QR keeps the digits that a Gram matrix would lose."""
        rows = np.column_stack([self.x[:, slopes], self.y])
        if isinstance(prior, Ridge):
            rows = np.vstack([rows, np.eye(len(slopes), len(slopes) + 1) / prior.scale])
        diagonal = np.abs(np.diag(np.linalg.qr(rows, mode="r")))
        return diagonal[-1] ** 2 / self.total, 2 * np.log(diagonal[:-1]).sum()

    def completed(self, columns: Array, slopes: Array, sd: Array, score: Array) -> Array:
        """Put the intercept before draws of a model's slopes, and the sd after. It is normal given the rest."""
        if not self.regression.intercept:
            return np.column_stack([slopes, sd])
        noise = sd * score / math.sqrt(self.weight)
        return np.column_stack([self.level - slopes @ self.column_means[columns[1:]] + noise, slopes, sd])

    def _least_squares(self) -> float:
        x = self.x / np.maximum(np.linalg.norm(self.x, axis=0), 1e-300)
        left = self.y - x @ np.linalg.lstsq(x, self.y)[0]
        return float(left @ left)

    def _refuse_perfect_fit(self) -> None:
        """Refuse a model whose evidence is infinite."""
        if self.x.shape[1] < len(self.regression.x) - 1:
            exact = (
                f"The predictors ({', '.join(self.regression.names[:12])}) fit the response exactly. Is it among them?"
            )
            refuse_rounding(self.regression, math.sqrt(self._least_squares()), exact)


def refuse_rounding(regression: Regression, residual: float, exact: str) -> None:
    """Raise `exact` if the norm of a least squares residual is mere rounding, and another error if it is nearly so."""
    if not (share := residual / _norm(regression)) > _ROUNDING:
        raise EvidenceError(exact)
    if _rounding_error(regression, residual) > _MOST_ERROR:
        raise EvidenceError(
            f"The residuals are only {share:.0e} of the response, so too few of their digits are left to give "
            "the evidence. If the fit is not meant to be exact, take a rough fit or a round number off the response."
        )


def _rounding_error(regression: Regression, residual: float) -> float:
    """Return the error in log Z that rounding causes, if it holds n times the log of this norm of the residuals."""
    return _NOISE * math.sqrt(regression.n_rows) * _norm(regression) / residual


def _norm(regression: Regression) -> float:
    return math.sqrt(regression.family.null_information(regression) @ regression.family.y**2)
