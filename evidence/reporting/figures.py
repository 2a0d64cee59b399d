"""Plots of tables and arrays. Each takes ``ax=`` and returns the axes; the colours are Okabe and Ito's."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from evidence._printable import printable
from evidence._types import Array
from evidence.errors import EvidenceError, whole_number
from evidence.reporting import strength
from evidence.reporting.account import Account
from evidence.reporting.selection_messages import model_names
from evidence.reporting.text import share
from evidence.reporting.view import Run

BLUE, _ORANGE, GREY = "#0072B2", "#D55E00", "#888888"
COLOURS = (BLUE, _ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
MARKERS = "os^vDPX*"
_BEYOND_DOUBT = 8.0  # a log Bayes factor
_LINE, _MOST_LINES = 30, 12  # characters of a label's line; a name that is longer still is cut


def size_for(rows: int) -> tuple[float, float]:
    """Return a figure's size in inches, with room for `rows` labels."""
    return 6.0, 1.3 + 0.2 * max(rows, 4)


def make_room(figure: Any) -> None:
    """Make a figure of our own tall enough for labels of several lines."""
    (ax, *_), (width, height) = figure.axes, figure.get_size_inches()
    lines = np.array([tick.get_text().count("\n") + 1 for tick in ax.get_yticklabels()])
    needed = (lines[1:] + lines[:-1]).max(initial=2) / 2 * len(lines)
    if needed > len(lines):
        height = max(height, size_for(int(needed))[1])
    figure.set_size_inches(width, min(height, 200))


def models(table: pd.DataFrame, *, top: int = 10, ax: Any = None) -> Any:
    """Draw the posterior probabilities of the most probable models."""
    table = table.head(whole_number("top", top, minimum=1))
    names = model_names(list(table["terms"])) if "terms" in table else list(table.index)
    if "terms" in table and len(names[0]) > 2 * _LINE:  # a table has room for it
        names[0] = f"the first, with {len(table['terms'].iloc[0])} terms"
    ax = _rows(ax, names)
    bars = ax.barh(range(len(table)), table["probability"], color=np.where(table["reliable"], BLUE, GREY))
    flags = np.where(table["reliable"], "", " (not reliable)" if "terms" not in table else " (rough)")
    ax.bar_label(
        bars, [share(p) + flag for p, flag in zip(table["probability"], flags, strict=True)], padding=3, fontsize=8
    )
    ax.set(xlabel="posterior probability", xlim=(0, 1.6 * table["probability"].max()))
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(1.001, ax.get_xlim()[1])])
    return ax


def inclusion(terms: pd.DataFrame, *, ax: Any = None) -> Any:
    """Draw each term's posterior inclusion probability against its prior one."""
    table = terms.sort_values("probability", ascending=False, kind="stable")
    ax = _rows(ax, table.index)
    ax.barh(range(len(table)), table["probability"], xerr=2 * table["std_error"], color=BLUE, label="posterior")
    ax.plot(table["prior"], range(len(table)), "|", color=_ORANGE, markersize=11, markeredgewidth=2, label="prior")
    ax.set(xlabel="inclusion probability", xlim=(0, 1.01))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return ax


def model_map(models: pd.DataFrame, inclusion: pd.DataFrame, *, top: int = 20, ax: Any = None) -> Any:
    """Draw which terms the most probable models hold. A column's width is its model's probability."""
    terms = inclusion.sort_values("probability", ascending=False, kind="stable").index
    table = models.head(whole_number("top", top, minimum=1))
    ax, edges = _rows(ax, terms), np.r_[0, np.cumsum(table["probability"])]
    held = np.array([[term in model for model in table["terms"]] for term in terms])
    row, column = np.nonzero(held)
    ax.barh(row, np.diff(edges)[column], left=edges[column], height=0.85, color=BLUE, edgecolor="white", linewidth=0.4)
    ax.set(xlabel=f"cumulative probability of the top {len(table)} models", xlim=(0, edges[-1]))
    return ax


def effects(account: Account, shown: Array, *, averaged: bool = False, ax: Any = None) -> Any:
    """Draw the marked effects with 95% intervals, per standard deviation so that they share a scale."""
    values = account.averaged if averaged else account.effects[["mean", "lower", "upper"]].to_numpy()
    mean, lower, upper = (values * account.spreads[:, None])[shown].T
    ax = _rows(ax, account.effects.index[shown])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(range(len(mean)), lower, upper, color=BLUE)
    ax.plot(mean, range(len(mean)), "o", color=BLUE, markersize=4)
    what = f"log {account.ratio} ratio" if account.ratio else "effect"
    ax.set(xlabel=f"{what} per level or per sd, with 95% interval")
    return ax


def credit(log_bf: pd.Series, *, ax: Any = None) -> Any:
    """Draw each term's own Bayes factor on a logarithmic axis, cut where the evidence is beyond doubt."""
    log_bf = log_bf.dropna().sort_values(ascending=False, kind="stable")
    ax, shown = _rows(ax, log_bf.index), log_bf.clip(-_BEYOND_DOUBT, _BEYOND_DOUBT)
    colours = np.where(log_bf >= 1, BLUE, np.where(log_bf <= -1, _ORANGE, GREY))
    bars = ax.barh(range(len(shown)), shown, color=colours)
    ax.bar_label(bars, [strength.factor(value, 1) for value in log_bf], padding=3, fontsize=8)
    ax.axvline(0, color="black", linewidth=0.8)
    low, high = min(shown.min(), -1) - 2, max(shown.max(), 1) + 2
    powers = [power for power in range(-3, 4) if low < power * np.log(10) < high]
    ax.set_xticks(np.log(10) * np.array(powers), [f"{10.0**power:g}" for power in powers])
    ax.set(xlabel="Bayes factor for the term itself", xlim=(low, high))
    return ax


