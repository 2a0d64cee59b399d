"""The Bayesian t-test of Rouder, Speckman, Sun, Morey and Iverson (2009)."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array, Seed
from evidence.classical.effect_size import Hypothesis, Region, Statistic, log_prior
from evidence.classical.exact import exact_estimate, shuffled_levels
from evidence.classical.samples import Samples
from evidence.classical.unequal_variances import WelchStatistic
from evidence.comparison import ranking
from evidence.comparison.ranking import Comparison
from evidence.comparison.scale_conflict import weakens
from evidence.comparison.sensitivity import Sensitivity, across_scales
from evidence.errors import EvidenceError, finite_number, one_of, positive_number
from evidence.estimation.result import Estimate
from evidence.reporting import doubts, effect_figures, findings, report, strength, text
from evidence.reporting.report import Section
from evidence.reporting.sections import diagnostics_section
from evidence.reporting.view import Table
from evidence.storage import fields
from evidence.storage.provenance import Provenance

_SIDES = {"two-sided": (-math.inf, math.inf), "greater": (0.0, math.inf), "less": (-math.inf, 0.0)}
_USUAL_SCALES = {"wide": 1.0, "ultrawide": 2**0.5}
_RANGES = {  # of a saved statistic
    **{"t": (-1e20, 1e20), "size": (0.5, 1e15), "dof": (1, 1e15), "difference": (-1e14, 1e14)},
    **dict.fromkeys(("first", "second"), (2, 1e10)),
    **dict.fromkeys(("first_sd", "second_sd"), (1e-14, 1e6)),
}
_WIDEST = 1e6  # of an effect size, in standard deviations


def ttest(
    x: Any,
    y: Any = None,
    *,
    paired: bool = False,
    equal_var: bool = True,
    mu: float = 0.0,
    scale: float = math.sqrt(0.5),
    alternative: str = "two-sided",
    null_interval: tuple[float, float] | None = None,
    rng: Seed = None,
) -> "TTest":
    """Weigh an effect against none, for one sample, for pairs, or for two samples.

    Parameters
    ----------
    x, y : sequence of float
        Missing values are dropped, and counted; if the samples are paired, so are their partners.
    paired : bool, default False
        Whether to test the differences ``x - y``, taken in order.
    equal_var : bool, default True
        If not, each of two samples has its own variance, with p(variance) = 1 / variance. The effect size is then the
        difference over the root of the mean of the two.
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
    samples = Samples.of(x, y, bool(paired), finite_number("mu", mu), bool(equal_var))
    (statistic, log_null), provenance = samples.statistic(), Provenance.now(rng)
    test = _Test(statistic, _scale(scale), alternative, null_interval)
    notes = (samples.note(statistic.t, statistic.dof), test.note)
    return TTest(
        _results=test.results(log_null, samples.improper, notes, provenance.stream(0)),
        _prior=np.full(2, 0.5),
        _provenance=provenance,
        _rerun=_sensitivity,
        _conflict=test.conflict(),
        _doubts=tuple(samples.doubts()),
        _sample=samples.described(),
        _test=test,
        _direction=samples.direction(),
    )


