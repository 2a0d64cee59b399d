import errno
import io
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import evidence as ev
from evidence._jit import kernel
from evidence.cli import main
from evidence.reporting.progress import bar

ODD = "\x1b[2J\x9b\u202e"
SHOWN = r"\x1b[2J\x9b\u202e"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def assert_inert(text):
    assert text.replace("\n", "").isprintable() and "x1b" in text


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    return pd.DataFrame({f"y{ODD}": x + rng.normal(size=40), f"x{ODD}": x, "g": [f"a{ODD}", "b"] * 20})


def test_names_are_shown_as_text(table):
    models = {f"{name}{ODD}": ev.glm(f"`y{ODD}` ~ {name}", table, family="gaussian") for name in (".", "g")}
    comparison, selection = ev.compare(models, rng=0), ev.select(f"`y{ODD}` ~ .", table, family="gaussian", rng=0)
    for result in (comparison, selection, comparison.sensitivity([1, 2])):
        for text in (repr(result), result._repr_html_(), result.to_csv(), result.to_markdown(), result.to_latex()):
            assert_inert(text)
        assert SHOWN in result.finding
    for shown in (comparison.bayes_factor(*models), *comparison.results.values(), selection.notes[0]):
        assert_inert(str(shown))


def test_errors_and_progress_are_shown_as_text(capsys):
    def failing(_):
        raise RuntimeError(ODD)

    with pytest.raises(ev.EvidenceError) as caught:
        ev.estimate(ev.Model.from_prior_transform(lambda u: u, failing, 1), rng=0)
    assert_inert(str(caught.value))
    with bar(True, ODD, "calls"):
        assert SHOWN in capsys.readouterr().err


def test_the_command_shows_names_as_text(table, tmp_path, capsys):
    table.to_csv(tmp_path / "t.csv", index=False)
    command = ["select", str(tmp_path / "t.csv"), f"`y{ODD}` ~ .", "--family", "gaussian", "--seed", "0"]
    for arguments in (command, ["select", ODD, "y ~ ."], ["run", ODD], ["report", ODD]):
        main(arguments)
        assert_inert("".join(capsys.readouterr()))
    with pytest.raises(SystemExit):
        main(["demo", ODD])
    assert_inert(capsys.readouterr().err)


def double(x):
    return 2 * x


def test_a_failing_cache_of_machine_code_costs_only_time(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    for step in ("Cache.__init__", "IndexDataCacheFile._open_for_write"):
        with monkeypatch.context() as patch:
            patch.setattr(f"numba.core.caching.{step}", full_disk)
            assert kernel()(double)(2) == 4
    assert kernel()(double)(2) == 4
    for pattern in ("*.nbi", "*.nbc"):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:40])
        assert kernel()(double)(2) == 4
        mended = kernel()(double)
        assert mended(2) == 4 and mended.stats.cache_hits


@posix
@pytest.mark.parametrize("module", ["argparse", "numpy"])
def test_ctrl_c_during_an_import(module):
    code = f"""
import signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except BaseException:
                raise ImportError("as an extension module does")
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
import evidence.__main__
"""
    done = subprocess.run([sys.executable, "-c", code, "run", "m.py"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


@posix
@pytest.mark.parametrize(
    "work",
    ["class A: __del__ = stop\n    A(); time.sleep(20); print(file=sys.stderr)", "try: stop()\n    finally: 1 / 0"],
)
@pytest.mark.slow
def test_ctrl_c_that_python_drops_or_disguises(work):
    code = f"""
import signal, sys, time, evidence.cli, types
def stop(*_): signal.raise_signal(signal.SIGINT)
def perform(_):
    {work}
signal.signal(signal.SIGINT, signal.default_int_handler)
evidence.cli.commands = types.SimpleNamespace(perform=perform)
import evidence.__main__
"""
    done = subprocess.run([sys.executable, "-c", code, "run", "m.py"], capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "not enough memory"),
        (OSError(errno.EMFILE, "Too many open files", ODD), f"Too many open files: {SHOWN}"),
        (ImportError("libm.so:\nfailed to map segment"), "library could not be loaded"),
    ],
)
def test_the_machines_state_gives_one_line(monkeypatch, capsys, error, words):
    def perform(_):
        raise error

    monkeypatch.setattr("evidence.cli.commands.perform", perform)
    assert main(["demo"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_full_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-m", "evidence", "--help"], stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, b"evidence: Could not print the result: No space left on device.\n")


def test_a_closed_standard_output_gives_one_line(monkeypatch):
    monkeypatch.setattr("evidence.cli.commands.perform", lambda _: "a result")
    monkeypatch.setattr("sys.stdout", None)
    monkeypatch.setattr("sys.stderr", io.StringIO())
    assert main(["demo"]) == 2 and "standard output is closed" in sys.stderr.getvalue()
