"""Downloading a table from the UCI repository, with the timeout and the cache that ucimlrepo lacks."""

import contextlib
import io
import json
import os
import re
import threading
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from evidence.errors import DownloadError, EvidenceError
from evidence.files.limits import WHOLE_IN_A_FLOAT
from evidence.reporting import table_messages as say
from evidence.storage.atomic import write_atomically

_MISSING = ["", "NaN", "nan"]
_INTEGER = re.compile(r"\s*[-+]?[0-9]+\s*")


def fetch(number: int, timeout: float, cache_dir: str | os.PathLike[str] | None) -> pd.DataFrame:
    """Return table `number` from the cache, or download and cache it."""
    path = cache_path(number, cache_dir)
    cached, exact = _cached(path)
    if cached is not None and exact:
        return cached
    try:
        text, table = _download(number, timeout)
    except DownloadError as error:
        if cached is None:
            raise
        warnings.warn(say.inexact_copy(error), stacklevel=3)
        return cached
    # A read-only home must not cost the user the table.
    with contextlib.suppress(OSError, EvidenceError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps({"csv": text}).encode())
    return table


def cache_path(number: int, cache_dir: str | os.PathLike[str] | None) -> Path:
    """Return where table `number` is kept. UCI's text is wrapped in JSON, so that a cut-off copy cannot be read."""
    import platformdirs

    folder = platformdirs.user_cache_path("bayes-evidence") if cache_dir is None else Path(cache_dir)
    return folder.expanduser() / f"uci-{number}.json"


def _cached(path: Path) -> tuple[pd.DataFrame | None, bool]:
    """Return the cached table, if there is a sound one, and whether it is exact. Release 0.1.0 kept pandas' JSON."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path.is_file():
            text = path.read_text(encoding="utf-8")
            if "csv" in (content := json.loads(text)):
                return _parsed(content["csv"]), True
            return pd.read_json(io.StringIO(text), orient="table", precise_float=True), False
    return None, False


def _parsed(text: str) -> pd.DataFrame:
    """Let pandas tell which columns hold numbers, but take floats and labels from the text itself."""
    table = pd.read_csv(io.StringIO(text), low_memory=False).reset_index(drop=True)
    if table.empty:
        raise ValueError("the table is empty")
    spelled = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False, na_values=_MISSING)
    for name, cells in spelled.reset_index(drop=True).items():
        column = table[name]
        if column.dtype.kind in "biu" or cells.isna().all() or pd.api.types.infer_dtype(column) == "boolean":
            continue
        present = cells[column.notna()].dropna()
        whole = len(present) and all(map(_INTEGER.fullmatch, present))
        if whole and any(abs(int(cell)) > WHOLE_IN_A_FLOAT for cell in present):
            table[name] = pd.Series([int(cell) for cell in present], present.index, object)
        elif len(present) and column.dtype.kind == "f":
            table[name] = pd.Series([float(cell) for cell in present], present.index)
        else:
            table[name] = cells
    return table


def _download(number: int, timeout: float) -> tuple[str, pd.DataFrame]:
    outcome: list[Any] = []

    def work() -> None:
        try:
            text = _text(number, timeout)
            outcome.append((text, _parsed(text)))
        except Exception as error:  # whatever urllib, json and pandas raise
            outcome.append(error)

    # A socket's timeout starts afresh with every byte, and does not cover looking up the host.
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(timeout)
    if not outcome or isinstance(outcome[0], TimeoutError):
        raise DownloadError(f"UCI table {number} did not arrive in {timeout:g} seconds. Try a longer timeout=.")
    if isinstance(outcome[0], Exception):
        raise DownloadError(
            f"Could not download UCI table {number} ({type(outcome[0]).__name__}: {outcome[0]}). "
            "Check the id and the network."
        ) from outcome[0]
    return outcome[0]


def _text(number: int, timeout: float) -> str:
    """Return the table as CSV. ucimlrepo lets pandas round floats and drop labels such as NA, so those are reread."""
    import ssl
    import urllib.request

    import certifi
    import ucimlrepo

    found = ucimlrepo.fetch_ucirepo(id=number)
    table, address = found.data.original, getattr(getattr(found, "metadata", None), "data_url", None)
    if not address or (table.select_dtypes("float").empty and table.notna().all(axis=None)):
        return table.to_csv(index=False)
    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())  # some builds of Python come without certificates
    with urllib.request.urlopen(address, timeout=timeout, context=context) as response:
        return response.read().decode("utf-8-sig")
