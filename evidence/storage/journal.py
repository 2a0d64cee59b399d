"""A checkpoint file: a header, and then finished pieces of work, each under a digest of its input.

The file is only ever appended to. Each record has its length and a checksum, so one that a crash cut short is
recognised and done again.
"""

import hashlib
import math
import os
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.storage import archive, locks

T = TypeVar("T")

VERSION = 1
_MAGIC = b"bayes-evidence checkpoint\n"
_FRAME = struct.Struct("<QI16s")  # the content's length, a checksum, the key
_SYNC_SECONDS = 5.0
_HEADER = bytes(16)


def digest(*parts: Any) -> bytes:
    """Return a key for arrays, text and numbers."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(f"{part.dtype.str}{part.shape}".encode())
            total.update(np.ascontiguousarray(part).data)
        else:
            total.update(f"{part!a};".encode())
    return total.digest()[:16]


class Journal:
    """An open checkpoint. Nothing is written to an existing file before the first `record`."""

    def __init__(self, path: str | os.PathLike[str], header: dict[str, Any]) -> None:
        """Open the file, or start it with `header`."""
        if not isinstance(path, str | os.PathLike):
            raise EvidenceError(f"checkpoint must be the path of a file, not {path!r}.")
        try:
            self.path = Path(path).expanduser().absolute()
            self._file = locks.open_alone(self.path)
        except locks.InUse as error:
            raise self.refusal("is in use by another run") from error
        except (OSError, ValueError, RuntimeError) as error:
            raise EvidenceError(
                f"Could not write the checkpoint {path}: {getattr(error, 'strerror', error)}."
            ) from error
        self._index: dict[bytes, list[tuple[int, int]]] = {}
        self._end, self._synced = 0, -math.inf
        try:
            if not os.fstat(self._file.fileno()).st_size:  # in place, since a rename would evade the lock
                self._append(_MAGIC + _framed(_HEADER, {"version": VERSION, **header}))
            self.header = self._scan()
        except BaseException:
            self.close()
            raise

    def recall(self, key: bytes, read: Callable[[Any], T]) -> Iterator[T]:
        """Yield what earlier runs recorded under `key`, oldest first, through `read`, which raises if it is amiss."""
        for start, length in self._index.get(key, ()):
            self._file.seek(start)
            try:
                content = read(archive.unpack(self._file.read(length)))
            except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
                raise self.refusal("is damaged") from error
            yield content

    def record(self, key: bytes, content: Any) -> None:
        """Append a piece of work. It survives a kill at once, and a power cut after some seconds."""
        self._append(_framed(key, content))

    def _append(self, content: bytes) -> None:
        frame = memoryview(content)
        try:
            self._file.truncate(self._end)
            self._file.seek(self._end)
            while frame:
                frame = frame[self._file.write(frame) :]
            self._end = self._file.tell()
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            with suppress(OSError):  # half a header would make the file useless
                self._file.truncate(self._end)
            raise EvidenceError(
                f"Could not write the checkpoint {self.path}: {error.strerror}. The work before this is kept."
            ) from error

    def close(self) -> None:
        """Let go of the file."""
        locks.close(self._file)

    def refusal(self, why: str) -> EvidenceError:
        """Return the error for a file that this run must not use."""
        return EvidenceError(f"The checkpoint {self.path} {why}. It is left as it was; name another file.")

    def _scan(self) -> dict[str, Any]:
        size = os.fstat(self._file.fileno()).st_size
        self._file.seek(0)
        self._end = len(_MAGIC)
        if self._file.read(len(_MAGIC)) != _MAGIC:
            raise self.refusal("is some other kind of file")
        while len(frame := self._file.read(_FRAME.size)) == _FRAME.size:
            length, checksum, key = _FRAME.unpack(frame)
            if length > size - self._file.tell() or zlib.crc32(key + self._file.read(length)) != checksum:
                break
            self._index.setdefault(key, []).append((self._end + _FRAME.size, length))
            self._end = self._file.tell()
        header = next(self.recall(_HEADER, dict), {})
        if type(header.get("version")) is not int:
            raise self.refusal("is damaged")
        if header["version"] > VERSION:
            raise self.refusal("was written by a newer release of bayes-evidence")
        return header


def array_of(content: Any, kinds: str, *shape: int | None) -> Array:
    """Return a recorded array if it has one of these kinds of type, and this shape. None stands for any length."""
    fits = content.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, content.shape, strict=True))
    if not (fits and content.dtype.kind in kinds):
        raise ValueError("an array of the wrong shape or type")
    return content


def _framed(key: bytes, content: Any) -> bytes:
    packed = archive.pack(content)
    return _FRAME.pack(len(packed), zlib.crc32(key + packed), key) + packed
