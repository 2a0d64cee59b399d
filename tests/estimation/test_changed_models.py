"""Workers and checkpoints compute the model that the user has now."""

import errno
import importlib
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import types
import uuid
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from checks import assert_same
from scipy import stats

import evidence as ev
from evidence.models.fingerprint import Fingerprint
from evidence.storage import locks
from evidence.storage.journal import Journal

MODULE = """
import functools, logging, pathlib
import numpy as np, pandas as pd
from scipy import interpolate, stats
import evidence as ev

Y, EDGE, CALLS, SEEN, SCRATCH = np.array([0.8, 1.2]), 9.0, 0, [], np.empty(2)
TABLE = pd.DataFrame({"label": ["a", "b"], "bump": [0.0, 0.0]})
CURVE = interpolate.CubicSpline([-9, 0, 9], [0, 0, 0])
FILE, LOG, LABELS, LAZY = str(pathlib.Path(__file__).with_suffix(".txt")), logging.getLogger("m"), {"u", "v", "w"}, None
SHAPE = stats.norm(0, 1)

class Sliver:
    height = 0.0
    def __call__(self, x):
        return (self.height + 0.0) * (1.0 < x < 1.01)

SLIVER = Sliver()

@functools.cache
def from_file():
    return float(pathlib.Path(FILE).read_text())

def log_likelihood(x):
    global CALLS, LAZY
    CALLS += 1
    SEEN.append(x)
    if LAZY is None:
        LAZY = (TABLE["bump"].sum() + CURVE(0.0) + SHAPE.mean(), from_file())
        LOG.debug(LABELS)
    np.subtract(Y, x, out=SCRATCH)
    return -SCRATCH @ SCRATCH + SLIVER(x) + sum(LAZY) * (1.0 < x < 1.01) - (x > EDGE)

model = ev.Model.from_priors({"x": stats.norm(0, 2)}, log_likelihood)
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that writes the module, with some text replaced, and imports it afresh."""
    name = f"model_{uuid.uuid4().hex}"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new="", content="0"):
        assert old in MODULE
        (tmp_path / f"{name}.py").write_text(MODULE.replace(old, new))
        (tmp_path / f"{name}.txt").write_text(content)
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    yield load
    sys.modules.pop(name, None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


EDITS = {
    "a number": ("9.0", "2.1"),
    "a class's attribute": ("height = 0.0", "height = 3.0"),
    "a method's code": ("height + 0.0", "height + 3.0"),
    "a table's cell": ('"bump": [0.0, 0.0]', '"bump": [0.0, 3.0]'),
    "a library's object": ("[0, 0, 0]", "[0, 3, 0]"),
    "a file": ("", "", "3"),
}


@pytest.mark.filterwarnings("ignore:The model reaches")
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_that_shows_at_few_points_is_refused(load, path, edit):
    ev.estimate(load().model, n=4096, checkpoint=path, rng=0)
    before = path.read_bytes()
    with pytest.raises(ev.EvidenceError, match="another model"):
        ev.estimate(load(*EDITS[edit]).model, n=4096, checkpoint=path, rng=0)
    assert path.read_bytes() == before


def test_a_harmless_change_is_checked_once(load, path):
    expected = ev.estimate(load().model, checkpoint=path, rng=0)
    module = load('"u", "v"', '"t", "v"')
    with pytest.warns(UserWarning, match="'LABELS'"):
        assert_same(ev.estimate(module.model, checkpoint=path, rng=0), expected)
    assert expected.n_evals <= module.CALLS
    for module in (load('"u", "v"', '"t", "v"'), load()):
        assert_same(ev.estimate(module.model, checkpoint=path, rng=0), expected)
        assert module.CALLS <= 48


def test_an_unchanged_model_resumes_in_a_new_process_whatever_its_comments(load, path, tmp_path):
    module = load()
    ev.estimate(module.model, rng=1)  # its counters and caches have a past
    expected = ev.estimate(module.model, checkpoint=path, rng=0)
    load("def log_likelihood(x):", "# Remarks move the lines.\n\ndef log_likelihood(x):")
    code = f"import {module.__name__} as m, evidence as ev, sys; r = ev.estimate(m.model, checkpoint=sys.argv[1])"
    command = [sys.executable, "-W", "error::UserWarning", "-c", f"{code}; print([r.log_z, m.CALLS])", path]
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    log_z, calls = json.loads(subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True).stdout)
    assert log_z == expected.log_z and calls <= 48


def test_version_1_is_reused_but_spot_checked(path, root):
    def model(bump):
        def log_likelihood(x):
            calls.append(x)
            return -0.5 * (x[..., 0] - 1.0) ** 2 + bump * (1.0 < x[0] < 1.1)

        return ev.Model.from_densities(lambda x: stats.norm.logpdf(x[0], 0, 2), log_likelihood, 1)

    calls = []
    shutil.copy(root / "tests" / "saved" / "checkpoint-v1.checkpoint", path)
    with pytest.raises(ev.EvidenceError, match="another model"):
        ev.estimate(model(1), checkpoint=path)
    assert path.read_bytes() == (root / "tests" / "saved" / "checkpoint-v1.checkpoint").read_bytes()


