"""Telling a file's format from its first bytes, and unpacking a compressed one within the limit on size."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from evidence.errors import EvidenceError, nearest
from evidence.files.limits import MOST_BYTES, USE_PANDAS
from evidence.reporting import table_messages as say

_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_READABLE = {
    rb"PAR1": "Parquet file",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "spreadsheet",
    rb"\$FL[23]@\(#\)|\$FL[23].{60}(\x00\x00\x00[\x02\x03]|[\x02\x03]\x00\x00\x00)": "SPSS file",
    rb".{40}ASCII SPSS PORT FILE": "SPSS portable file",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00-\x01]": "Stata file",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS file",
    rb"HEADER RECORD\*{7}LIB": "SAS transport file",
    rb"RD[XAB][23]\r?\n[XAB]\r?\n": "R file",
    rb"X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": "R file",
    rb"(\xef\xbb\xbf)?(\s|%[^\r\n]*+)*+(?i:@relation)\s": "ARFF file",
}
_UNREADABLE = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": "an Access database",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or netCDF file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"ARROW1\x00\x00|FEA1\x00": "a Feather file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05][\x95c}\](]": "a Python pickle, which could run code",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "a 7-Zip, RAR or Zstandard archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
    rb"bayes-evidence checkpoint": "a checkpoint",
    rb"\{\\rtf": "a rich text document",
    rb"(\xef\xbb\xbf)?\s*(?i:<!doctype html|<html|<\?xml|<table[\s>])": "an HTML or XML document",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "a JSON document",
}
_IN_A_ZIP = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "a Numbers file",
    "outputViewer0000000000.xml": "SPSS output",
    "result.json": "a saved result, for evidence report",
}
_OF_A_WORKSPACE = ({"internal.sqlite"}, {"analyses.json"}, {"xdata.json"}, {"metadata.json", "data.bin"})
_OF_A_WORKBOOK = re.compile(r"\[Content_Types\]\.xml|mimetype|content\.xml|xl[/\\].*")
_ALSO_IN_A_WORKBOOK = ("_rels", "docProps", "META-INF/manifest")
_CLUTTER = re.compile(r"__MACOSX/.*|.*/|(.*/)?(\.[^/]*|Thumbs\.db)")
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_DEEPEST = 3  # R's files are compressed, and may be zipped as well
_HEAD = 2**16  # bytes; an ARFF file may start with long comments


def kind_of(raw: bytes) -> str:
    """Return the format, which is "text" unless another is recognised; or name one that we cannot read."""
    head = raw[:_HEAD]
    for mark, what in _UNREADABLE.items():
        if re.match(mark, head, re.DOTALL):
            raise _unreadable(what)
    if head.startswith(b"PK\x03\x04"):
        with contextlib.suppress(*_DAMAGE), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if _is_a_workspace(archive.namelist()):
                return "JASP or jamovi file"
    return next((kind for mark, kind in _READABLE.items() if re.match(mark, head, re.DOTALL)), "text")


def unpacked(raw: bytes, member: str | None, notes: list[str]) -> tuple[bytes, str | None]:
    """Return the file inside a compressed one, and `member` unless it has served to choose that file."""
    for _ in range(_DEEPEST + 1):
        opener = next((opener for mark, opener in _COMPRESSED.items() if re.match(mark, raw[:16])), None)
        names = _zipped_tables(raw) if raw.startswith(b"PK\x03\x04") else []
        if not (opener or names):
            return raw, member
        name = None
        if names:
            name, member = (
                (names[0], member) if len(names) == 1 and member != names[0] else (choose(names, member, "files"), None)
            )
            notes.append(say.from_archive(name))
        try:
            with opener(io.BytesIO(raw)) if opener else zipfile.ZipFile(io.BytesIO(raw)).open(str(name)) as stream:
                raw = stream.read(MOST_BYTES + 1)
        except _DAMAGE as error:
            raise EvidenceError(f"It is compressed, but cannot be unpacked ({error}).") from error
        if len(raw) > MOST_BYTES:
            raise EvidenceError(f"It unpacks to over {MOST_BYTES >> 20} MB, which is the limit. {USE_PANDAS}")
    raise EvidenceError(f"It is compressed more than {_DEEPEST} times over.")


def choose(names: list[str], wanted: str | None, what: str) -> str:
    """Return the one that is wanted, or else ask which."""
    shown = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    if wanted is None and len(names) > 1:
        raise EvidenceError(f"It holds several {what}: {shown}. Choose one with --sheet.")
    if wanted is not None and wanted not in names:
        raise EvidenceError(f"It holds no {wanted!r}, only {shown}.{nearest(wanted, names)}")
    return wanted or names[0]


def _zipped_tables(raw: bytes) -> list[str]:
    """Return the files in a plain zip; none for a workbook or a workspace, whose own reader judges any damage."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = archive.infolist()
    except _DAMAGE as error:
        first = raw[30 : 30 + int.from_bytes(raw[26:28], "little")].decode(errors="replace")  # by its own header
        if _OF_A_WORKBOOK.fullmatch(first) or first.startswith(_ALSO_IN_A_WORKBOOK):
            return []
        raise EvidenceError("It is a zip file that is cut short or damaged. Copy or download it again.") from error
    names = [member.filename for member in members]
    for name in _IN_A_ZIP.keys() & names:
        raise _unreadable(_IN_A_ZIP[name])
    if _is_a_workspace(names) or any(map(_OF_A_WORKBOOK.fullmatch, names)):
        return []
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise EvidenceError("It is a zip file with a rare compression, whose size cannot be capped. Unpack it first.")
    return [name for name in names if not _CLUTTER.fullmatch(name)]


def _is_a_workspace(names: list[str]) -> bool:
    """Whether a zip's members are those that JASP or jamovi saves."""
    return any(marks.issubset(names) for marks in _OF_A_WORKSPACE)


def _unreadable(what: str) -> EvidenceError:
    return EvidenceError(f"It is {what}, not a table that can be read here. Export the table as CSV.")