@dataclass(frozen=True)
class _Test:
    statistic: Statistic | WelchStatistic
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

    @property
    def note(self) -> str:
        """State both hypotheses."""
        side = {"two-sided": "", "greater": ", above zero", "less": ", below zero"}[self.alternative]
        null = (
            "it is zero"
            if self.interval is None
            else f"it is cut to ({self.interval[0]:g}, {self.interval[1]:g}), and otherwise to the rest"
        )
        return (
            f"Prior: Cauchy(scale={self.scale:.3g}) on the effect size{side}; under the null {null}; "
            "p(variance) = 1 / variance."
        )

    @property
    def sign(self) -> str:
        """What stands for the effect in the names of the Bayes factors, as in JASP."""
        return {"two-sided": "1", "greater": "+", "less": "\N{MINUS SIGN}"}[self.alternative]

    @property
    def restriction(self) -> str:
        """Say how the hypotheses differ from the usual ones, if they do."""
        parts = []
        if self.alternative != "two-sided":
            side = "above" if self.alternative == "greater" else "below"
            parts.append(f"The test is one-sided, for an effect size {side} zero.")
        if self.interval is not None:
            parts.append(f"Effect sizes from {self.interval[0]:g} to {self.interval[1]:g} count as none.")
        return " ".join(parts)

    @property
    def prose(self) -> str:
        """State the priors in a sentence of a paper."""
        side = {"two-sided": "", "greater": ", cut to positive values", "less": ", cut to negative values"}
        null = "the null hypothesis fixed it at zero"
        if self.interval is not None:
            low, high = self.interval
            null = f"the null hypothesis held its values from {low:g} to {high:g}, and the alternative the others"
        return (
            f"The standardised effect size had a Cauchy prior with scale {self.scale:.3g}{side[self.alternative]}; "
            f"{null}. Variances had Jeffreys's prior, and the Bayes factor was found by numerical integration."
        )

    def free_size(self) -> list[float]:
        """Return the effect size's median and 95% interval under the whole Cauchy prior."""
        free = Hypothesis.of(self.statistic, self.scale, (_SIDES["two-sided"],))
        return free.quantiles(np.array([0.5, 0.025, 0.975])).tolist()

    def conflict(self) -> str:
        """Say if the evidence for the null comes from a prior that expects huge effects."""
        if self.scale <= max(_USUAL_SCALES.values()) + 0.01:
            return ""
        own, usual = (self.log_bf(scale)[0] for scale in (self.scale, math.sqrt(0.5)))
        return doubts.wide_prior("an effect", usual, "The default scale is 0.707.") if weakens(own, usual - own) else ""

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
        found, levels = {}, shuffled_levels(rng)
        for name, region in self.regions.items():
            own = Hypothesis.of(self.statistic, self.scale, region)
            log_z, error = log_null + own.log_bf, own.error + 1e-13 * (1 + abs(log_null))
            draws = {"effect size": own.quantiles(levels)}
            found[name] = exact_estimate(log_z, error, draws, n_nodes=len(own.nodes), improper=improper, notes=notes)
        return found


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TTest(Comparison):
    """The result of `ttest`: a comparison of ``"effect"`` and ``"null"``. It can try new scales even after `load`."""

    _kind = "t-test"
    _test: _Test
    _direction: str = ""  # which way the data point, in their own units

    @property
    def effect_size(self) -> pd.Series:
        """Its ``mean``, ``sd``, ``median`` and 95% interval ``lower`` to ``upper``, given that there is an effect."""
        return self.results["effect"].summary().iloc[0]

    def _finding(self) -> tuple[str, ...]:
        test, size = self._test, self.effect_size
        found = _in_words(size["median"], size["lower"], size["upper"], size["sd"])
        details = [f"{self._direction} If there is an effect, its size is {found}.".strip()]
        if test.restriction:
            middle, lower, upper = test.free_size()
            found = _in_words(middle, lower, upper, (upper - lower) / 4)
            opposite = {"greater": upper < 0, "less": lower > 0}.get(test.alternative, False)
            details = [f"{self._direction} With any value allowed, the effect size is {found}.".strip()]
            if opposite:
                details.append(
                    "So the data point the other way. They speak against this effect, not for the absence of any."
                )
        lead = f"{test.restriction} {self.bayes_factor('effect', 'null')._view().finding}".strip()
        return findings.paragraphs(lead, self._doubts, details, [self._conflict, self._sample.dropped])

    def _methods(self) -> list[str]:
        return [*(self._sample.methods or ["We used the Bayesian t-test of Rouder et al. (2009)."]), self._test.prose]

    def _sections(self) -> list[Section]:
        """Lay the Bayes factor out as JASP does, with its plots."""
        factor, size, sign = self.bayes_factor("effect", "null"), self.effect_size, self._test.sign
        row = [strength.factor(side * factor.log_bf, factor.std_error) for side in (1, -1)]
        row += [f"{factor.log_bf:z.3f}", f"{strength.strength(factor.log_bf)}, for {self._best}"]
        caption = f"BF{sign}0 is the Bayes factor for the effect, and BF0{sign} that for the null:"
        table = Table(caption, (f"BF{sign}0", f"BF0{sign}", f"natural log of BF{sign}0", "evidence"), [row], None, (3,))
        sizes = [["if there is an effect", *text.alike(size[["median", "lower", "upper"]].tolist(), size["sd"])]]
        if self._test.restriction:
            free = self._test.free_size()
            sizes[0][0] = "cut to the values that the tested effect allows"
            sizes.insert(0, ["with any value allowed", *text.alike(free, (free[2] - free[1]) / 4)])
        plots = (
            (
                "The prior and the posterior of the effect size, if the tested effect is true.",
                effect_figures.prior_posterior,
                self._densities(),
            ),
            ("The Bayes factor against the prior's width.", effect_figures.robustness, self._robustness()),
        )
        images = [report.image(description, plot, data, rows=15, captioned=True) for description, plot, data in plots]
        tables = [
            table,
            Table("The effect size, in standard deviations:", ("", "median", "2.5%", "97.5%"), sizes, None),
        ]
        return [Section("Result", (), tables, images), diagnostics_section({})]

    def _densities(self) -> effect_figures.Densities:
        test, size = self._test, self.effect_size
        low = min(-2 * test.scale, size["lower"] - 2 * size["sd"])
        high = max(2 * test.scale, size["upper"] + 2 * size["sd"])
        near_the_peak = size["median"] + size["sd"] * np.linspace(-4, 4, 200)
        grid = np.unique(np.r_[np.linspace(low, high, 600), near_the_peak].clip(low, high))
        prior, posterior = test.densities(grid)
        return effect_figures.Densities(
            grid=grid,
            prior=prior,
            posterior=posterior,
            interval=(size["lower"], size["upper"]),
            at_zero=np.ravel(test.densities(np.zeros(1))),
            null_interval=test.interval,
            median=size["median"],
            log_bf=self.bayes_factor("effect", "null").log_bf,
            sign=test.sign,
        )

    def _robustness(self) -> effect_figures.Robustness:
        test, named = self._test, {"as analysed": self._test.scale, **_USUAL_SCALES}
        scales = max(1.5, 1.2 * test.scale) * np.linspace(0.05, 1, 30) ** 2
        return effect_figures.Robustness(
            scales=scales,
            log_bf=np.array([test.log_bf(scale)[0] for scale in scales]),
            marked={name: (scale, test.log_bf(scale)[0]) for name, scale in named.items()},
            sign=test.sign,
        )

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"test": asdict(self._test), "direction": self._direction}


def from_content(content: dict[str, Any]) -> TTest:
    """Rebuild a saved t-test, or raise a ValueError."""
    plain = ranking.from_content(content)
    fields.require(list(plain.results) == ["effect", "null"], "a t-test", "compare an effect and a null")
    saved = fields.record("test", content.get("test"), ("statistic", "scale", "alternative", "interval"))
    kind = Statistic if "t" in fields.record("statistic", saved["statistic"]) else WelchStatistic
    figures = fields.record("statistic", saved["statistic"], kind.__dataclass_fields__)
    statistic = kind(*(fields.number(name, figures[name], _RANGES[name]) for name in kind.__dataclass_fields__))
    test = _Test(statistic, _scale(saved["scale"]), fields.text("alternative", saved["alternative"]), saved["interval"])
    direction = fields.text("direction", content.get("direction", ""))
    return TTest(**vars(replace(plain, _rerun=_sensitivity)), _test=test, _direction=direction)


def _in_words(middle: float, lower: float, upper: float, sd: float) -> str:
    shown = text.alike([middle, lower, upper], sd)
    return f"{shown[0]} standard deviations (95% interval {shown[1]} to {shown[2]})"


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
