"""A fingerprint of the observations behind a model. Evidence is comparable only on the same ones."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Rows:
    """Counts and digests, none of which depends on the order of the rows."""

    used: int
    dropped: int
    response: int
    labels: int
    columns: dict[str, int]

    def same_as(self, other: "Rows") -> bool:
        """Whether both hold the same observations. Labels may differ if the columns still agree."""
        if (self.used, self.response) != (other.used, other.response):
            return False
        shared = self.columns.keys() & other.columns.keys()
        return self.labels == other.labels or all(self.columns[c] == other.columns[c] for c in shared)
