"""What was observed in each row, apart from the predictors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from evidence._types import Array


@dataclass(frozen=True, eq=False)
class Response:
    """If there are `classes`, `y` numbers them from zero."""

    y: Array
    trials: Array | None = None
    offset: Array | None = None
    frequency: Array | None = None  # how many times each row was seen
    precision: Array | None = None  # the residual variance over the row's own
    classes: tuple[Any, ...] = ()
    success: str | None = None  # the value of a binary response that is coded as 1

    @property
    def times(self) -> Array:
        """The frequency of each row, even if all are one."""
        return np.ones(len(self.y)) if self.frequency is None else self.frequency

    @property
    def class_counts(self) -> Array:
        """How often each class was seen."""
        return np.bincount(self.y.astype(int), self.times, len(self.classes))
