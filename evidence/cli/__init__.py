"""The command line."""

from evidence.cli.entry import main

__all__ = ["main"]
