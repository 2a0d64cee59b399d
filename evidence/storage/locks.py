"""Opening a file that no other thread or process may have open in the same way."""

import errno
import io
import os
import sys
import threading
from pathlib import Path

_FAR_BYTE = 2**40  # Windows bars others from reading what is locked, so the lock lies past any content

_guard = threading.Lock()
_held: dict[io.FileIO, tuple[int, int]] = {}  # each open file, with its device and its number there


class InUse(Exception):
    """Someone else holds the file."""


def open_alone(path: Path) -> io.FileIO:
    """Open or create a file, for reading and writing, and hold it until `close`. A killed process lets go."""
    with _guard:
        if path.exists() and not path.is_file():
            raise OSError(errno.EINVAL, "it is not a plain file")
        # Where a file system has no locks, or only those of a whole process, this keeps threads apart.
        if path.exists() and _number(path.stat()) in _held.values():
            raise InUse
        file = io.FileIO(path, "r+", opener=lambda name, flags: os.open(name, flags | os.O_CREAT, 0o666))
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                raise InUse from error
        _held[file] = _number(os.fstat(file.fileno()))
        return file


def close(file: io.FileIO) -> None:
    """Let go of a file."""
    with _guard:
        _held.pop(file, None)
        file.close()


def _lock(file: io.FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(_FAR_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # lockf would be lost when any copy of the file is closed


def _number(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def _after_fork() -> None:
    """Close the child's copies. It may outlive a killed run, and would keep the lock."""
    global _guard
    _guard = threading.Lock()
    while _held:
        _held.popitem()[0].close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_after_fork)
