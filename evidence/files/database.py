"""Reading the plain tables of an SQLite database from memory, with nothing in it trusted."""

import sqlite3
from collections.abc import Callable
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError

_MARK = b"SQLite format 3\0"
_JOURNAL_MODE = slice(18, 20)
_ROWS_AT_ONCE = 256


class Database:
    """Gives what is stored. Views, virtual tables and generated columns hold code, so they are refused."""

    def __init__(self, raw: bytes, decode: Callable[[bytes], str]) -> None:
        if not raw.startswith(_MARK):
            raise ValueError("its database is damaged or encrypted")
        image = bytearray(raw)
        image[_JOURNAL_MODE] = b"\1\1"  # one that was written with a log ahead cannot be opened in memory
        self._connection = sqlite3.connect(":memory:")
        self._connection.text_factory = decode
        for setting in ("trusted_schema = OFF", "cell_size_check = ON", "query_only = ON"):
            self._connection.execute(f"PRAGMA {setting}")
        self._connection.deserialize(image)
        self._connection.set_authorizer(_only_reading)
        try:
            listed = self._connection.execute("SELECT name, type, rootpage, sql FROM sqlite_master").fetchall()
        except sqlite3.DatabaseError as error:
            if "too many columns" in str(error):
                most = self._connection.getlimit(sqlite3.SQLITE_LIMIT_COLUMN)
                raise EvidenceError(
                    f"Its database has over {most:,} columns, the most that this Python's SQLite opens. "
                    "Export the table as CSV."
                ) from error
            raise
        self._plain = {
            name
            for name, kind, page, sql in listed
            if kind == "table" and page and sql.upper().split()[:2] == ["CREATE", "TABLE"]
        }

    def close(self) -> None:
        """Free the memory."""
        self._connection.close()

    def names(self, table: str) -> list[str]:
        """Return the names of a table's columns."""
        if table not in self._plain:
            raise ValueError(f"its database has no plain table {table}")
        described = self._connection.execute(f'PRAGMA table_xinfo("{table}")').fetchall()
        if any(hidden for *_, hidden in described):
            raise ValueError(f"its table {table} has a column that is code, which is never run")
        return [name for _, name, *_ in described]

    def records(self, table: str) -> list[dict[str, Any]]:
        """Return a table's rows, by the names of their columns."""
        names = self.names(table)
        return [dict(zip(names, row, strict=True)) for row in self._rows(table)]

    def count(self, table: str) -> int:
        """Return the number of a table's rows."""
        self.names(table)
        return int(self._connection.execute(f'SELECT count(*) FROM "{table}" NOT INDEXED').fetchone()[0])

    def columns(self, table: str) -> dict[str, Array]:
        """Return a table's columns, as arrays of objects."""
        names = self.names(table)
        grid, cursor, done = np.empty((self.count(table), len(names)), object), self._rows(table), 0
        while rows := cursor.fetchmany(_ROWS_AT_ONCE):
            grid[done : done + len(rows)] = rows
            done += len(rows)
        return dict(zip(names, grid.T, strict=True))

    def _rows(self, table: str) -> sqlite3.Cursor:
        return self._connection.execute(f'SELECT * FROM "{table}" NOT INDEXED ORDER BY rowid')


def _only_reading(action: int, first: str | None, second: str | None, _: str | None, view: str | None) -> int:
    """Allow our own statements and nothing else, in case a file's list of its tables is false."""
    ours = (
        action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ)
        or (action == sqlite3.SQLITE_PRAGMA and first == "table_xinfo")
        or (action == sqlite3.SQLITE_FUNCTION and second == "count")
    )
    return sqlite3.SQLITE_OK if ours and view is None else sqlite3.SQLITE_DENY
