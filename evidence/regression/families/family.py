"""What a regression asks of the family of its response."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.files import columns
from evidence.models.observations import Rows
from evidence.regression.families.response import Response
from evidence.regression.predictors import Predictors
from evidence.regression.prior_interface import Prior

_ROWS_PREDICTED = 128


class Family(ABC):
    """A response and its distribution. The parameters are the coefficients, column by column, and then its `own`."""

    name: ClassVar[str]
    default_prior: ClassVar[Prior]
    prior_with_groups: ClassVar[Prior | None] = None  # if the default is then another
    link: ClassVar[str] = ""  # families with one link measure their intercepts alike; by default each has its own
    ratio: ClassVar[str] = ""  # what the exponential of a slope multiplies, where it is the custom to say
    own: ClassVar[tuple[str, ...]] = ()  # parameters besides the coefficients; all are positive
    gaussian: ClassVar[bool] = False  # if so, the priors are in units of the residual sd, which integrates out
    counts: ClassVar[bool] = False  # whether the response is a whole number
    binomial: ClassVar[bool] = False  # whether `success` and `trials` apply
    categorical: ClassVar[bool] = False  # whether the response is one of several classes
    ordered: ClassVar[bool] = False  # whether rising cut-points stand in for the intercept
    weighs_variances: ClassVar[bool] = False
    flat_intercept: ClassVar[bool] = False  # whatever the prior
    improper: ClassVar[tuple[str, ...]] = ()  # the family's own parameters that have an improper prior
    needs_a_coefficient: ClassVar[bool] = True  # for there to be anything to integrate

    def __init__(self, response: Response) -> None:
        self.response = response
        self.y, self.trials, self.offset = response.y, response.trials, response.offset

    @classmethod
    def values(cls, name: str, column: pd.Series) -> Array:
        """Return a column of numbers as the response, or raise an error that names the row."""
        return (columns.counts if cls.counts else columns.numbers)(name, column, "response")

    @classmethod
    def read(cls, name: str, column: pd.Series, success: Any, trials: pd.Series | None) -> tuple[Response, str]:
        """Return a table's response, and how it was coded."""
        return Response(cls.values(name, column)), ""

    @property
    def rows(self) -> Rows:
        """The digests of the response."""
        seen, categorical = self.response, self.categorical or self.binomial
        return Rows.of(seen.y, categorical=categorical, trials=seen.trials, frequency=seen.frequency)

    @property
    def identity(self) -> tuple[Any, ...]:
        """What a fingerprint needs besides the response. Checkpoints hold this, so it must not change."""
        return self.name, self.trials, self.offset

    def check(self, predictors: Predictors, prior: Prior) -> None:  # noqa: B027 (most families take any)
        """Refuse a prior or a design that the family cannot take."""

    @classmethod
    def widths(cls, owner: Array, n_classes: int) -> Array:
        """Return how many coefficients each column of the design has."""
        return np.ones(len(owner), int)

    def coefficient_names(self, predictors: Predictors) -> tuple[str, ...]:
        """Name the coefficients."""
        return predictors.names

    @abstractmethod
    def null_information(self, predictors: Predictors) -> Array:
        """Return each row's Fisher information in the model with no predictor."""

    def class_information(self, predictors: Predictors) -> Array:
        """Return the factor of that information for each two coefficients of one column."""
        return np.ones((1, 1))

    def statsmodels_fit(self, predictors: Predictors) -> Any:
        """Return statsmodels' maximum likelihood fit, if it has this model."""
        return None

    @classmethod
    @abstractmethod
    def means(cls, x: Array, offset: Array, draws: Array, n_classes: int) -> Array:
        """Return the mean response by row and draw; or the probabilities by row, draw and class.

        With group terms, `offset` has a column for each draw.
        """

    @classmethod
    def mean_response(cls, x: Array, offset: Array, draws: Array, n_classes: int) -> Array:
        """Return `means`, averaged over the draws."""
        step = max(1, _ROWS_PREDICTED // max(n_classes, 1))
        pieces = [slice(i, i + step) for i in range(0, len(x), step)]
        return np.concatenate([cls.means(x[p], offset[p], draws, n_classes).mean(axis=1) for p in pieces])

    @classmethod
    def cdf(cls, value: Array, mean: Array, own: Array, size: Array) -> Array:
        """Return the distribution function of a new observation. `size` is its trials or its variance weight."""
        raise NotImplementedError

    @classmethod
    def predictors(cls, draws: Array, n_columns: int, classes: tuple[Any, ...]) -> dict[str, Array]:
        """Return draws of each linear predictor's coefficients, one for each column, under the predictor's name."""
        return {"": draws[:, :n_columns]}


@runtime_checkable
class TakesGroups(Protocol):
    """A family whose rows depend on one linear predictor each."""

    def at_predictors(self, eta: Array, own: Array) -> tuple[Array, Array, Array]:
        """Return the log likelihood at each row of both, and its gradients by both."""

    def working(self, eta: Array, own: Array) -> tuple[Array, Array]:
        """Return each row's first derivative, and minus its second."""

    def first_predictor(self) -> Array:
        """Return a linear predictor to start from."""
