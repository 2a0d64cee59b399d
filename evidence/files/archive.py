"""The zip file that JASP and jamovi save, and the block of columns that jamovi took over from JASP."""

import io
import json
import zipfile
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.files.code_pages import with_windows_1252
from evidence.files.found import Found
from evidence.reporting import table_messages as say

MISSING_INTEGER = -(2**31)


class Archive:
    """A file's members, and what has been `found` in them. `check_shape` refuses a table that is too large."""

    def __init__(self, raw: bytes, encoding: str | None, check_shape: Callable[[int, int], None]) -> None:
        self._zip, self._encoding = zipfile.ZipFile(io.BytesIO(raw)), encoding
        self.names, self.check_shape = set(self._zip.namelist()), check_shape
        self.found = Found(labels_give_order=True)
        for member in self._zip.infolist():  # opening checks the name: a damaged one would hide the labels
            self._zip.open(member).close()

    def content(self, name: str) -> bytes:
        """Return a member, once its checksum has been found right."""
        if name not in self.names:
            raise ValueError(f"it lacks {name}")
        return self._zip.read(name)

    def text(self, raw: bytes) -> str:
        """Decode text of this file. Early versions wrote whatever bytes they had imported."""
        if self._encoding:
            return raw.decode(self._encoding)
        try:
            return raw.decode()
        except UnicodeError:
            if say.WINDOWS_1252 not in self.found.notes:
                self.found.notes.append(say.WINDOWS_1252)
            return with_windows_1252(raw)

    def parsed(self, name: str) -> dict[str, Any]:
        """Return a member that holds a JSON object."""
        try:
            return dict(json.loads(self.text(self.content(name)).removeprefix("\ufeff"), strict=False) or {})
        except (json.JSONDecodeError, TypeError) as error:
            raise ValueError(f"{name} is damaged: {error}") from error

    def block(self, rows: object, are_decimal: Sequence[bool]) -> list[Array]:
        """Return the columns of data.bin, where they follow each other as doubles or as 32-bit integers."""
        if type(rows) is not int or rows < 0:
            raise ValueError(f"its number of rows is {rows!r}")
        self.check_shape(rows, len(are_decimal))
        if not rows or not are_decimal:
            raise EvidenceError("It holds no rows of data.")
        raw, kinds = self.content("data.bin"), [np.dtype("<f8" if decimal else "<i4") for decimal in are_decimal]
        starts = np.cumsum([0, *(rows * kind.itemsize for kind in kinds)])
        if len(raw) != starts[-1]:  # with too many bytes as well, since the columns may then start anywhere
            raise ValueError(f"data.bin has {len(raw):,} bytes, but its rows and columns take {starts[-1]:,}")
        return [np.frombuffer(raw, kind, rows, start) for kind, start in zip(kinds, starts, strict=False)]
