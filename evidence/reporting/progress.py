"""A progress bar that appears only for long runs, and only where someone is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from evidence._printable import printable
from evidence.errors import EvidenceError

_PATIENCE = 1.0


@contextmanager
def bar(progress: bool | None, label: str, unit: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
    """Yield a function that counts work done. With ``progress=None``, pipes and files get no bar."""
    if progress not in (None, True, False):
        raise EvidenceError(f"progress must be True, False or None, not {progress!r}.")
    if not (_watched() if progress is None else progress):
        yield lambda _: None
        return
    from tqdm import tqdm

    delay = 0 if progress else _PATIENCE
    with tqdm(desc=printable(label), total=total, unit=f" {unit}", unit_scale=True, delay=delay, leave=False) as shown:
        yield shown.update


def _watched() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
