"""What a reader must know when many rows were dropped: for which columns, and whether those rows differ."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from evidence._types import Array
from evidence.files.columns import Cached, plain_level
from evidence.reporting import doubts, text
from evidence.reporting.descriptives import Cells

_SIGNIFICANT, _FEWEST_ROWS = 0.05, 3


def sentence(
    whole: Cached, keep: Array, used: Sequence[str], response: str, frequency: str | None, trials: str | None,
    of_classes: bool | None,
) -> str:  # fmt: skip
    """Say it, if they are many. `of_classes` is None if the response is of a kind that cannot be compared."""
    times = np.ones(len(keep)) if frequency is None else _numbers(whole[frequency]).fillna(1).to_numpy()
    dropped, total = times[~keep].sum(), times.sum()
    if not dropped > doubts.MANY_DROPPED * total:
        return ""
    empty = {name: int(whole[name].isna().sum()) for name in used}
    names = [name for name in sorted(empty, key=lambda name: -empty[name]) if empty[name]]
    difference = ""
    if response in whole.columns and of_classes is not None:
        table = pd.DataFrame({"value": whole[response].array, "times": times, "used": keep})
        if not of_classes:
            table["value"] = (_numbers(whole[response]) / (1 if trials is None else _numbers(whole[trials]))).to_numpy()
            table = table[np.isfinite(table["value"])]
        table = table.dropna()
        if min(table["times"][table["used"] == side].sum() for side in (False, True)) >= _FEWEST_ROWS:
            name = response if trials is None else f"{response} / {trials}"
            difference = _of_shares(name, table) if of_classes else _of_means(name, table)
    return doubts.dropped_rows(
        int(dropped), int(total), names, difference, "rows" if frequency is None else "observations"
    )


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)


def _of_means(name: str, table: pd.DataFrame) -> str:
    cells = Cells.of(table["value"].to_numpy(), table["used"].to_numpy(int), 2, *[table["times"].to_numpy()] * 2)
    if not (error := cells.sds[1] * np.sqrt(np.sum(1 / cells.counts))) > 0:
        return ""
    p = 2 * special.stdtr(cells.counts[1] - 1, -np.ptp(cells.means) / error)
    first, second = text.alike(cells.means.tolist(), error)
    return doubts.response_of_dropped(f"the mean of {name}", first, second, p < _SIGNIFICANT)


def _of_shares(name: str, table: pd.DataFrame) -> str:
    counts = table.pivot_table("times", "value", "used", "sum", fill_value=0, observed=True, sort=False)
    counts = counts.sort_index(axis=1)
    seen = counts.to_numpy()[counts.to_numpy().sum(axis=1) > 0]
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
    p = special.chdtrc(len(seen) - 1, float(np.sum((seen - expected) ** 2 / expected)))
    shares = counts.to_numpy() / seen.sum(axis=0)
    row = int(np.argmax(shares[:, 0] - shares[:, 1]))
    first, second = (f"{share:.0%}" for share in shares[row])
    return doubts.response_of_dropped(
        f"the share of {name} = {plain_level(counts.index[row])}", first, second, p < _SIGNIFICANT
    )
