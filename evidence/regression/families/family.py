"""What a regression asks of the family of its response."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import pandas as pd

from evidence._types import Array
from evidence.models.joint import Joint
from evidence.regression.linear_model import Regression
from evidence.regression.prior_interface import Prior
from evidence.regression.scorers.scorer import Scorer
from evidence.tables import columns


class Family(ABC):
    """A response, with its number of trials and its offset if it has them."""

    name: ClassVar[str]
    default_prior: ClassVar[Prior]
    counts: ClassVar[bool] = False  # whether the response is a whole number
    binomial: ClassVar[bool] = False  # whether `success` and `trials` apply
    flat_intercept: ClassVar[bool] = False  # whatever the prior
    improper: ClassVar[tuple[str, ...]] = ()  # the family's own parameters that have an improper prior
    needs_a_coefficient: ClassVar[bool] = True  # for there to be anything to integrate

    def __init__(self, y: Array, trials: Array | None = None, offset: Array | None = None) -> None:
        self.y, self.trials, self.offset = y, trials, offset

    @classmethod
    def values(cls, name: str, column: pd.Series) -> Array:
        """Return a column of numbers as the response, or raise an error that names the row."""
        return (columns.counts if cls.counts else columns.numbers)(name, column, "response")

    @classmethod
    def read(
        cls, name: str, column: pd.Series, success: Any, trials: pd.Series | None
    ) -> tuple[Array, Array | None, str]:
        """Return a table's response, its trials, and how it was coded."""
        return cls.values(name, column), None, ""

    @property
    def identity(self) -> tuple[Any, ...]:
        """What a fingerprint needs besides the response. Checkpoints hold this, so it must not change."""
        return self.name, self.trials, self.offset

    def check(self, prior: Prior) -> None:  # noqa: B027 (most families take any prior)
        """Refuse a prior that the family cannot take."""

    @abstractmethod
    def null_information(self, regression: Regression) -> Array:
        """Return each row's Fisher information in the model with no predictor."""

    @abstractmethod
    def joint(self, regression: Regression) -> Joint:
        """Return the estimators' view of the regression."""

    @abstractmethod
    def scorer(self, regression: Regression) -> Scorer:
        """Return the best scorer of the regression's subsets."""

    @classmethod
    @abstractmethod
    def mean_response(cls, x: Array, offset: Array, draws: Array) -> Array:
        """Return each row's mean response, averaged over draws of the coefficients."""
