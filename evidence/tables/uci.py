"""Downloading a table from the UCI repository, with the timeout and the cache that ucimlrepo lacks."""

import contextlib
import io
import os
import threading
from pathlib import Path
from typing import Any

import pandas as pd

from evidence._files import write_atomically
from evidence.errors import DownloadError, EvidenceError


def fetch(number: int, timeout: float, cache_dir: str | os.PathLike[str] | None) -> pd.DataFrame:
    """Return table `number` from the cache, or download and cache it."""
    path = cache_path(number, cache_dir)
    if path.is_file():
        with contextlib.suppress(OSError, ValueError):  # a damaged copy is replaced below
            return _from_json(path.read_text(encoding="utf-8"))
    text = _download(number, timeout).to_json(orient="table", index=False, double_precision=15)
    # A read-only home must not cost the user the table.
    with contextlib.suppress(OSError, EvidenceError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text.encode())
    return _from_json(text)


def cache_path(number: int, cache_dir: str | os.PathLike[str] | None) -> Path:
    """Return where table `number` is kept. It is JSON because, unlike CSV, a cut-off copy cannot be read."""
    import platformdirs

    folder = platformdirs.user_cache_path("bayes-evidence") if cache_dir is None else Path(cache_dir)
    return folder.expanduser() / f"uci-{number}.json"


def _from_json(text: str) -> pd.DataFrame:
    try:
        return pd.read_json(io.StringIO(text), orient="table", precise_float=True)
    except (KeyError, TypeError) as error:
        raise ValueError("not a cached table") from error


def _download(number: int, timeout: float) -> pd.DataFrame:
    import ucimlrepo

    outcome: list[Any] = []

    def work() -> None:
        try:
            outcome.append(ucimlrepo.fetch_ucirepo(id=number).data.original)
        except Exception as error:  # it lets through whatever urllib, json and pandas raise
            outcome.append(error)

    # A daemon thread can be left behind, and a socket default would affect the user's other connections.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(timeout)
    if not outcome:
        raise DownloadError(f"UCI table {number} did not arrive in {timeout:g} seconds. Try a longer timeout=.")
    if isinstance(outcome[0], Exception):
        raise DownloadError(
            f"Could not download UCI table {number} ({type(outcome[0]).__name__}: {outcome[0]}). "
            "Check the id and the network."
        ) from outcome[0]
    return outcome[0]
