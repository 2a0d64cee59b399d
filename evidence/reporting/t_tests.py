"""How a t-test is shown, with JASP's two plots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from evidence.reporting import figures, report, text
from evidence.reporting.report import Section
from evidence.reporting.view import View

if TYPE_CHECKING:
    from evidence.comparison.t_test import TTest

_USUAL_SCALES = {"wide": 1.0, "ultrawide": 2**0.5}


def data_note(
    counts: Sequence[int], paired: bool, dropped: int, difference: float, mu: float, t: float, dof: int
) -> str:
    """Say what was tested, with the classical result."""
    kind = "Two samples with a common variance" if len(counts) > 1 else "Paired samples" if paired else "One sample"
    sizes = " and ".join(f"{count:,}" for count in counts) + (" pairs" if paired else " values")
    lost = f", {dropped} dropped as missing" * bool(dropped)
    what = "mean difference" if paired else "difference of the means" if len(counts) > 1 else "mean"
    p = text.p_value(2 * float(special.stdtr(dof, -abs(t))))
    return (
        f"{kind}: {sizes}{lost}. The {what} is {difference:.4g}, against {mu:g}; t({dof}) = {t:.2f}, two-sided "
        f"p {p if p.startswith('<') else '= ' + p}."
    )


def prior_note(scale: float, alternative: str, interval: tuple[float, float] | None) -> str:
    """State both hypotheses."""
    side = {"two-sided": "", "greater": ", above zero", "less": ", below zero"}[alternative]
    null = (
        "it is zero"
        if interval is None
        else f"it is cut to ({interval[0]:g}, {interval[1]:g}), and otherwise to the rest"
    )
    return (
        f"Prior: Cauchy(scale={scale:.3g}) on the effect size{side}; under the null {null}; p(variance) = 1 / variance."
    )


def effect_size(result: "TTest") -> str:
    """State the effect size."""
    size = result.effect_size
    middle, lower, upper = text.alike(size[["median", "lower", "upper"]].tolist(), size["sd"])
    return f"If there is an effect, its size is {middle} standard deviations (95% interval {lower} to {upper})."


def view(result: "TTest", plain: View) -> View:
    """Add the effect size to a comparison's finding."""
    return replace(plain, finding=f"{plain.finding} {effect_size(result)}")


def methods(result: "TTest") -> str:
    """Say what was tested."""
    return " ".join(["We used the Bayesian t-test of Rouder et al. (2009), by numerical integration.", *result.notes])


def sections(result: "TTest", plain: list[Section]) -> list[Section]:
    """Put JASP's plots in place of the models' probabilities."""
    images = [
        report.image("The prior and the posterior of the effect size", prior_posterior, result, 10),
        report.image("The Bayes factor against the prior's width", robustness, result, 10),
    ]
    return [replace(plain[0], heading="Result", images=images), *plain[1:]]


def prior_posterior(result: Any, *, ax: Any = None) -> Any:
    """Draw the prior and the posterior of a t-test's effect size. Their ratio at zero is the Bayes factor.

    Parameters
    ----------
    result : TTest
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    test, size, ax = (
        figures.part_of(result, "_test", "the result of ttest()"),
        result.effect_size,
        figures.axes_for(ax, 10),
    )
    low, high = (
        min(-2 * test.scale, size["lower"] - 2 * size["sd"]),
        max(2 * test.scale, size["upper"] + 2 * size["sd"]),
    )
    delta = np.unique(
        np.r_[np.linspace(low, high, 600), size["median"] + size["sd"] * np.linspace(-4, 4, 200)].clip(low, high)
    )
    prior, posterior = test.densities(delta)
    ax.plot(delta, prior, "--", color=figures.GREY, label="prior")
    ax.plot(delta, posterior, color=figures.BLUE, label="posterior")
    ax.fill_between(
        delta,
        posterior,
        where=(size["lower"] <= delta) & (delta <= size["upper"]),
        color=figures.BLUE,
        alpha=0.2,
        label="95% interval",
    )
    if test.interval is None:
        ax.plot([0, 0], np.ravel(test.densities(np.zeros(1))), "o", color="black", markersize=4, label="at zero")
    else:
        ax.axvspan(*np.clip(test.interval, low, high), color=figures.GREY, alpha=0.2, label="null")
    ax.set(xlabel="effect size, in standard deviations", ylabel="density", ylim=(0, None))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=9)
    return ax


def robustness(result: Any, *, ax: Any = None) -> Any:
    """Draw a t-test's Bayes factor against the width of the prior.

    Parameters
    ----------
    result : TTest
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes
    """
    test, ax = figures.part_of(result, "_test", "the result of ttest()"), figures.axes_for(ax, 10)
    scales = max(1.5, 1.2 * test.scale) * np.linspace(0.05, 1, 30) ** 2
    ax.plot(scales, [test.log_bf(scale)[0] for scale in scales], color=figures.BLUE)
    for (name, scale), marker in zip({"as analysed": test.scale, **_USUAL_SCALES}.items(), "osD", strict=True):
        ax.plot(
            scale,
            test.log_bf(scale)[0],
            marker,
            color="black",
            fillstyle="full" if marker == "o" else "none",
            label=name,
        )
    low, high = ax.get_ylim()
    for level in (level for level in (-5, -3, -1, 0, 1, 3, 5) if low < level < high):
        ax.axhline(level, color=figures.GREY, linewidth=0.6, linestyle=":" if level else "-")
    ax.set(xlabel="scale of the Cauchy prior", ylabel="natural log Bayes factor\nfor the effect", xlim=(0, None))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)
    return ax
