"""The command line: output and exit status. The options are in `arguments`, and the work is done in `commands`.

Whatever takes time to import is imported inside `main`, where Ctrl-C is provided for.
"""

import contextlib
import io
import os
import sys
from collections.abc import Sequence

from evidence.cli.interrupts import INTERRUPTED, Interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0; 2 for bad input or a machine that cannot do it; 130 for Ctrl-C."""
    interrupts = Interrupts(own_process=arguments is None)
    try:
        return _run(arguments, interrupts)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if interrupts.seen:  # an import or a compiler turns Ctrl-C into an error of its own
            return INTERRUPTED
        if (cause := _cause(error)) is None:
            raise
        return _complain(cause)
    finally:
        interrupts.exit_at_once()


def _run(arguments: Sequence[str] | None, interrupts: Interrupts) -> int:
    from evidence.cli.arguments import parse

    try:
        with contextlib.redirect_stdout(io.StringIO()) as shown:  # argparse hides a failure to print its help
            options = parse(arguments)
    except SystemExit:
        if shown.getvalue() and (status := _show(shown.getvalue())):
            return status
        raise
    from evidence.cli import commands, output

    interrupts.unwind()
    with contextlib.redirect_stdout(sys.stderr):  # what a model prints must not spoil the JSON
        result = commands.perform(options)
    return _show(f"{output.as_json(result) if options.json else result}\n")


def _show(output: str) -> int:
    if sys.stdout is None or sys.stdout.closed:
        return _complain("Could not print the result: standard output is closed.")
    try:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        print(output, end="", flush=True)
    except OSError as error:
        _discard(sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # that is only a reader who has seen enough
            return _complain(f"Could not print the result: {error.strerror}.")
    return 0


def _cause(error: Exception) -> str | None:
    """Say what the user or the machine did wrong. A fault of ours has no such cause, and keeps its traceback."""
    if isinstance(error, MemoryError):
        return f"There is not enough memory{f' ({error})' if str(error) else ''}. Free some, or try a smaller problem."
    if isinstance(error, ImportError):
        return f"A library could not be loaded ({' '.join(str(error).split())})."
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
    from evidence.errors import EvidenceError

    return str(error) if isinstance(error, EvidenceError) else None


def _complain(cause: str) -> int:
    from evidence._printable import printable

    if sys.stderr is not None:
        try:
            print(f"evidence: {printable(cause)}", file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr.fileno())
    return 2


def _discard(descriptor: int) -> None:
    """Keep Python from trying the stream again at exit, and complaining."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
