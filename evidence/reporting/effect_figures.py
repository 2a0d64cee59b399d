"""JASP's two plots of a test of one effect."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.reporting import strength, text
from evidence.reporting.figures import BLUE, GREY, axes_for

_HEADROOM = 1.4  # the height of the axes over that of the curves, for the figures above them


@dataclass(frozen=True, eq=False, kw_only=True)
class Densities:
    """The prior and the posterior of an effect, on a grid."""

    grid: Array
    prior: Array
    posterior: Array
    interval: tuple[float, float]  # it holds 95% of the posterior
    at_zero: Array  # the prior and the posterior there
    null_interval: tuple[float, float] | None  # None if the null is the point zero
    median: float
    log_bf: float
    sign: str  # stands for the effect in the names of the Bayes factors


@dataclass(frozen=True, eq=False, kw_only=True)
class Robustness:
    """The log Bayes factor at many scales of the prior."""

    scales: Array
    log_bf: Array
    marked: Mapping[str, tuple[float, float]]  # three named scales with their log Bayes factors, the analysis's first
    sign: str


def prior_posterior(curves: Densities, *, ax: Any = None) -> Any:
    """Draw the prior and the posterior of an effect size."""
    ax, grid, (lower, upper) = axes_for(ax, 15), curves.grid, curves.interval
    ax.plot(grid, curves.prior, "--", color=GREY, label="prior")
    ax.plot(grid, curves.posterior, color=BLUE, label="posterior")
    inside = (lower <= grid) & (grid <= upper)
    ax.fill_between(grid, curves.posterior, where=inside, color=BLUE, alpha=0.2, label="95% interval")
    if curves.null_interval is None:
        ax.plot([0, 0], curves.at_zero, "o", color="black", markersize=4, label="at zero")
    else:
        ax.axvspan(
            *np.clip(curves.null_interval, grid[0], grid[-1]), ymax=1 / _HEADROOM, color=GREY, alpha=0.2, label="null"
        )
    top = 1.12 * max(curves.posterior.max(), curves.prior.max())
    ax.hlines(top, lower, upper, color="black", linewidth=1)
    ax.vlines([lower, upper], 0.98 * top, 1.02 * top, color="black", linewidth=1)
    ax.set(xlabel="effect size, in standard deviations", ylabel="density", ylim=(0, _HEADROOM * top))
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= top])
    ax.spines["left"].set_bounds(0, top)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, frameon=False, fontsize=9)
    sign, (median, low, high) = curves.sign, text.alike([curves.median, lower, upper], (upper - lower) / 4)
    factors = [strength.factor(side * curves.log_bf, 0) for side in (1, -1)]
    above = {"transform": ax.transAxes, "va": "center", "fontsize": 10}
    ax.text(0, 0.89, f"BF{sign}0 = {factors[0]}\nBF0{sign} = {factors[1]}", **above)
    ax.text(1, 0.89, f"median {median}\n95% interval [{low}, {high}]", ha="right", **above)
    wheel, share = ax.inset_axes((0.3, 0.77, 0.12, 0.24)), float(special.expit(curves.log_bf))
    edge = {"edgecolor": "black", "linewidth": 0.6}
    wheel.pie([share, 1 - share], colors=[BLUE, "white"], startangle=90 - 180 * share, wedgeprops=edge)
    for height, name in ((0.7, f"data | H{sign}"), (0.3, "data | H0")):
        wheel.text(
            1, height, name, transform=wheel.transAxes, va="center", fontsize=8, color=BLUE if height > 0.5 else "black"
        )
    return ax


def robustness(curve: Robustness, *, ax: Any = None) -> Any:
    """Draw the Bayes factor against the width of the prior, over the bands of the evidence's strength."""
    ax, name, peak = axes_for(ax, 15), f"BF{curve.sign}0", int(np.argmax(curve.log_bf))
    ax.plot(curve.scales, curve.log_bf, color=BLUE)
    marked = {
        **curve.marked,
        "greatest": max((curve.scales[peak], curve.log_bf[peak]), *curve.marked.values(), key=lambda point: point[1]),
    }
    for (which, (scale, log_bf)), marker in zip(marked.items(), "osD^", strict=True):
        words = f"{which} ({scale:.3g}): {name} = {strength.factor(log_bf, 0)}"
        ax.plot(scale, log_bf, marker, color="black", fillstyle="full" if marker == "o" else "none", label=words)
    low, high = min(ax.get_ylim()[0], -1.0), max(ax.get_ylim()[1], 1.0)
    edges = [low, *(level for level in (-5, -3, -1, 1, 3, 5) if low < level < high), high]
    for bottom, top in itertools.pairwise(edges):
        ax.axhline(top, color=GREY, linewidth=0.6 * (top < high), linestyle=":")
        if top - bottom > (high - low) / 16:
            middle = (bottom + top) / 2
            ax.text(1.02, middle, strength.verdict(middle), transform=ax.get_yaxis_transform(), va="center", fontsize=8)
    ticks = _round_factors(low, high)
    ax.set_yticks(ticks, [strength.factor(tick, 1) for tick in ticks])
    ax.set(xlabel="scale of the Cauchy prior", ylabel=f"{name}, for the effect", xlim=(0, None), ylim=(low, high))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
    return ax


def _round_factors(low: float, high: float) -> Array:
    """Return the logs of a few round Bayes factors between two log ones."""
    step = math.ceil((high - low) / math.log(10) / 7)
    ticks = math.log(10) * step * np.arange(math.floor(low / math.log(10) / step), high / math.log(10) / step + 1)
    if high - low < 8:
        ticks = np.sort(np.r_[ticks, ticks + math.log(3)])
    return ticks[(low <= ticks) & (ticks <= high)]
