"""A checkpoint file: a header, and then finished pieces of work, each under a digest of its input.

The file is only ever appended to. Each record has its length and a checksum, so one that a crash cut short is
recognised and done again.
"""

import hashlib
import io
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from evidence import storage
from evidence._files import write_atomically
from evidence.errors import EvidenceError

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
        self.path = Path(path).expanduser().absolute()
        if not self.path.is_file() or not self.path.stat().st_size:
            write_atomically(path, _MAGIC + _framed(_HEADER, {"version": VERSION, **header}))
        try:
            self._file = io.FileIO(self.path, "r+")
        except OSError as error:
            raise EvidenceError(f"Could not open the checkpoint {path}: {error.strerror}.") from error
        self._index: dict[bytes, list[tuple[int, int]]] = {}
        self._end, self._synced = len(_MAGIC), time.monotonic()
        try:
            self._lock()
            self.header = self._scan()
        except BaseException:
            self.close()
            raise

    def recall(self, key: bytes) -> Iterator[Any]:
        """Yield what earlier runs recorded under `key`, oldest first."""
        for start, length in self._index.get(key, ()):
            self._file.seek(start)
            yield storage.unpack(self._file.read(length))

    def record(self, key: bytes, content: Any) -> None:
        """Append a piece of work. It survives a kill at once, and a power cut after some seconds."""
        frame = memoryview(_framed(key, content))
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
            raise EvidenceError(
                f"Could not write the checkpoint {self.path}: {error.strerror}. The work before this is kept."
            ) from error

    def close(self) -> None:
        """Let go of the file."""
        self._file.close()

    def refusal(self, why: str) -> EvidenceError:
        """Return the error for a file that this run must not use."""
        return EvidenceError(f"The checkpoint {self.path} {why}. It is left as it was; name another file.")

    def _lock(self) -> None:
        if os.name != "posix":
            return
        import fcntl

        try:  # unlike flock, this lock does not pass to forked workers, which may outlive a killed run
            fcntl.lockf(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError) as error:
            raise self.refusal("is in use by another run") from error
        except OSError:  # some network file systems have no locks
            pass

    def _scan(self) -> dict[str, Any]:
        size = os.fstat(self._file.fileno()).st_size
        if self._file.read(len(_MAGIC)) != _MAGIC:
            raise self.refusal("is some other kind of file")
        while len(frame := self._file.read(_FRAME.size)) == _FRAME.size:
            length, checksum, key = _FRAME.unpack(frame)
            if length > size - self._file.tell() or zlib.crc32(key + self._file.read(length)) != checksum:
                break
            self._index.setdefault(key, []).append((self._end + _FRAME.size, length))
            self._end = self._file.tell()
        header = next(self.recall(_HEADER), None)
        if header is None:
            raise self.refusal("is damaged")
        if header["version"] > VERSION:
            raise self.refusal("was written by a newer release of bayes-evidence")
        return header


def _framed(key: bytes, content: Any) -> bytes:
    packed = storage.pack(content)
    return _FRAME.pack(len(packed), zlib.crc32(key + packed), key) + packed