def test_a_pymc_model_is_known_by_its_graph_and_its_data(path, recwarn):
    pm = pytest.importorskip("pymc")

    def model(height):
        with pm.Model() as built:
            x = pm.Normal("x")
            pm.Normal("y", x, observed=0.5)
            pm.Potential("sliver", pm.Data("height", height) * (abs(x - 0.5) < 0.005))
        return ev.Model.from_pymc(built)

    expected = ev.estimate(model(0.0), n=4096, checkpoint=path, rng=0)
    assert_same(ev.estimate(model(0.0), n=4096, checkpoint=path, rng=0), expected)
    assert not [warning for warning in recwarn if "reaches" in str(warning.message)]
    with pytest.raises(ev.EvidenceError, match="another model"):
        ev.estimate(model(3.0), n=4096, checkpoint=path, rng=0)


def test_a_fingerprint_follows_modules_and_defaults_and_survives_cycles():
    settings, ring = types.ModuleType("settings"), {}
    settings.scale, settings.unused, ring["self"] = 1, 1, ring

    def function(x, y=np.zeros(3), cache={}):  # noqa: B006, B008
        cache[len(cache)] = ring
        return settings.scale * x + y

    def changes():
        return first.changes(Fingerprint.of(function, lambda: function(0)))

    first = Fingerprint.of(function, lambda: function(0))
    settings.unused = 2
    assert changes() == ([], []) and first.complete
    settings.scale = 2
    function.__defaults__[0][1] = 1
    assert sorted(changes()[1]) == ["defaults", "settings.scale"]


@pytest.fixture
def executor(load):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


def test_workers_that_see_other_data_are_refused(load):
    module = load()
    module.Y = np.array([2.0, 3.0])
    with pytest.raises(ev.EvidenceError, match="another likelihood"):
        ev.estimate(module.model, workers=2, rng=0)


@pytest.mark.slow
def test_workers_are_used_only_while_they_have_our_data(load, executor, recwarn):
    module = load()
    alone = ev.estimate(module.model, n=8192, rng=0)
    module.CALLS = 0
    assert_same(ev.estimate(module.model, n=8192, workers=executor, rng=0), alone)
    assert alone.n_evals / 4 > module.CALLS and not recwarn.list
    module.EDGE = 8.5  # too far out for any comparison of values to notice
    with pytest.warns(UserWarning, match="'EDGE'"):
        shared = ev.estimate(module.model, n=8192, workers=executor, rng=0)
    assert shared.n_evals < module.CALLS
    assert_same(shared, ev.estimate(module.model, n=8192, rng=0))


def test_a_cluster_without_workers_says_so(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("evidence.parallel.cluster._SECONDS_WITHOUT_A_WORKER", 0.4)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        pytest.raises(ev.EvidenceError, match="no worker"),
    ):
        ev.estimate(ev.Model.from_priors({"x": stats.norm()}, lambda x: -(x**2)), workers=client, rng=0)


@pytest.mark.parametrize("file_system_locks", [True, False])
def test_a_second_thread_is_kept_out(path, monkeypatch, file_system_locks):
    def no_locks(_):
        raise OSError(errno.ENOLCK, "No locks available")

    def log_likelihood(x):
        inside.set()
        released.wait(30)
        return -(x**2)

    if not file_system_locks:
        monkeypatch.setattr(locks, "_lock", no_locks)
    inside, released = threading.Event(), threading.Event()
    model = ev.Model.from_priors({"x": stats.norm()}, log_likelihood)
    first = threading.Thread(target=ev.estimate, args=[model], kwargs={"checkpoint": path, "rng": 0})
    first.start()
    inside.wait(30)
    try:
        with pytest.raises(ev.EvidenceError, match="in use"):
            ev.estimate(model, checkpoint=os.path.join(path.parent, ".", path.name), rng=0)
    finally:
        released.set()
        first.join()
    assert_same(ev.estimate(model, checkpoint=path), ev.estimate(model, rng=0))


def test_windows_takes_a_lock_of_its_own(path, monkeypatch):
    def locking(descriptor, mode, length):
        if taken:
            raise OSError(errno.EACCES, "Permission denied")
        taken.append(os.lseek(descriptor, 0, os.SEEK_CUR))

    taken = []
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(locks, "sys", types.SimpleNamespace(platform="win32"))
    with closing(Journal(path, {})):
        assert taken[0] > path.stat().st_size
    with pytest.raises(ev.EvidenceError, match="in use"):
        Journal(path, {})
