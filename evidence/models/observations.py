"""A fingerprint of the observations behind a model. Evidence is comparable only on the same ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from evidence._types import Array

_BLOCK = 2**16
_hashes = pd.util.hash_array


@dataclass(frozen=True)
class Rows:
    """Counts and digests, none of which depends on the order of the rows."""

    used: int
    dropped: int
    response: int
    labels: int
    columns: dict[str, int]
    # For models of different libraries: the response alone, to the digits that every library keeps; and if it is a
    # category, how many rows each class has, whatever its code. Older saved results have neither.
    rounded: int | None = None
    classes: int | None = None

    @classmethod
    def of(
        cls, response: Array, *, categorical: bool, trials: Array | None = None, frequency: Array | None = None
    ) -> "Rows":
        """Describe the responses. One with a `frequency` counts as so many copies."""
        times = np.ones(len(response), np.uint64) if frequency is None else frequency.astype(np.uint64)

        def exact(rows: slice) -> Array:
            of_trials = 0 if trials is None else 3 * _hashes(trials[rows] + 0.0)
            return _hashes(_hashes(response[rows] + 0.0) + of_trials) * times[rows]

        def rounded(rows: slice) -> Array:
            with np.errstate(over="ignore"):
                return _hashes(_hashes(response[rows].astype(np.float32).astype(float) + 0.0)) * times[rows]

        classes = None
        if categorical and trials is None:
            sizes = np.bincount(pd.factorize(response, use_na_sentinel=False)[0], times)
            classes = _total(lambda rows: _hashes(sizes[rows]), len(sizes))
        n = len(response)
        return cls(int(times.sum()), 0, _total(exact, n), 0, {}, _total(rounded, n), classes)

    @classmethod
    def observed(cls, values: Sequence[Array], *, categorical: bool) -> "Rows | None":
        """Describe all of a model's observed variables as one, since their names and shapes mean nothing."""
        if not values:
            return None
        return cls.of(np.concatenate([np.asarray(part, float).ravel() for part in values]), categorical=categorical)

    def in_table(
        self, index: pd.Index, columns: Mapping[str, pd.Series], keep: Array, frequency: Array | None = None
    ) -> "Rows":
        """Add which rows of a table they come from: those that `keep` marks."""
        times = keep.astype(np.uint64)
        if frequency is not None:
            times[keep] = frequency

        def labels(rows: slice) -> Array:
            return pd.util.hash_pandas_object(index[rows][keep[rows]]).to_numpy() * times[rows][keep[rows]]

        def digest(values: Array) -> int:
            return _total(lambda rows: _hashes(values[rows]) * times[rows], len(keep))

        digests = {name: digest(c.to_numpy(float)) for name, c in columns.items() if c.dtype.kind in "iuf"}
        return replace(self, dropped=int((~keep).sum()), labels=_total(labels, len(keep)), columns=digests)

    def same_as(self, other: "Rows") -> bool:
        """Whether two regressions hold the same observations."""
        return self.response == other.response and self._same_rows(other)

    def alike(self, other: "Rows") -> bool:
        """Whether any two models do, as far as can be told across libraries."""
        one_is_single = self.response == self.rounded or other.response == other.rounded
        same_values = self.response == other.response or (one_is_single and self.rounded == other.rounded)
        same_classes = self.classes is not None and self.classes == other.classes
        return (same_values or same_classes) and self._same_rows(other)

    def _same_rows(self, other: "Rows") -> bool:
        """Labels may differ if the columns still agree."""
        shared = self.columns.keys() & other.columns.keys()
        agree = self.labels == other.labels or all(self.columns[c] == other.columns[c] for c in shared)
        return self.used == other.used and agree


def _total(hashes: Callable[[slice], Array], n: int) -> int:
    """Add up the rows' hashes in blocks, since hashing makes several copies."""
    return sum(int(hashes(slice(start, start + _BLOCK)).sum()) for start in range(0, n, _BLOCK)) % 2**64
