"""Reading bytes that should be UTF-8 but are not."""

_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def with_windows_1252(raw: bytes) -> str:
    """Read the bytes that are not UTF-8 as Windows-1252.

    Any one-byte code page keeps different labels different, so the guess can affect only their spelling.
    """
    return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS)
