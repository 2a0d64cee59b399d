"""Writing a file so that a crash leaves either the old content or the new."""

import os
import uuid
from pathlib import Path

from evidence.errors import EvidenceError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write beside `path`, and rename into place. Returns the absolute path."""
    target = Path(path).expanduser().resolve()
    temporary = target.parent / f".{uuid.uuid4().hex}.part"
    if target.exists() and not target.is_file():
        raise EvidenceError(f"Could not write {path}: it is not a plain file.")
    try:
        try:
            with open(temporary, "xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise EvidenceError(f"Could not write {path}: {error.strerror}.") from error
    return target
