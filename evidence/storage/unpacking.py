"""Reading JSON and arrays whose stated sizes cannot be trusted. Damage raises a ValueError."""

import io
import json
import math
import re
import zipfile
from typing import IO, Any

import numpy as np

from evidence._types import Array

LARGEST_FILE = 2**31  # bytes, packed or unpacked
# A small file may swell by a fixed amount, and a larger one in proportion, since Monte Carlo draws hardly compress.
_FREE_BYTES, _BYTES_PER_BYTE = 2**29, 50  # a selection's draws of 2,000 coefficients are 256 MB, and mostly zero
_FREE_TEXT, _TEXT_PER_BYTE = 2**24, 20  # each model of a comparison repeats the names of the table's columns
_FREE_VALUES, _VALUES_PER_BYTE = 2_000_000, 2  # a value of JSON takes up to 100 bytes of memory
_LONGEST_EMPTY = 10**7  # the other sides of an array without cells, which no count of bytes bounds
_BLOCK = 2**20

_MAGIC = b"\x93NUMPY\x01\x00"
_HEADER = re.compile(
    rb"\{'descr': '([<>|][biufcSU][1-9]\d{0,8})', 'fortran_order': (True|False), 'shape': \(([\d, ]*)\), \} *\n"
)


class Archive:
    """A zip file of one JSON document and arrays. No member is read past its stated size."""

    def __init__(self, file: IO[bytes]) -> None:
        self._size = file.seek(0, io.SEEK_END)
        self._zip = zipfile.ZipFile(file)
        members = self._zip.infolist()
        # The other methods cannot be stopped in the middle of a block, which may hold gigabytes.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("an unknown kind of compression")
        limit = min(LARGEST_FILE, _FREE_BYTES + _BYTES_PER_BYTE * self._size)
        _require_at_most(sum(member.file_size for member in members), limit, "bytes")

    def document(self, name: str) -> Any:
        """Return a member that holds JSON."""
        size = self._zip.getinfo(name).file_size
        _require_at_most(size, _FREE_TEXT + _TEXT_PER_BYTE * self._size, "bytes of JSON")
        with self._zip.open(name) as member:
            return document(member.read(size), self._size)

    def array(self, name: str) -> Array:
        """Return a member that holds an array."""
        size = self._zip.getinfo(name).file_size
        with self._zip.open(name) as member:
            found = array(member, size)
            if member.tell() != size:  # the checksum is compared only at the end
                raise ValueError("an array is shorter than its member")
        return found


def document(text: bytes, packed_size: int) -> Any:
    """Parse JSON that came from `packed_size` bytes."""
    marks = sum(text.count(mark) for mark in (b",", b":", b"[", b"{"))
    _require_at_most(marks, _FREE_VALUES + _VALUES_PER_BYTE * packed_size, "values")
    try:
        return json.loads(text)
    except RecursionError as error:
        raise ValueError("it is nested too deeply") from error


def array(file: IO[bytes], available: int) -> Array:
    """Read what ``np.save`` wrote, if it fits in the bytes that are available."""
    start = file.read(len(_MAGIC) + 2)
    header = _HEADER.fullmatch(file.read(int.from_bytes(start[-2:], "little"))) if start[:-2] == _MAGIC else None
    if header is None:
        raise ValueError("an array has no valid header")
    dtype, shape = np.dtype(header[1].decode()), [int(side) for side in header[3].replace(b",", b" ").split()]
    size = math.prod(shape) * dtype.itemsize
    if size > available or (not size and math.prod(filter(None, shape)) > _LONGEST_EMPTY):
        raise ValueError("an array claims more numbers than it holds")
    raw = np.empty(size, np.uint8)
    for at in range(0, size, _BLOCK):
        wanted = min(_BLOCK, size - at)
        block = file.read(wanted)
        if len(block) < wanted:
            raise ValueError("an array is cut short")
        raw[at : at + wanted] = np.frombuffer(block, np.uint8)
    values = raw.view(dtype).reshape(shape, order="F" if header[2] == b"True" else "C")
    return values if dtype.isnative else values.byteswap(inplace=True).view(dtype.newbyteorder())


def _require_at_most(found: int, limit: int, unit: str) -> None:
    if found > limit:
        raise ValueError(f"it unpacks to {found:,} {unit}, and the limit for a file of its size is {limit:,}")
