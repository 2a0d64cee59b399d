"""What the families of successes and failures share, whatever their link."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.regression.families.link import LinkFamily
from evidence.reporting import regression_messages as say
from evidence.tables import columns


class Binomial(LinkFamily):
    """One trial a row, unless `trials` is given."""

    counts = binomial = True

    @classmethod
    def read(
        cls, name: str, column: pd.Series, success: Any, trials: pd.Series | None
    ) -> tuple[Array, Array | None, str]:
        """Return a table's response, its trials, and how it was coded."""
        if trials is None:
            y, level = columns.binary(name, column, success)
            return y, None, say.success_is(level)
        if success is not None:
            raise EvidenceError("With trials, the response counts the successes, so success does not apply.")
        y, total = cls.values(name, column), columns.counts(str(trials.name), trials, "trials column")
        for row in np.flatnonzero(y > total):
            raise EvidenceError(
                f"{name!r} is {y[row]:g} in row {column.index[row]}, more than {trials.name!r}, {total[row]:g}."
            )
        return y, total, say.out_of(trials.name)

    @cached_property
    def constant(self) -> float:
        """The part of the log likelihood that no coefficient changes."""
        if self.trials is None:
            return 0.0
        return float(-np.sum(special.betaln(self.y + 1, self.trials - self.y + 1) + np.log1p(self.trials)))

    def failures(self, rows: slice) -> Array:
        """Return the number of failures in these rows."""
        return (1.0 if self.trials is None else self.trials[rows]) - self.y[rows]

    @cached_property
    def sign(self) -> Array:
        """For single trials: 1 at a success, and -1 at a failure."""
        return (2 * self.y - 1).astype(np.int8)
