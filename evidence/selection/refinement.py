"""Monte Carlo estimates for the models that matter most, and what they teach about Laplace's error in the rest."""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.maps.weights import resample
from evidence.regression.scoring import columns_of
from evidence.selection.model_table import LAPLACE, METHODS, MONTE_CARLO, Correction, Ledger
from evidence.selection.tasks import Crew

_FEW = 64  # so few models are all estimated
_COVERED = 0.999


@dataclass(frozen=True, eq=False)
class Refiner:
    """Has subsets of one regression estimated."""

    crew: Crew
    rng: np.random.Generator
    most_fits: int = 60_000  # Newton fits in an enumeration

    @property
    def allowance(self) -> int:
        """How many of the most probable models are estimated. Heavy-tailed priors need a search for modes."""
        return 200 if self.crew.scorer.regression.coefficient_prior.dof == np.inf else 60

    def refine(self, ledger: Ledger, probability: Array, anchors: Array) -> Correction | None:
        """Estimate the most probable models, a sample of the rest and the `anchors`; then correct all others."""
        order = np.argsort(-probability)[: self.allowance]
        top = order[np.cumsum(probability[order]) - probability[order] < _COVERED]
        rest = np.log(np.maximum(probability, 1e-300))
        rest[top] = -700
        sample = resample(0.7 * rest, self.allowance // 4 + ledger.models.shape[1], self.rng)
        rows = np.arange(len(probability)) if len(probability) <= _FEW else np.unique(np.r_[top, sample, anchors])
        return self.estimate(ledger, rows)

    def estimate(self, ledger: Ledger, rows: Array) -> Correction | None:
        """Replace these rows' values by estimates, and shift the others by the fitted error of Laplace."""
        regression = self.crew.scorer.regression
        tasks = {int(row): columns_of(regression.owner, ledger.models[row]) for row in rows}
        for row in [row for row, columns in tasks.items() if not len(columns) and regression.family is not None]:
            ledger.method[row] = METHODS.index("closed form")  # with no coefficient there is nothing to integrate
            del tasks[row]
        seeds = self.rng.integers(2**63, size=len(tasks)).tolist()
        ledger.estimates.update(zip(tasks, self.crew.estimates(list(tasks.values()), seeds), strict=True))
        # A failed run says less than Laplace did, so its model keeps that value, and its warning.
        usable = [row for row in tasks if ledger.estimates[row].std_error < 1]
        log_z, error = (
            np.array([(ledger.estimates[r].log_z, ledger.estimates[r].std_error) for r in usable]).reshape(-1, 2).T
        )
        teach = (ledger.method[usable] == LAPLACE) & (error < 0.1)
        correction, rough = None, ledger.method <= LAPLACE
        if teach.sum() > 2:
            correction = Correction.fit(ledger.models[usable][teach], (log_z - ledger.log_z[usable])[teach])
            ledger.log_z[rough] += correction(ledger)[rough]
        ledger.error[rough] = np.hypot(ledger.error[rough], correction.scatter if correction else 1.0)
        ledger.log_z[usable], ledger.error[usable], ledger.method[usable] = log_z, error, MONTE_CARLO
        return correction
