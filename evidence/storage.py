"""The saved format: a zip file with one JSON document and NumPy arrays. Nothing in it is ever run."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from evidence._files import write_atomically
from evidence._types import Array
from evidence._version import __version__
from evidence.errors import EvidenceError

T = TypeVar("T")

FORMAT = "bayes-evidence"
VERSION = 1
_LARGEST_MEMBER = 2**31


def write(path: str | os.PathLike[str], kind: str, content: Mapping[str, Any]) -> None:
    """Save atomically. `content` may hold numbers, text, lists, tuples, dicts, arrays and DataFrames."""
    arrays: dict[str, Array] = {}
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("result.json", json.dumps(document | {"content": _encode(content, arrays)}, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def read(path: str | os.PathLike[str], builders: Mapping[str, Callable[[Any], T]]) -> T:
    """Open a saved file, and hand its content to the builder for its kind."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(_LARGEST_MEMBER)
    except (OSError, TypeError) as error:
        raise EvidenceError(f"Could not read {path}: {getattr(error, 'strerror', error)}.") from error
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_MEMBER:
                raise ValueError("too large")
            document = json.loads(archive.read("result.json"))
            if document["format"] != FORMAT:
                raise ValueError("another format")
            if document["version"] > VERSION or document["kind"] not in builders:
                raise EvidenceError(
                    f"{path} was saved by a newer release (format version {document['version']}; this one reads "
                    f"up to {VERSION}). Upgrade bayes-evidence to open it."
                )
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {n[:-4]: np.load(io.BytesIO(archive.read(n)), allow_pickle=False) for n in names}
        return builders[document["kind"]](_decode(document["content"], arrays))
    except EvidenceError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        TypeError,
        EOFError,
        RuntimeError,
        OSError,
    ) as error:
        raise EvidenceError(f"{path} is damaged, or is not a saved result ({error}).") from error


def pack(content: Any) -> bytes:
    """Return `content` as one line of JSON and then its arrays. That is quicker than a zip file, for small things."""
    arrays: dict[str, Array] = {}
    encoded, buffer = _encode(content, arrays), io.BytesIO()
    buffer.write(json.dumps([len(arrays), encoded], allow_nan=False).encode() + b"\n")
    for array in arrays.values():
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def unpack(packed: bytes) -> Any:
    """Undo `pack`."""
    buffer = io.BytesIO(packed)
    count, encoded = json.loads(buffer.readline())
    return _decode(encoded, {str(k): np.load(buffer, allow_pickle=False) for k in range(count)})


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    """Write what JSON lacks as an object with one key, which names the type."""
    if isinstance(value, np.ndarray):
        arrays[str(len(arrays))] = value
        return {"array": str(len(arrays) - 1)}
    if isinstance(value, pd.DataFrame):
        flat = value.reset_index(drop=value.index.name is None)
        columns = {name: c.to_numpy() if c.dtype.kind in "biuf" else c.tolist() for name, c in flat.items()}
        return {"frame": _encode([columns, value.index.name], arrays)}
    if isinstance(value, Mapping):
        return {"dict": [[_encode(key, arrays), _encode(item, arrays)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [_encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float | None):
        raise EvidenceError(f"A value of type {type(value).__name__} cannot be saved. Use text for names.")
    return {"float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _decode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decode(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, inner),) = value.items()
    makers: dict[str, Callable[[Any], Any]] = {
        "array": arrays.__getitem__,
        "dict": dict,
        "tuple": tuple,
        "float": float,
    }
    makers["frame"] = lambda saved: pd.DataFrame(saved[0]).set_index(saved[1]) if saved[1] else pd.DataFrame(saved[0])
    return makers[kind](_decode(inner, arrays))
