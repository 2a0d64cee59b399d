"""Ctrl-C for the command: status 130 and no traceback, whenever it comes."""

import _thread
import os
import signal
import sys
import threading

INTERRUPTED = 130


class Interrupts:
    """Handles Ctrl-C, if the process is the command's own. A program that calls `main` keeps its handlers."""

    def __init__(self, own_process: bool) -> None:
        self.seen = False
        # A job in the background is started with Ctrl-C ignored, and must stay so.
        self._ours = own_process and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        try:
            self.exit_at_once()
        except ValueError:  # only the main thread may handle signals
            self._ours = False

    def exit_at_once(self) -> None:
        """Raise nothing: before and after the work there is nothing to tidy, and imports mangle exceptions."""
        if self._ours:
            signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))

    def unwind(self) -> None:
        """Raise `KeyboardInterrupt`, so that workers are stopped and files are closed."""
        if self._ours:
            signal.signal(signal.SIGINT, self._raise)
            sys.unraisablehook = self._raise_again

    def _raise(self, *_: object) -> None:
        self.seen = True
        raise KeyboardInterrupt

    def _raise_again(self, lost: "sys.UnraisableHookArgs") -> None:
        """Python prints and drops what is raised in a finaliser or a callback from C, of which Numba has many."""
        if issubclass(lost.exc_type, KeyboardInterrupt):
            again = threading.Timer(0.01, _interrupt)
            again.daemon = True
            again.start()
        elif not self.seen:  # objects that were left half built fail in their finalisers
            sys.__unraisablehook__(lost)


def _interrupt() -> None:
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:  # only a true signal ends a wait
        os.kill(os.getpid(), signal.SIGINT)
