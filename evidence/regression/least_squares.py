"""A Gaussian regression, reduced to a few sums of squares."""

import math
from typing import TYPE_CHECKING

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.conjugate import Ridge, log_null

if TYPE_CHECKING:
    from evidence.regression.linear_model import Regression

_ROUNDING = 1e-13  # of a sum over the rows, relative to its size


class LeastSquares:
    """`x` and `y` are a small triangular stand-in for the predictors and the response, less their means."""

    def __init__(self, regression: "Regression") -> None:
        self.regression, response = regression, regression.family.y
        self.slope = regression.owner != -1
        data = np.column_stack([regression.x[:, self.slope], response])
        root = np.asarray(np.linalg.qr(data - regression.intercept * data.mean(axis=0), mode="r"))
        if not np.linalg.norm(root[:, -1]) > _ROUNDING * np.linalg.norm(response):
            raise EvidenceError("The response is constant, so a Gaussian model has no evidence.")
        self.x, self.y = root[:, :-1], root[:, -1]
        self.total, self.free = float(self.y @ self.y), regression.n_rows - regression.intercept
        self.column_means, self.level = regression.x.mean(axis=0), float(response.mean())
        self.log_null = log_null(regression.n_rows, regression.intercept, self.total)
        self.conjugate = regression.prior._conjugate(regression.n_rows)
        if not (self.conjugate and self.conjugate.finite_at_a_perfect_fit):
            self._refuse_perfect_fit()

    def exact(self) -> tuple[float, float, str]:
        """Return the log evidence under a conjugate prior, its numerical error and the method."""
        assert self.conjugate is not None
        x, y, size = self.x, self.y, self.x.shape[1]
        if isinstance(self.conjugate, Ridge):
            x, y = np.vstack([x, np.eye(size) / self.conjugate.scale]), np.r_[y, np.zeros(size)]
        diagonal = np.abs(np.diag(np.linalg.qr(np.column_stack([x, y]), mode="r")))
        unexplained, log_det = diagonal[-1:] ** 2 / self.total, 2 * np.log(diagonal[:-1]).sum(keepdims=True)
        log_bf, error = self.conjugate.log_bf(self.free, np.array([size]), unexplained, log_det)
        rounding = _ROUNDING * (abs(self.log_null) + self.free)
        return self.log_null + float(log_bf[0]), math.hypot(error[0], rounding), self.conjugate.method

    def with_intercept(self, columns: Array, slopes: Array, sd: Array, score: Array) -> Array:
        """Add the intercept to draws of a model's slopes. It is normal given the rest."""
        if not self.regression.intercept:
            return slopes
        noise = sd * score / math.sqrt(self.regression.n_rows)
        return np.column_stack([self.level - slopes @ self.column_means[columns[1:]] + noise, slopes])

    def _refuse_perfect_fit(self) -> None:
        """Refuse a model whose evidence is infinite."""
        x, y = self.x / np.maximum(np.linalg.norm(self.x, axis=0), 1e-300), self.y
        left = y - x @ np.linalg.lstsq(x, y)[0]
        if left @ left < _ROUNDING * self.total and x.shape[1] < self.regression.n_rows - 1:
            names = ", ".join(self.regression.names[:12])
            raise EvidenceError(f"The predictors ({names}) fit the response exactly. Is it among them?")
