"""What a reader must know when many rows were dropped: for which columns, and whether those rows differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.files.columns import Cached, plain_level
from evidence.reporting import doubts, text

MANY = 0.05  # of the rows
_SIGNIFICANT, _FEWEST_ROWS = 0.05, 3


def sentence(
    whole: Cached, keep: Array, used: Sequence[str], response: str, trials: str | None, of_classes: bool
) -> str:
    """Say it, if they are many. `response` is the column that the response is computed from."""
    if np.mean(~keep) <= MANY:
        return ""
    empty = {name: int(whole[name].isna().sum()) for name in used}
    names = [name for name in sorted(empty, key=lambda name: -empty[name]) if empty[name]]
    values, what = whole[response], f"the mean of {response}"
    if trials is not None or not of_classes:
        values = pd.to_numeric(values, errors="coerce").astype(float)
        if trials is not None:
            values, what = values / pd.to_numeric(whole[trials], errors="coerce").astype(float), f"{what} / {trials}"
        difference = _of_means(what, *(values[rows][np.isfinite(values[rows])] for rows in (~keep, keep)))
    else:
        difference = _of_shares(response, values[~keep].dropna(), values[keep])
    return doubts.dropped_rows(int(np.sum(~keep)), len(keep), names, difference)


def _of_means(what: str, dropped: pd.Series, used: pd.Series) -> str:
    if min(len(dropped), len(used)) < _FEWEST_ROWS or not used.std() > 0:
        return ""
    error = used.std() * np.sqrt(1 / len(dropped) + 1 / len(used))
    p = 2 * special.stdtr(len(used) - 1, -abs(dropped.mean() - used.mean()) / error)
    first, second = text.alike([dropped.mean(), used.mean()], error)
    return doubts.response_of_dropped(what, first, second, p < _SIGNIFICANT)


def _of_shares(name: str, dropped: pd.Series, used: pd.Series) -> str:
    if len(dropped) < _FEWEST_ROWS:
        return ""
    counts = pd.DataFrame({"dropped": dropped.value_counts(), "used": used.value_counts()}).fillna(0)
    counts = counts[counts.sum(axis=1) > 0]
    shares, expected = counts / counts.sum(), np.outer(counts.sum(axis=1), counts.sum()) / counts.sum().sum()
    p = special.chdtrc(len(counts) - 1, float(np.sum((counts.to_numpy() - expected) ** 2 / expected)))
    level = (shares["dropped"] - shares["used"]).idxmax()
    what = f"the share of {name} = {plain_level(level)}"
    first, second = (f"{share:.0%}" for share in shares.loc[level])
    return doubts.response_of_dropped(what, first, second, p < _SIGNIFICANT)
