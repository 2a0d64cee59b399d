"""Telling a jamovi file from the two generations of JASP's, and reading the table in it."""

from collections.abc import Callable

from evidence.errors import EvidenceError
from evidence.files import jamovi, jasp_block, jasp_database
from evidence.files.archive import Archive
from evidence.files.found import Found

_MANIFESTS = {"meta", "META-INF/MANIFEST.MF"}


def read(raw: bytes, sheet: str | None, encoding: str | None, check_shape: Callable[[int, int], None]) -> Found:
    """Return the table as the program would analyse it. The analyses that are saved with it are never opened."""
    archive = Archive(raw, encoding, check_shape)
    manifest = b"\n".join(map(archive.content, archive.names & _MANIFESTS))
    try:
        if "internal.sqlite" in archive.names:
            jasp_database.read(archive, sheet)
        elif b"jamovi-Archive-Version" in manifest:
            jamovi.read(archive)
        elif b"JASP-Archive-Version" in manifest:
            jasp_block.read(archive)
        elif "manifest.json" in archive.names:
            raise EvidenceError("It holds no rows of data.")
        else:  # the two programs mean different things by the same fields
            raise ValueError("it has no manifest that names its program")
    except KeyError as error:
        raise ValueError(f"it lacks {error}") from error
    return archive.found