def sensitivity(
    table: pd.DataFrame, scale: float, reference: str | None, *, quantity: str | None = None, ax: Any = None
) -> Any:
    """Draw Bayes factors or probabilities against the prior's scale, naming the eight curves that matter most."""
    by_term = reference is None
    quantity = quantity or ("probability" if by_term else "log_bf")
    if quantity not in ("log_bf", "probability"):
        raise EvidenceError(f"quantity must be 'log_bf' or 'probability', not {quantity!r}.")
    ax, curves = axes_for(ax, 12), dict(list(table.groupby(table.columns[1], sort=False)))
    ranked = sorted(
        curves, key=lambda name: -np.ptp(curves[name]["probability"]) - 0.3 * curves[name]["probability"].max()
    )
    handles = []
    for rank, name in enumerate(ranked):
        curve = curves[name]
        if rank < len(COLOURS):
            error = 2 * curve["std_error" if quantity == "log_bf" else "probability_error"]
            handles.append(
                ax.errorbar(curve["scale"], curve[quantity], error, color=COLOURS[rank], marker=MARKERS[rank])
            )
        else:
            ax.plot(curve["scale"], curve[quantity], color=GREY, linewidth=0.6, alpha=0.6, zorder=1)
    ax.axvline(scale, color=GREY, linestyle=":")
    against = "for inclusion" if by_term else f"against {label(reference)}"
    kind = "inclusion" if by_term else "posterior"
    ax.set(xscale="log", xlabel="scale of the prior (dotted: as analysed)")
    ax.set_ylabel(f"natural log Bayes factor\n{against}" if quantity == "log_bf" else f"{kind} probability")
    scales = table["scale"].unique()
    ax.set_xticks(scales, [f"{value:.3g}" for value in scales])
    ax.minorticks_off()
    ax.legend(
        handles,
        [label(name) for name in ranked[: len(handles)]],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
        fontsize=9,
    )
    return ax


def weights(run: Run, *, ax: Any = None) -> Any:
    """Draw how evenly the points share the evidence. Near the diagonal is good."""
    points, total = run.weights
    ax = axes_for(ax, 8)
    ax.loglog(points, total, color=BLUE, label="this run")
    ax.loglog(points, points, color=GREY, linestyle=":", label="equal weights")
    ax.set(xlabel="share of the points, heaviest first", ylabel="share of the evidence")
    ax.set_title(f"effective sample size {run.ess:,.0f}; tail index {run.tail_index:.2f}", fontsize=10)
    ax.legend(frameon=False)
    return ax


def convergence(run: Run, *, ax: Any = None) -> Any:
    """Draw the running estimate over the last stage's points, in random order. Jumps betray heavy weights."""
    count, running = run.running
    ax, stages = axes_for(ax, 8), np.array(run.stages)
    final = stages[-1, 1] if np.isfinite(stages[-1, 1]) else np.nan
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.semilogx(count, running - final, color=BLUE, label="running estimate")
    ax.errorbar(
        stages[:, 0],
        stages[:, 1] - final,
        2 * np.fmin(stages[:, 2], 1e3),
        fmt="s",
        color=_ORANGE,
        label="stages, ± 2 standard errors",
    )
    ax.set(xlabel="points", ylabel="natural log Z, less its final value")
    ax.legend(frameon=False)
    return ax


def strata(lower: Array, upper: Array, density: Array, *, axes: tuple[int, int] = (0, 1), ax: Any = None) -> Any:
    """Draw the strata on the plane of two axes, cut near the middle of the cube, shaded by their density of points."""
    from matplotlib.collections import PolyCollection

    dim = lower.shape[1]
    if len(axes) != 2 or axes[0] == axes[1] or not set(axes) <= set(range(dim)):
        raise EvidenceError(f"axes must be two different numbers from 0 to {dim - 1}, not {axes!r}.")
    cut = np.delete((lower <= 0.5) & (upper > 0.5), axes, axis=1).all(axis=1)
    (x0, y0), (x1, y1) = lower[cut][:, list(axes)].T, upper[cut][:, list(axes)].T
    density = density[cut]
    corners = np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)
    shapes = PolyCollection(list(corners), array=density, cmap="Blues", edgecolors="black", linewidths=0.4)
    shapes.set_clim(0, max(4.0, density.max()))
    ax = axes_for(ax, 14)
    ax.add_collection(shapes)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", xlabel=f"axis {axes[0]}", ylabel=f"axis {axes[1]}")
    if np.ptp(density) > 0.01:
        ax.figure.colorbar(shapes, ax=ax, label="density of points", shrink=0.8)
    return ax


def axes_for(ax: Any, rows: int) -> Any:
    """Return the axes, or new ones with room for `rows` labels."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size_for(rows), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _rows(ax: Any, names: Iterable[object]) -> Any:
    labels = [label(name) for name in names]
    ours, ax = ax is None, axes_for(ax, len(labels))
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    if ours:
        make_room(ax.figure)
    return ax


def label(name: object, longest: int = _LINE) -> str:
    """Wrap a name into lines, and keep matplotlib from seeing maths in it."""
    shown = printable(name)
    lines = [shown]
    if len(shown) > longest:  # a tab, which no printable name holds, lets an interaction break at its colons
        options: dict[str, Any] = {"expand_tabs": False, "replace_whitespace": False, "placeholder": " ..."}
        lines = textwrap.wrap(shown.replace(":", ":\t"), longest, max_lines=_MOST_LINES, **options)
    wrapped = "\n".join(lines).replace("\t", "").replace("$", r"\$")
    return "\N{HAIR SPACE}" + wrapped if shown.startswith("_") else wrapped
