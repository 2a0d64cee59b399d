"""A fingerprint of the observations behind a model. Evidence is comparable only on the same ones."""

from dataclasses import dataclass

import pandas as pd

from evidence._types import Array
from evidence.tables.columns import Cached


@dataclass(frozen=True)
class Rows:
    """Counts and digests, none of which depends on the order of the rows."""

    used: int
    dropped: int
    response: int
    labels: int
    columns: dict[str, int]

    @classmethod
    def of(cls, table: Cached, keep: Array, response: Array, trials: Array | None) -> "Rows":
        """Describe the rows of `table` that `keep` marks."""
        observed = pd.util.hash_array(response + 0.0) + (0 if trials is None else 3 * pd.util.hash_array(trials + 0.0))
        return cls(
            used=int(keep.sum()),
            dropped=int((~keep).sum()),
            response=int(pd.util.hash_array(observed).sum()),
            labels=int(pd.util.hash_pandas_object(table.index[keep]).to_numpy().sum()),
            columns={
                name: _digest(column.to_numpy(float)[keep])
                for name, column in table.columns.items()
                if column.dtype.kind in "iuf"
            },
        )

    def same_as(self, other: "Rows") -> bool:
        """Whether both hold the same observations. Labels may differ if the columns still agree."""
        if (self.used, self.response) != (other.used, other.response):
            return False
        shared = self.columns.keys() & other.columns.keys()
        return self.labels == other.labels or all(self.columns[c] == other.columns[c] for c in shared)


def _digest(values: Array) -> int:
    return int(pd.util.hash_array(values).sum())
