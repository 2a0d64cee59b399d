"""What a checkpoint holds of a model's likelihood, and whether a checkpoint belongs to the run at hand.

A run is a function of its seed and its likelihood's values. So it resumes by starting again with the same seed,
and reading the values that are on file. Nothing of the algorithm's state is stored.
"""

import copy
import numbers
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from evidence._types import Array, FilePath, Seed
from evidence.errors import EvidenceError, generator
from evidence.models.joint import Joint
from evidence.scale.journal import Journal, digest

_WITNESSES = 6  # from each large batch
_LARGE = 64
_MOST_CHECKED = 48
_ANOTHER = "is of another model or other data"


@contextmanager
def opened(path: FilePath | None, subject: Iterable[str], rng: Seed) -> Iterator[tuple[Journal | None, Seed]]:
    """Yield the checkpoint of `subject`, and the randomness to run with: without `rng`, the checkpoint's own."""
    if path is None:
        yield None, rng
        return
    subject = list(subject)
    peek = int(copy.deepcopy(generator(rng)).integers(2**53))
    seed = peek if rng is None else int(rng) if isinstance(rng, numbers.Integral) else f"a generator ({peek})"
    with closing(Journal(path, {"subject": subject, "seed": seed})) as journal:
        theirs = journal.header["seed"]
        if journal.header["subject"] != subject:
            raise journal.refusal(_ANOTHER)
        if theirs != seed and (rng is not None or isinstance(theirs, str)):
            raise journal.refusal(f"was started with another seed, {theirs}")
        yield journal, theirs if rng is None else rng


def fingerprint(regression: Any) -> str:
    """Name a regression by its data, its family and its prior."""
    family = regression.family
    response = () if family is None else (family.name, family.trials, family.offset)
    prior = (type(regression.prior).__name__, *(v and float(v) for v in vars(regression.prior).values()))
    return digest(regression.x, regression.y, regression.owner, regression.contrast, *response, *prior).hex()


def identity(joint: Joint) -> str:
    """Name a model by what can be seen without calling it."""
    if joint.regression is not None:
        return fingerprint(joint.regression)
    return digest(*joint.layout.labels, joint.lower, joint.upper, bool(joint.log_likelihood.vectorized)).hex()


class Book:
    """One model's likelihood values in a checkpoint.

    Code cannot be recognised by looking at it. So some points are kept as witnesses, at which a model must give
    the prior and the likelihood that are on file.
    """

    def __init__(self, journal: Journal, name: str, joint: Joint) -> None:
        self._journal, self._joint, self._name = journal, joint, (name, identity(joint))
        self._witness_key = digest("witness", *self._name)
        found = list(journal.recall(self._witness_key))
        self._witnessed = bool(found)
        if found and not self._agrees(np.vstack(found)):
            raise journal.refusal(_ANOTHER)

    @classmethod
    def of(cls, journal: Journal | None, name: str, joint: Joint) -> "Book | None":
        """Return the model's book, if there is a checkpoint."""
        return None if journal is None else cls(journal, name, joint)

    def recall(self, x: Array) -> tuple[bytes, Array]:
        """Return the key of a batch, and its values: NaN where none is on file."""
        key, values = digest("likelihood", *self._name, x), np.full(len(x), np.nan)
        for rows, found in self._journal.recall(key):
            values[rows] = found
        return key, values

    def record(self, key: bytes, x: Array, rows: Array, values: Array) -> None:
        """Keep the `values` at some `rows` of the batch `x`."""
        rows, values = rows[values < np.inf], values[values < np.inf]  # a failure may be mended before the next run
        if not len(rows):
            return
        if self._joint.regression is None and (not self._witnessed or (not rows[0] and len(x) >= _LARGE)):
            some = np.unique(np.r_[np.argmax(values), np.linspace(0, len(rows) - 1, _WITNESSES - 1).astype(int)])
            points = x[rows[some]]
            witnesses = np.column_stack([self._joint.log_prior(points).values, values[some], points])
            self._journal.record(self._witness_key, witnesses)
            self._witnessed = True
        self._journal.record(key, (rows.astype(np.uint32), values))

    def _agrees(self, witnesses: Array) -> bool:
        rows = np.unique(np.linspace(0, len(witnesses) - 1, _MOST_CHECKED).astype(int))
        x = witnesses[rows, 2:]
        for call, then in zip((self._joint.log_prior, self._joint.log_likelihood), witnesses[rows, :2].T, strict=True):
            try:
                now = call(x).values
            except EvidenceError:
                return False
            with np.errstate(over="ignore"):  # another batch or another machine may round otherwise
                slack = 1e-6 if np.array_equal(then.astype(np.float32), then) else 1e-11
            if not np.allclose(now, then, rtol=slack, atol=slack):
                return False
        return True
