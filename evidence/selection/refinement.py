"""Monte Carlo estimates for the models that matter most, and what they teach about Laplace's error in the rest."""

from dataclasses import dataclass

import numpy as np

from evidence._types import Array
from evidence.numerics.weights import resample
from evidence.regression.scorers.scorer import columns_of
from evidence.selection.model_table import LAPLACE, METHODS, MONTE_CARLO, Correction, ModelTable
from evidence.selection.tasks import Dispatcher

_COVERED = 0.999  # the most probable models are estimated until they hold this much
_ESTIMATES, _ESTIMATES_IF_HEAVY_TAILED = 200, 60  # at most; the latter cost more, since each looks for other modes
_ESTIMATES_IF_COSTLY = 20  # narrow priors spread the probability thinly, so a sample of the models serves as well
_MOST_FITS, _FITS_IN_A_RERUN = 60_000, 4000
_COSTLY_FITS, _MODELS_PER_COSTLY_FIT = 200, 500  # at the least; and one more for so many models
_FLATTENING = 0.7  # the power of the probability by which the other models are sampled
_FAILED, _PRECISE = 1.0, 0.1  # errors of an estimate: worse than Laplace's, and small enough to measure Laplace's


@dataclass(frozen=True, eq=False)
class Refiner:
    """Has subsets of one regression estimated."""

    dispatcher: Dispatcher
    rng: np.random.Generator
    rerun: bool = False  # of a sensitivity analysis: it gives only inclusion probabilities, and there are four

    @property
    def allowance(self) -> int:
        """How many of the most probable models are estimated."""
        scorer = self.dispatcher.scorer
        if scorer.costly:
            return _ESTIMATES_IF_COSTLY // (1 + self.rerun)
        return _ESTIMATES if scorer.regression.coefficient_prior.is_normal else _ESTIMATES_IF_HEAVY_TAILED

    def most_fits(self, n_models: int) -> int:
        """Return how many Newton fits an enumeration may make."""
        most = _FITS_IN_A_RERUN if self.rerun else _MOST_FITS
        costly = _COSTLY_FITS + n_models // _MODELS_PER_COSTLY_FIT // (1 + self.rerun)
        return min(most, costly) if self.dispatcher.scorer.costly else most

    def refine(self, table: ModelTable, probability: Array, anchors: Array) -> Correction | None:
        """Estimate the most probable models, a sample of the rest and the `anchors`; then correct all others."""
        order = np.argsort(-probability)[: self.allowance]
        top = order[np.cumsum(probability[order]) - probability[order] < _COVERED]
        rest = np.log(np.maximum(probability, 1e-300))
        rest[top] = -700
        sample = resample(_FLATTENING * rest, self.allowance // 4 + table.models.shape[1], self.rng)
        rows = (
            np.arange(len(probability))
            if len(probability) <= self.dispatcher.scorer.few
            else np.unique(np.r_[top, sample, anchors])
        )
        return self.estimate(table, rows)

    def estimate(self, table: ModelTable, rows: Array) -> Correction | None:
        """Replace these rows' values by estimates, and shift the others by the fitted error of Laplace."""
        regression = self.dispatcher.scorer.regression
        tasks = {int(row): columns_of(regression.owner, table.models[row]) for row in rows}
        for row in [
            row
            for row, columns in tasks.items()
            if not len(columns) and regression.family.needs_a_coefficient and not regression.groups
        ]:
            table.method[row] = METHODS.index("closed form")  # with no coefficient there is nothing to integrate
            del tasks[row]
        seeds = self.rng.integers(2**63, size=len(tasks)).tolist()
        table.estimates.update(zip(tasks, self.dispatcher.estimates(list(tasks.values()), seeds), strict=True))
        # A failed run says less than Laplace did, so its model keeps that value, and its warning.
        usable = [row for row in tasks if table.estimates[row].std_error < _FAILED]
        log_z, error = (
            np.array([(table.estimates[r].log_z, table.estimates[r].std_error) for r in usable]).reshape(-1, 2).T
        )
        teach = (table.method[usable] == LAPLACE) & (error < _PRECISE)
        if regression.learns_scale:  # with few slopes the scale is another, and so is Laplace's error
            sizes = table.models[usable].sum(axis=1)
            teach &= sizes >= np.median(sizes if len(sizes) else [0]) / 2
        correction, rough = None, table.method <= LAPLACE
        if teach.sum() > 2:
            # Among few estimates, just one may lack a term. The usual ridge would count that term's share as noise.
            light = self.dispatcher.scorer.costly and teach.sum() > 1.5 * table.models.shape[1] + 2
            gap = (log_z - table.log_z[usable])[teach]
            correction = Correction.fit(table.models[usable][teach], gap, ridge=0.002 if light else 0.05)
            table.log_z[rough] += correction(table)[rough]
        table.error[rough] = np.hypot(table.error[rough], correction.scatter if correction else _FAILED)
        table.log_z[usable], table.error[usable], table.method[usable] = log_z, error, MONTE_CARLO
        return correction
