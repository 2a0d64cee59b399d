"""Opening a checkpoint, if it belongs to the run at hand.

A run is a function of its seed and its likelihood's values. So it resumes by starting again with the same seed,
and reading the values that are on file. Nothing of the algorithm's state is stored.
"""

import copy
import numbers
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from evidence._types import FilePath, Seed
from evidence.errors import generator
from evidence.models.joint import Joint
from evidence.storage.journal import Journal, digest

ANOTHER = "is of another model or other data"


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
        theirs = journal.header.get("seed")
        if not (isinstance(theirs, str) or (type(theirs) is int and theirs >= 0)):
            raise journal.refusal("is damaged")
        if not isinstance(found := journal.header.get("subject"), list) or list(map(str, found)) != subject:
            raise journal.refusal(ANOTHER)
        if theirs != seed and (rng is not None or isinstance(theirs, str)):
            raise journal.refusal(f"was started with another seed, {theirs}")
        yield journal, int(theirs) if rng is None else rng


def identity(joint: Joint) -> str:
    """Name a model by what can be seen without calling it."""
    if joint.abilities.fingerprint is not None:
        return joint.abilities.fingerprint()
    call = joint.log_likelihood
    return digest(
        *joint.layout.labels, joint.lower, joint.upper, bool(call.vectorized and not call.batched_by_us)
    ).hex()
