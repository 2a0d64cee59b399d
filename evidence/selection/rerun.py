"""A selection again, under other priors on the effects and over the models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evidence.comparison.resources import Resources
from evidence.comparison.sensitivity import Sensitivity, across_scales
from evidence.estimation.budget import Budget
from evidence.regression.linear_model import Regression
from evidence.reporting.progress import bar
from evidence.selection import model_posterior, tabulation, tasks
from evidence.selection.model_priors import Bernoulli, BetaBinomial
from evidence.selection.model_table import METHODS
from evidence.selection.outcome import Selection, matched_or_plain
from evidence.selection.refinement import Refiner
from evidence.selection.space import Space

_Weigh = Callable[[Regression, Space], tuple[pd.DataFrame, list[str]]]  # gives the inclusion table, and its faults


@dataclass(frozen=True, eq=False)
class Rerun:
    """A selection's inputs."""

    regression: Regression
    space: Space
    listed: bool
    budget: Budget
    resources: Resources
    misfit: str

    def __call__(self, own: Selection, scales: Sequence[float] | None) -> Sensitivity:
        """Vary the scale of the effects' prior, and then the prior over models."""
        models, rng = self.space.enumerate() if self.listed else None, own._provenance.stream(1)

        def weigh(regression: Regression, space: Space) -> tuple[pd.DataFrame, list[str]]:
            with tasks.dispatcher(regression, space, self.budget, pool, journal, count) as dispatcher:
                posterior = model_posterior.weigh(space, models, Refiner(dispatcher, rng, rerun=True))
            return tabulation.inclusion_table(space, posterior), tabulation.checks(space, posterior)[0]

        def at(factor: float) -> tuple[pd.DataFrame, Sequence[str]]:
            inclusion, reliable, faults = own.inclusion, own.reliable, list[str]()
            if factor != 1:
                inclusion, faults = weigh(self.regression.rescaled(factor), self.space)
                reliable = not faults and not self.misfit
            credit = matched_or_plain(inclusion, self.space.needs)[own._verdicts.shown.index]
            rows = inclusion.rename(columns={"std_error": "probability_error", "log_bf_error": "std_error"})
            rows = rows[["log_bf", "std_error", "probability", "probability_error"]]
            return rows.assign(reliable=reliable, credit=credit), faults

        with self.resources.again() as (pool, journal), bar(self.resources.progress, "Sensitivity", "models") as count:
            found = across_scales(self.regression.prior_scale, scales, None, at, self.regression.scaled_in_words)
            others, warnings = self._over_models(own, weigh)
        return replace(found, model_priors=others, warnings=(*found.warnings, *warnings))

    def _over_models(self, own: Selection, weigh: _Weigh) -> tuple[pd.DataFrame, list[str]]:
        """Return the inclusion probabilities under each prior over models. A full list of them needs no new fit."""
        parts, warnings = {}, []
        for prior in dict.fromkeys([self.space.prior, Bernoulli(), BetaBinomial()]):
            space, inclusion = replace(self.space, prior=prior), own.inclusion
            if prior != self.space.prior and self.listed:
                held = np.unpackbits(own._membership, axis=1, count=len(inclusion), bitorder="little").view(bool)
                method = own.models["method"].cat.set_categories(METHODS).cat.codes.to_numpy()
                values = own.models["log_z"].to_numpy(), own.models["std_error"].to_numpy(), method
                probability, error = model_posterior.reweighed(space, held, *values)
                inclusion = inclusion.assign(probability=probability, std_error=error)
            elif prior != self.space.prior:
                inclusion, faults = weigh(self.regression, space)
                warnings += [f"Under the {prior._name} prior over models: {fault}" for fault in faults]
            parts[prior._name] = inclusion[["probability", "std_error"]]
        return pd.concat(parts, names=["prior"]).reset_index(), warnings
