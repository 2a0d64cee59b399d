"""One model's likelihood values in a checkpoint, and whether they are still that model's.

Two checks decide. Witnesses are points at which the model must give the values on file; they catch a change that no
inspection can see. The fingerprint of its code and data catches a change that shows at few points.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.estimation.checkpoint import ANOTHER, identity
from evidence.models.calls import Call
from evidence.models.fingerprint import Fingerprint
from evidence.models.joint import Joint
from evidence.reporting import run_messages as say
from evidence.storage.journal import Journal, array_of, digest

T = TypeVar("T")

_WITNESSES = 6  # from each large batch
_LARGE = 64
_MOST_CHECKED = 48
_SINGLE_PRECISION = 1e-4  # earlier releases left a library's constants in it, so their values are that far off
_LARGEST_VALUE = 1e99  # no log likelihood comes near it
# With no whole fingerprint to go by, every so many values are computed again, up to a cap for each batch.
_SPOT_CHECK_STRIDE, _MOST_SPOT_CHECKS = 4, 128


class LikelihoodCache:
    """Values are filed by edition: a new one begins when the data that the model reaches have changed.

    Such a change may be harmless, as that of a time or a label is. So the run goes on, but computes every value
    again, and is refused at the first that differs from an older edition's.
    """

    def __init__(self, journal: Journal, name: str, joint: Joint) -> None:
        self._journal, self._joint, self._name = journal, joint, (name, identity(joint))
        self._witness_key, self._edition_key = digest("witness", *self._name), digest("edition", *self._name)
        self._edition, self._spot_checked = 0, False
        self._older = range(0)  # the editions whose values are to be compared, not used
        self._held: list[tuple[bytes, Any]] = []  # records that wait until no refusal can follow
        self._expected: list[Array] = []  # their values of the batch at hand
        self._on_file = False  # whether any edition has that batch
        found = list(journal.recall(self._witness_key, lambda content: array_of(content, "f", None, joint.dim + 2)))
        self._witnessed = bool(found)
        if found:
            witnesses = np.vstack(found)
            rows = np.unique(np.linspace(0, len(witnesses) - 1, min(len(witnesses), _MOST_CHECKED)).astype(int))
            self._choose_edition(self._examined(witnesses[rows]))

    @classmethod
    def of(cls, journal: Journal | None, name: str, joint: Joint) -> "LikelihoodCache | None":
        """Return the model's cache, if there is a checkpoint."""
        return None if journal is None else cls(journal, name, joint)

    def recall(self, x: Array) -> tuple[bytes, Array]:
        """Return the key of a batch, and its values: NaN where none is on file."""
        key = self._key(self._edition, x)
        values = self._values(key, len(x))
        self._expected = [self._values(self._key(edition, x), len(x)) for edition in self._older]
        self._on_file = any(not np.isnan(known).all() for known in (values, *self._expected))
        if self._spot_checked:
            rows = np.flatnonzero(~np.isnan(values))
            rows = rows[:: max(_SPOT_CHECK_STRIDE, len(rows) // _MOST_SPOT_CHECKS)]
            self._require(self._joint.log_likelihood, x[rows], values[rows])
        return key, values

    def record(self, key: bytes, x: Array, rows: Array, values: Array) -> None:
        """Keep the `values` at some `rows` of the batch `x`, which is the one last recalled."""
        for expected in self._expected:
            known = ~np.isnan(expected[rows])
            if not _agree(values[known], expected[rows][known], self._joint.log_likelihood):
                raise self._journal.refusal(ANOTHER)
        rows, values = rows[values < np.inf], values[values < np.inf]  # a failure may be mended before the next run
        if not len(rows):
            return
        if not self._joint.abilities.built_in and (not self._witnessed or (not rows[0] and len(x) >= _LARGE)):
            some = np.unique(np.r_[np.argmax(values), np.linspace(0, len(rows) - 1, _WITNESSES - 1).astype(int)])
            points = x[rows[some]]
            witnesses = np.column_stack([self._joint.log_prior(points).values, values[some], points])
            if not self._witnessed:
                self._hold_edition(self._fingerprint(lambda: self._joint.log_likelihood(points[:1])))
            self._held.append((self._witness_key, witnesses))
            self._witnessed = True
        self._held.append((key, (rows.astype(np.uint32), values)))
        if not self._on_file or not (self._older or self._spot_checked):
            self.flush()

    def recall_task(self, key: bytes, read: Callable[[Any], T]) -> T | None:
        """Return a task's result. It cannot be checked value by value, so only a whole fingerprint vouches for it."""
        if self._spot_checked or not self._witnessed:
            return None
        return next(self._journal.recall(digest("task", *self._name, key, self._edition), read), None)

    def record_task(self, key: bytes, content: Any) -> None:
        """Keep a task's result."""
        self._held.append((digest("task", *self._name, key, self._edition), content))
        if not self._on_file or not (self._older or self._spot_checked):
            self.flush()

    def flush(self) -> None:
        """Write what was held back."""
        held, self._held = self._held, []
        for key, content in held:
            self._journal.record(key, content)

    def _examined(self, witnesses: Array) -> Fingerprint:
        """Check the witnesses, and take the fingerprint on the way."""

        def check(some: Array) -> None:
            self._require(self._joint.log_prior, some[:, 2:], some[:, 0])
            self._require(self._joint.log_likelihood, some[:, 2:], some[:, 1])

        first, second = witnesses[: len(witnesses) // 2 + 1], witnesses[len(witnesses) // 2 + 1 :]
        check(first)
        return self._fingerprint(lambda: check(second if len(second) else first))

    def _choose_edition(self, now: Fingerprint) -> None:
        editions = list(self._journal.recall(self._edition_key, _read_edition))
        if not editions:  # the file is from before there were fingerprints
            self._spot_checked = True
            self._hold_edition(now)
            return
        changes = [then.changes(now) for then in editions]
        if ([], []) in changes:
            self._edition = changes.index(([], []))
            self._spot_checked = not (now.complete and editions[self._edition].complete)
            return
        code, data = changes[-1]
        if code:
            raise self._journal.refusal(f"{ANOTHER}: the code of {code[0]!r} has changed")
        self._edition, self._older = len(editions), range(len(editions))
        self._hold_edition(now)
        warnings.warn(say.data_changed(data[0]), stacklevel=1)

    def _fingerprint(self, exercise: Any) -> Fingerprint:
        calls = (self._joint.log_prior, self._joint.log_likelihood)
        return Fingerprint.of({call.label: call.source for call in calls}, exercise)

    def _hold_edition(self, fingerprint: Fingerprint) -> None:
        self._held.append((self._edition_key, vars(fingerprint)))

    def _key(self, edition: int, x: Array) -> bytes:
        return digest("likelihood", *self._name, x, *[edition] * (edition > 0))

    def _values(self, key: bytes, n: int) -> Array:
        values = np.full(n, np.nan)

        def read(content: Any) -> None:
            rows, found = content
            if not np.all(array_of(found, "f", len(array_of(rows, "u", None))) < _LARGEST_VALUE):
                raise ValueError("a value that is never recorded")
            values[rows] = found

        list(self._journal.recall(key, read))
        return values

    def _require(self, call: Call, x: Array, expected: Array) -> None:
        try:
            same = not len(x) or _agree(call(x).values, expected, call)
        except EvidenceError:
            same = False
        if not same:
            raise self._journal.refusal(ANOTHER)


def _agree(now: Array, then: Array, call: Call) -> bool:
    with np.errstate(over="ignore"):  # another batch or another machine may round otherwise
        slack = 1e-6 if np.array_equal(then.astype(np.float32), then) else 1e-11
        return bool(np.allclose(now, then, rtol=slack, atol=slack if call.definition is None else _SINGLE_PRECISION))


def _read_edition(content: Any) -> Fingerprint:
    def routes(saved: Any) -> Iterator[tuple[str, ...]]:
        return (("the model", *map(str, route[1:])) for route in saved)

    parts = dict(zip(routes(content["parts"]), map(str, content["parts"].values()), strict=True))
    return Fingerprint(parts, tuple(routes(content["volatile"])), content["complete"] is True, str(content["python"]))
