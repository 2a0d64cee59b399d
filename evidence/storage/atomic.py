"""Writing a file so that a crash leaves either the old content or the new, and nothing of the user's is lost."""

import contextlib
import os
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path

from evidence.errors import EvidenceError
from evidence.storage.kinds import Kind, is_ours

_ACCESS_LIST = "system.posix_acl_access"


def check_target(path: str | os.PathLike[str], kind: Kind | None = None) -> Path:
    """Refuse what `write_atomically` would, so that no long work is done in vain. Returns the absolute path."""
    with _explained(path):
        target = _located(path)
        _replaced(path, target, kind)
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise EvidenceError(f"Could not write {path}: its folder is read-only.")
    return target


def write_atomically(path: str | os.PathLike[str], content: bytes, kind: Kind | None = None) -> Path:
    """Write beside `path`, and rename into place. Returns the absolute path.

    With a `kind`, a file that holds anything else is left alone. A file that is replaced keeps its permissions.
    """
    with _explained(path):
        target = _located(path)
        old = _replaced(path, target, None)
        mode = 0o666 if old is None else old.st_mode & 0o600  # private until it has the old file's group
        temporary = target.parent / f".{uuid.uuid4().hex}.part"
        try:
            with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
                old = _replaced(path, target, kind)  # as late as can be, since a file may have appeared meanwhile
                if old is not None and os.name == "posix":
                    _inherit(file.fileno(), target, old)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    return target


@contextlib.contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise EvidenceError(f"Could not write {path}: {error.strerror or error}.") from error


def _located(path: str | os.PathLike[str]) -> Path:
    try:
        target = Path(path).expanduser().resolve()
    except (RuntimeError, TypeError, ValueError) as error:  # an unknown home, a loop of links, or no path at all
        raise EvidenceError(f"Could not write {path}: {str(error).rstrip('.')}.") from error
    if not target.parent.is_dir():
        raise EvidenceError(f"Could not write {path}: its folder does not exist.")
    return target


def _replaced(path: str | os.PathLike[str], target: Path, kind: Kind | None) -> os.stat_result | None:
    """Return the status of the file that would be replaced, if there is one and it may be."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(old.st_mode):
        raise EvidenceError(f"Could not write {path}: it is not a plain file.")
    # A rename asks only the folder's leave, and the administrator is granted any access.
    if not old.st_mode & 0o222 or not os.access(target, os.W_OK):
        raise EvidenceError(f"Could not write {path}: it is read-only. Choose another name, or make it writable.")
    if kind is not None and old.st_size and not is_ours(target, kind):
        raise EvidenceError(
            f"{path} was not replaced: it is not a {kind} written by evidence, or has been edited since. "
            "Choose another name, or delete the file first."
        )
    return old


def _inherit(descriptor: int, target: Path, old: os.stat_result) -> None:
    """Give the new file the old one's owner, group and permissions, as far as we and the file system may."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, group)
    mode = stat.S_IMODE(old.st_mode)
    same_group = os.fstat(descriptor).st_gid == old.st_gid
    if not same_group:  # ours must not gain what was meant for another
        mode &= ~0o070 | (mode & 0o007) << 3
    if hasattr(os, "setxattr"):  # beside an access list, the group's bits mean something else
        with contextlib.suppress(OSError):
            os.removexattr(descriptor, _ACCESS_LIST)
        if same_group:
            with contextlib.suppress(OSError):
                os.setxattr(descriptor, _ACCESS_LIST, os.getxattr(target, _ACCESS_LIST))
    with contextlib.suppress(OSError):
        os.fchmod(descriptor, mode)
