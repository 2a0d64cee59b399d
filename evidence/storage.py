"""The saved format: a zip file with one JSON document and NumPy arrays. Nothing in it is ever run."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from evidence._files import write_atomically
from evidence._types import Array
from evidence._version import __version__
from evidence.errors import EvidenceError

T = TypeVar("T")

FORMAT = "bayes-evidence"
VERSION = 1
_LARGEST_MEMBER = 2**31


def write(path: str | os.PathLike[str], kind: str, content: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Save atomically. Numbers that may not be finite belong in `arrays`, or go in as text."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "kind": kind,
        "content": content,
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", json.dumps(document, indent=1, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def read(path: str | os.PathLike[str], builders: Mapping[str, Callable[[Any, dict[str, Array]], T]]) -> T:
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
        return builders[document["kind"]](document["content"], arrays)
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
