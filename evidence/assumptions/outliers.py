"""Rows that a normal residual cannot explain, and whether the answer hangs on them."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.assumptions.linear_fit import LinearFit

_CHANCE = 0.002  # that some row of a sound table lies so far out
_SUSPECT, _MOST_SHARE, _ROUNDS = 3.0, 0.2, 4  # robust sds; of the rows
_INFLATED = 1.5  # the factor on the residual sd that misstates every interval, whatever the verdict
_MAD, _MANY_ROWS = 1.4826, 20_000


@dataclass(frozen=True, eq=False)
class Outliers:
    """Their positions, the furthest first; how many sds that one is out; and the fit without them."""

    rows: Array
    furthest: float
    rest: LinearFit

    def matter(self, fit: LinearFit) -> bool:
        """Whether they move a verdict, or the size of every interval."""
        return fit.sd > _INFLATED * self.rest.sd or fit.verdicts_move(self.rest.statistics(self.rest.covariance))


def gross_outliers(fit: LinearFit) -> Outliers | None:
    """Set the suspects aside together, so that none masks another, and then judge each by the fit of the rest."""
    n, rest = len(fit.y), fit
    if n > _MANY_ROWS and not 2 * n * special.ndtr(-np.nanmax(np.abs(fit.levelled)) / fit.sd) < 10 * _CHANCE:
        return None  # so many rows are not masked by a few, and a second fit would be dear
    aside = np.zeros(n, bool)
    for _ in range(_ROUNDS):
        distance = _distances(fit, rest)
        spread = _MAD * np.median(distance[distance > 0]) if distance.any() else 0.0
        # On a scale of few steps most residuals may tie near zero. The furthest row is always tried.
        suspects = (distance > _SUSPECT * max(spread, rest.sd / 10)) | (distance == distance.max())
        if suspects.mean() > _MOST_SHARE:
            suspects[np.argsort(-distance)[max(1, int(_MOST_SHARE * n)) :]] = False
        if np.array_equal(suspects, aside) or not (trial := fit.reweighted(fit.weight * ~suspects)).usable:
            break
        aside, rest = suspects, trial
    while aside.any():
        far = _distances(fit, rest) / rest.sd
        confirmed = aside & (2 * n * special.stdtr(rest.dof, -far) < _CHANCE)
        if np.array_equal(confirmed, aside):
            rows = np.flatnonzero(aside)
            return Outliers(rows[np.argsort(-far[rows])], float(far[rows].max()), rest)
        aside, rest = confirmed, fit.reweighted(fit.weight * ~confirmed)
    return None


def _distances(fit: LinearFit, rest: LinearFit) -> Array:
    """Return each residual's size, scaled so that all have one variance whether the row was fitted or predicted."""
    predicted = rest.residuals / np.sqrt(1 / fit.weight + rest.uncertainty)
    return np.abs(np.where(rest.weight > 0, np.nan_to_num(rest.levelled), predicted))
