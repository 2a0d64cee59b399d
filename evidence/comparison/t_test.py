"""The Bayesian t-test of Rouder, Speckman, Sun, Morey and Iverson (2009)."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array, Seed
from evidence.comparison import ranking
from evidence.comparison.effect_size import Hypothesis, Region, Statistic, log_prior
from evidence.comparison.provenance import Provenance
from evidence.comparison.ranking import Comparison
from evidence.comparison.samples import Samples
from evidence.comparison.sensitivity import Sensitivity, across_scales
from evidence.errors import EvidenceError, finite_number, one_of, positive_number
from evidence.estimation.posterior import Posterior
from evidence.estimation.result import Diagnostics, Estimate
from evidence.models.layout import Layout
from evidence.reporting import t_tests
from evidence.reporting.report import Section
from evidence.reporting.view import View
from evidence.storage import fields

_SIDES = {"two-sided": (-math.inf, math.inf), "greater": (0.0, math.inf), "less": (-math.inf, 0.0)}
_DRAWS = 8000
_WIDEST = 1e6  # of an effect size, in standard deviations


def ttest(
    x: Any,
    y: Any = None,
    *,
    paired: bool = False,
    mu: float = 0.0,
    scale: float = math.sqrt(0.5),
    alternative: str = "two-sided",
    null_interval: tuple[float, float] | None = None,
    rng: Seed = None,
) -> "TTest":
    """Weigh an effect against none, for one sample, for pairs, or for two samples with a common variance.

    Parameters
    ----------
    x, y : sequence of float
        Missing values are dropped, and counted; if the samples are paired, so are their partners.
    paired : bool, default False
        Whether to test the differences ``x - y``, taken in order.
    mu : float, default 0
        The mean, or the difference of the means, under the null hypothesis.
    scale : float, default sqrt(1/2)
        That of the Cauchy prior on the effect size, which is the distance from `mu` in standard deviations.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        ``greater`` says that the mean of `x`, less that of `y`, is above `mu`.
    null_interval : (float, float), optional
        Effect sizes that count as none. The prior is cut to them for the null, and to the others for the effect.
    rng : int or numpy.random.Generator, optional
        It only orders the posterior's draws: the evidence is exact.

    Returns
    -------
    TTest
        A `Comparison` of ``"effect"`` and ``"null"``.
    """
    samples, provenance = Samples.of(x, y, bool(paired), finite_number("mu", mu)), Provenance.now(rng)
    test = _Test(samples.statistic, _scale(scale), alternative, null_interval)
    notes = (samples.note, t_tests.prior_note(test.scale, alternative, test.interval))
    results = test.results(samples.log_null, samples.improper, notes, provenance.stream(0))
    return TTest(_results=results, _prior=np.full(2, 0.5), _provenance=provenance, _rerun=_sensitivity, _test=test)


@dataclass(frozen=True)
class _Test:
    statistic: Statistic
    scale: float
    alternative: str
    interval: tuple[float, float] | None

    def __post_init__(self) -> None:
        one_of("alternative", self.alternative, _SIDES)
        if self.interval is not None:
            try:
                low, high = map(float, self.interval)
            except (TypeError, ValueError):
                low = high = math.nan
            if not low + 1e-9 < high or any(_WIDEST < abs(end) < math.inf for end in (low, high)):
                raise EvidenceError(f"null_interval must be two effect sizes, the lower first, not {self.interval!r}.")
            object.__setattr__(self, "interval", (low, high))
        if not self.regions["effect"]:
            raise EvidenceError(
                f"null_interval={self.interval} leaves no effect size for alternative={self.alternative!r}."
            )

    @property
    def regions(self) -> dict[str, Region]:
        least, most = _SIDES[self.alternative]
        if self.interval is None:
            return {"effect": ((least, most),), "null": ()}
        outside = ((least, min(self.interval[0], most)), (max(self.interval[1], least), most))
        return {"effect": tuple((low, high) for low, high in outside if low < high), "null": (self.interval,)}

    def log_bf(self, scale: float) -> tuple[float, float]:
        """Return the log Bayes factor for the effect at a scale of the prior, and its error."""
        effect, null = (Hypothesis.of(self.statistic, scale, region) for region in self.regions.values())
        return effect.log_bf - null.log_bf, math.hypot(effect.error, null.error)

    def densities(self, delta: Array) -> tuple[Array, Array]:
        """Return the effect's prior and posterior."""
        region = self.regions["effect"]
        prior, total = log_prior(delta, self.scale, region), Hypothesis.of(self.statistic, self.scale, region).log_bf
        return np.exp(prior), np.exp(prior + self.statistic.log_ratio(delta) - total)

    def results(
        self, log_null: float, improper: tuple[str, ...], notes: tuple[str, ...], rng: np.random.Generator
    ) -> dict[str, Estimate]:
        found, levels = {}, (rng.permutation(_DRAWS) + 0.5) / _DRAWS
        for name, region in self.regions.items():
            own = Hypothesis.of(self.statistic, self.scale, region)
            log_z, error, calls = log_null + own.log_bf, own.error + 1e-13 * (1 + abs(log_null)), len(own.nodes)
            stages = ((calls, log_z, error),)
            found[name] = Estimate(
                log_z=log_z,
                std_error=error,
                dof=math.inf,
                n_evals=calls,
                method="quadrature" if region else "closed form",
                reliable=True,
                reach=0.0,
                warnings=(),
                notes=notes,
                diagnostics=Diagnostics(
                    ess=math.nan, tail_index=math.nan, map="own", n_modes=1, prior_integral=math.inf, stages=stages
                ),
                _posterior=Posterior(
                    Layout.of_scalars(("effect size",)), own.quantiles(levels)[:, None], np.full(_DRAWS, 1 / _DRAWS)
                ),
                _rows=None,
                _improper=improper,
                _curves={"weights": np.ones((2, 1)), "running": np.array([[calls], [log_z]])},
            )
        return found


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TTest(Comparison):
    """The result of `ttest`: a comparison of ``"effect"`` and ``"null"``. It can try new scales even after `load`."""

    _kind = "t-test"
    _test: _Test

    @property
    def effect_size(self) -> pd.Series:
        """Its ``mean``, ``sd``, ``median`` and 95% interval ``lower`` to ``upper``, given that there is an effect."""
        return self.results["effect"].summary().iloc[0]

    def _view(self) -> View:
        return t_tests.view(self, super()._view())

    def _summary(self) -> list[str]:
        return [*super()._summary(), t_tests.effect_size(self)]

    def _methods(self) -> str:
        return t_tests.methods(self)

    def _sections(self) -> list[Section]:
        return t_tests.sections(self, super()._sections())

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"test": asdict(self._test)}


