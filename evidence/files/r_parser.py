"""rdata's parser, taught to step over what it does not know: the innards of fitted models, functions and packages.

A file is one stream, so a table can be reached only by reading all that stands before it. The codes are those of
"Serialization Formats" in R Internals.
"""

import re
from typing import Any

from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectInfo, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._xdr import ParserXDR

_BYTECODE, _WEAK_REFERENCE, _RAW = 21, 23, 24
_MARKERS = {250, 252}  # the base namespace, and a value that is not bound
_KNOWN_BY_NAME = {247, 248}  # persistent objects, and packages
_HAS_ATTRIBUTES = 1 << 9
# Inside bytecode: calls and lists, without and with attributes; a use of a shared one, and its definition.
_CALLS, _CALLS_WITH_ATTRIBUTES, _SHARED, _TO_BE_SHARED = {2, 6}, {239, 240}, 243, 244
_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")
_PARSERS = {b"X": ParserXDR, b"A": ParserASCII, b"B": ParserBinary}


def parse(raw: bytes) -> RData:
    """Parse an uncompressed .rds or .RData file. What is stepped over becomes an object with no value."""
    header = _HEADER.match(raw)
    assert header is not None
    kind = type("Parser", (_SteppingOver, _PARSERS[header[1]]), {})
    parser = kind(memoryview(raw)[header.end() :], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    return parsed


def _opaque() -> RObject:
    return RObject(RObjectInfo(RObjectType.S4, False, False, False, 0, 0), None, None)


class _SteppingOver:
    """Goes before one of rdata's parsers among a class's bases."""

    _peeked: int | None = None

    def parse_int(self: Any) -> int:
        peeked, self._peeked = self._peeked, None
        return int(super().parse_int() if peeked is None else peeked)  # type: ignore[misc]

    def expand_altrep_to_object(self: Any, info: RObject, state: RObject) -> Any:
        try:
            return super().expand_altrep_to_object(info, state)  # type: ignore[misc]
        except KeyError:  # a compact form of some package's own
            return _opaque().info, None

    def parse_R_object(self: Any, references: list[RObject] | None = None, *_: Any, **__: Any) -> RObject:
        references = [] if references is None else references
        flags = self.parse_int()
        kind = flags & 255
        if kind in _KNOWN_BY_NAME:
            self.parse_int()
            for _line in range(self.parse_int()):
                self.parse_R_object(references)
            references.append(_opaque())
        elif kind == _WEAK_REFERENCE:
            references.append(_opaque())
        elif kind == _RAW:
            self._skip_bytes(self.parse_int())
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_bytecode(references)
        elif kind not in _MARKERS:
            self._peeked = flags
            return super().parse_R_object(references)  # type: ignore[misc]
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(references)
        return _opaque()

    def _skip_bytes(self: Any, count: int) -> None:
        if not isinstance(self, ParserASCII):
            self.parse_string(count)
            return
        for _ in range(count):
            if not self.file.readline():
                raise EOFError("it ends early")

    def _skip_bytecode(self: Any, references: list[RObject]) -> None:
        self.parse_R_object(references)
        for _ in range(self.parse_int()):
            if (kind := self.parse_int()) == _BYTECODE:
                self._skip_bytecode(references)
            else:
                self._skip_constant(kind, references)

    def _skip_constant(self: Any, kind: int, references: list[RObject]) -> None:
        if kind == _SHARED:
            self.parse_int()
            return
        if kind == _TO_BE_SHARED:
            self.parse_int()
            kind = self.parse_int()
        if kind in _CALLS_WITH_ATTRIBUTES:
            self.parse_R_object(references)
        self.parse_R_object(references)  # a call's tag, or else the constant itself
        if kind in _CALLS | _CALLS_WITH_ATTRIBUTES:
            self._skip_constant(self.parse_int(), references)
            self._skip_constant(self.parse_int(), references)
