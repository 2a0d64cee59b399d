"""The samples of a t-test, checked and boiled down."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.comparison.effect_size import Statistic
from evidence.errors import EvidenceError
from evidence.reporting import t_tests

_ROUNDING = 1e-13  # of the values' size


@dataclass(frozen=True)
class Samples:
    """The statistic, the log evidence of no effect, the parameters with improper priors, and a note on the data."""

    statistic: Statistic
    log_null: float
    improper: tuple[str, ...]
    note: str

    @classmethod
    def of(cls, x: Any, y: Any, paired: bool, mu: float) -> "Samples":
        """Check a user's samples."""
        if paired and y is None:
            raise EvidenceError("paired=True needs two samples.")
        samples = [_numbers("x", x), *([] if y is None else [_numbers("y", y)])]
        size = max(np.abs(sample[~np.isnan(sample)]).max(initial=0) for sample in samples)
        if paired:
            if len(samples[0]) != len(samples[1]):
                raise EvidenceError(
                    f"Paired samples must have the same length, but have {len(samples[0])} and {len(samples[1])}."
                )
            samples = [samples[0] - samples[1]]
        dropped = sum(int(np.isnan(sample).sum()) for sample in samples)
        samples = [sample[~np.isnan(sample)] for sample in samples]
        counts = [len(sample) for sample in samples]
        if not min(counts) or (dof := sum(counts) - len(counts)) < 1:
            raise EvidenceError(f"There are too few values to measure a variance: {' and '.join(map(str, counts))}.")
        unit = max(size, 1e-300)  # squares of very large or small units would leave the floats
        sd = unit * math.sqrt(sum(np.sum(((sample - sample.mean()) / unit) ** 2) for sample in samples) / dof)
        if not sd > _ROUNDING * max(size, abs(mu)):
            what = "differences" if paired else "values of each sample" if y is not None else "values"
            raise EvidenceError(f"The {what} are all the same, so there is no variance and no effect size.")
        difference, effective = (
            float(samples[0].mean() - sum(s.mean() for s in samples[1:])),
            1 / sum(1 / n for n in counts),
        )
        t, free = (difference - mu) / sd * math.sqrt(effective), dof + 1
        log_null = math.lgamma(free / 2) - free * (math.log(sd) + math.log(math.pi * (dof + t**2)) / 2)
        log_null -= (len(counts) - 1) * math.log(sum(counts)) / 2
        note = t_tests.data_note(counts, paired, dropped, difference, mu, t, dof)
        return cls(
            Statistic(t, effective, float(dof)), log_null, ("intercept",) * (len(counts) - 1) + ("variance",), note
        )


def _numbers(name: str, values: Any) -> Array:
    try:
        if np.ndim(values) != 1:
            raise ValueError(f"it has {np.ndim(values)} axes")
        column = pd.Series(values).reset_index(drop=True)
        if column.dtype.kind in "mMc":
            raise ValueError(f"it holds {column.dtype} values")
        found = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise EvidenceError(f"{name} must be one column of numbers: {str(error).rstrip('.')}.") from error
    for row in np.flatnonzero(np.isinf(found)):
        raise EvidenceError(f"{name} is {found[row]} at position {row}. Correct or drop that value.")
    return found
