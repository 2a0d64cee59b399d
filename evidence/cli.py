"""The command line: arguments, output and exit status. The work is done in `commands`."""

import argparse
import contextlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from evidence._version import __version__
from evidence.reporting.text import printable


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"evidence: {printable(message)}. See '{self.prog} --help'.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, or 2 for bad input."""
    options = _parser().parse_args(arguments)
    from evidence import commands
    from evidence.errors import EvidenceError

    try:
        with contextlib.redirect_stdout(sys.stderr):  # what a model prints must not spoil the JSON
            result = getattr(commands, options.command)(options)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        print(commands.as_json(result) if options.json else result, flush=True)
    except EvidenceError as error:
        print(f"evidence: {printable(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader has seen enough; keep Python from complaining at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="evidence", description="Bayesian evidence and Bayes factors, with error bars.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--seed", type=int, metavar="N", help="make the run repeatable")
        sub.add_argument("--json", action="store_true", help="print JSON and nothing else")
        return sub

    command("demo", "compare logistic models of German credit")
    run = command("run", "estimate the model in a Python file, or compare several")
    run.add_argument("files", nargs="+", metavar="MODEL.py", help="a file that defines a Model")
    run.add_argument("--tol", type=float, help="the standard error of log Z to reach (default 0.01)")
    run.add_argument("--max-evals", type=float, metavar="N", help="a cap on each model's likelihood calls")
    run.add_argument("--workers", type=int, metavar="N", help="processes for an expensive likelihood")
    return parser
