"""The data by cell, and a regression's curves and interactions."""

from typing import Any

import numpy as np

from evidence.reporting.account import Profile
from evidence.reporting.figures import COLOURS, MARKERS, axes_for, label

_CELL = 0.7  # the width that a level's boxes share
_UPRIGHT = 45  # characters of all the ticks; more are slanted


def profile(shown: Profile, *, ax: Any = None) -> Any:
    """Draw each line, with its boxes or its intervals."""
    ax, count, kind = axes_for(ax, 11), len(shown.lines), shown.spread.shape[2]
    gap = 1.0 if shown.ticks else (np.nanmax(shown.x) - np.nanmin(shown.x)) / shown.x.shape[1] / 2
    width, handles = gap * _CELL / max(count, 2), []
    for index, (x, middle, spread) in enumerate(zip(shown.x, shown.middle, shown.spread, strict=True)):
        colour, smooth, seen = COLOURS[index], kind == 2 and not shown.ticks, ~np.isnan(middle)
        x, middle, spread = x[seen], middle[seen], spread[seen]
        if shown.ticks and kind:
            x = x + (index - (count - 1) / 2) * width / (1 if kind == 5 else 3)
        if smooth:
            ax.fill_between(x, *spread.T, color=colour, alpha=0.15, linewidth=0)
        elif kind:
            ax.vlines(x, spread[:, 0], spread[:, -1], color=colour, linewidth=0.9)
        if kind == 5:
            heights = spread[:, 3] - spread[:, 1]
            ax.bar(x, heights, 0.8 * width, spread[:, 1], color=colour, alpha=0.25, edgecolor=colour)
            ax.hlines(spread[:, 2], x - 0.4 * width, x + 0.4 * width, color=colour, linewidth=0.9)
        joined = count > 1 or not shown.ticks
        style = {"marker": "" if smooth else MARKERS[index], "linestyle": "-" if joined else ""}
        handles += ax.plot(x, middle, color=colour, markersize=5, **style)
    ax.use_sticky_edges = False
    if shown.ticks:
        slanted = sum(map(len, shown.ticks)) > _UPRIGHT
        options = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        ax.set_xticks(range(len(shown.ticks)), [label(tick[:60]) for tick in shown.ticks], fontsize=9, **options)
        ax.set_xlim(-0.6, len(shown.ticks) - 0.4)
    ax.set(xlabel=label(shown.x_name, 60), ylabel=label(shown.y_name, 36))
    if count > 1:
        names = [label(line[:60], 18) for line in shown.lines]
        options = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": 9, "title_fontsize": 9}
        ax.legend(handles, names, title=label(shown.by[:60], 18), frameon=False, **options)
    return ax