def from_content(content: dict[str, Any]) -> TTest:
    """Rebuild a saved t-test, or raise a ValueError."""
    plain = ranking.from_content(content)
    fields.require(list(plain.results) == ["effect", "null"], "a t-test", "compare an effect and a null")
    saved = fields.record("test", content.get("test"), ("statistic", "scale", "alternative", "interval"))
    figures = fields.record("statistic", saved["statistic"], ("t", "size", "dof"))
    ranges = {"t": (-1e20, 1e20), "size": (0.5, 1e15), "dof": (1, 1e15)}
    statistic = Statistic(*(fields.number(name, figures[name], within) for name, within in ranges.items()))
    test = _Test(statistic, _scale(saved["scale"]), fields.text("alternative", saved["alternative"]), saved["interval"])
    return TTest(**vars(replace(plain, _rerun=_sensitivity)), _test=test)


def _scale(value: Any) -> float:
    if not 1 / _WIDEST <= (scale := positive_number("scale", value)) <= _WIDEST:
        raise EvidenceError(f"scale is in standard deviations, and must lie between {1 / _WIDEST:g} and {_WIDEST:g}.")
    return scale


def _sensitivity(own: TTest, scales: Sequence[float] | None) -> Sensitivity:
    def at(factor: float) -> tuple[pd.DataFrame, Sequence[str]]:
        log_bf, error = own._test.log_bf(_scale(own._test.scale * factor))
        columns = {"log_bf": [log_bf, 0.0], "std_error": [error, 0.0], "probability": special.expit([log_bf, -log_bf])}
        index = pd.Index(["effect", "null"], name="model")
        return pd.DataFrame(columns, index).assign(probability_error=error / 4, reliable=True), ()

    return across_scales(own._test.scale, scales, "null", at)
