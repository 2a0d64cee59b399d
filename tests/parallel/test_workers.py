"""One seed gives one result, whoever does the work."""

import multiprocessing
import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from checks import assert_same
from scipy import stats

import evidence as ev
from evidence.cli import main
from evidence.parallel import remote
from evidence.parallel.pools import ExecutorPool
from evidence.parallel.workers import pool_of

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")
pytestmark = [
    pytest.mark.xdist_group("workers"),  # one process, so that each cluster starts once
    pytest.mark.filterwarnings("error:The likelihood reaches"),  # or this process might do the work unnoticed
]
ROWS = np.random.default_rng(0).normal(1, 1, (40, 2))


def model_of(on_call=lambda: None, vectorized=False):
    def log_likelihood(x):
        on_call()
        return -0.5 * np.sum((x[..., None, :] - ROWS) ** 2, axis=(-1, -2))

    return ev.Model.from_prior_transform(lambda u: 8 * u - 4, log_likelihood, 2, vectorized=vectorized)


def loopback_cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with dask.config.set({"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2}):
        return distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options)


def killer(folder, times=1):
    """Return a function that kills its process on its 150th call in a worker, `times` times in all."""
    home, calls = os.getpid(), []

    def on_call():
        calls.append(None)
        for k in range(times) if len(calls) == 150 and os.getpid() != home else ():
            try:
                Path(folder, f"killed-{k}").touch(exist_ok=False)
            except FileExistsError:
                continue
            os.kill(os.getpid(), signal.SIGKILL)

    return on_call


@pytest.fixture(scope="module")
def client():
    with loopback_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as executor:
        yield executor


@pytest.fixture(params=["count", "threads", "processes", "client"])
def workers(request):
    return 2 if request.param == "count" else request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def alone():
    return ev.estimate(model_of(), rng=0)


@pytest.mark.slow
def test_compare_is_unchanged(workers, pima):
    models = {"plain": model_of(), "vectorised": model_of(vectorized=True), "glm": ev.glm("type ~ glu + age", pima)}
    one, many = (ev.compare(models, workers=w, rng=0) for w in (None, workers))
    for name in models:
        assert_same(one.results[name], many.results[name])


@pytest.mark.parametrize(("search", "family"), [("enumerate", "logistic"), ("stochastic", "gaussian")])
def test_select_is_unchanged(workers, pima, search, family):
    formula = "type ~ glu + bmi + bp + age" if family == "logistic" else "glu ~ bmi + bp + age + npreg"
    one, many = (ev.select(formula, pima, family=family, search=search, workers=w, rng=0) for w in (None, workers))
    assert one.models.equals(many.models)
    assert one.inclusion.equals(many.inclusion)
    assert one.coefficients.equals(many.coefficients)


class Traveller:
    """Notes each time that it is unpickled, and each process that calls it with that process's BLAS threads."""

    def __init__(self, folder):
        self.folder, self.seen = folder, False

    def __setstate__(self, state):
        vars(self).update(state, seen=False)
        with open(self.folder / "arrivals", "a") as log:
            print(os.getpid(), file=log)

    def __call__(self):
        if not self.seen:
            self.seen = True
            most = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")
            (self.folder / f"threads-{os.getpid()}").write_text(str(most))


@pytest.mark.parametrize("kind", ["count", "processes", "client"])
@pytest.mark.slow
def test_data_travels_once_and_blas_has_one_thread(kind, request, tmp_path, alone):
    workers = 2 if kind == "count" else request.getfixturevalue(kind)
    with threadpoolctl.threadpool_limits(2):
        assert_same(ev.estimate(model_of(Traveller(tmp_path)), workers=workers, rng=0), alone)
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {2}
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert 0 < len(arrivals) == len(set(arrivals)) <= 2
    assert {path.read_text() for path in tmp_path.glob("threads-*")} == {"1"}
    if kind == "client":
        plugins = workers.run(lambda dask_worker: list(dask_worker.plugins))
        assert not [name for names in plugins.values() for name in names if name.startswith("evidence")]


def test_a_worker_that_cannot_see_our_files_asks_for_the_function():
    class Elsewhere(ExecutorPool):
        sent = 0

        def _submit(self, job, task):
            name, token, source = job.args
            self.sent += isinstance(source, bytes)
            source = source if isinstance(source, bytes) else source.with_name("absent")
            return super()._submit(partial(remote.apply_by_name, name, token, source), task)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        pool = Elsewhere(executor)
        with pool.sharing(abs) as run:
            assert [list(run([-1])), list(run(range(-20, 0)))] == [[1], list(range(20, 0, -1))]
    assert pool.sent == 1


@pytest.mark.slow
def test_a_dask_worker_is_killed_midway(tmp_path, alone):
    with loopback_cluster() as cluster, distributed.Client(cluster, set_as_default=False) as client:
        assert_same(ev.estimate(model_of(killer(tmp_path)), workers=client, rng=0), alone)
    assert (tmp_path / "killed-0").exists()


def test_our_own_worker_is_killed_midway(tmp_path, alone):
    assert_same(ev.estimate(model_of(killer(tmp_path)), workers=2, rng=0), alone)
    assert (tmp_path / "killed-0").exists()


def test_a_broken_executor_loses_no_work(tmp_path, alone):
    model, path = model_of(killer(tmp_path)), tmp_path / "run"
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor, pytest.raises(ev.EvidenceError, match="worker process died"):
        ev.estimate(model, workers=executor, checkpoint=path, rng=0)
    assert_same(ev.estimate(model, checkpoint=path, rng=0), alone)


def test_an_exception_that_cannot_be_unpickled_is_still_reported(processes):
    class Awkward(ValueError):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    def fail():
        raise Awkward("this", "that")

    with pytest.raises(ev.EvidenceError, match=r"raised Awkward \(this and that\)"):
        ev.estimate(model_of(fail), workers=processes, rng=0)


def test_what_cannot_be_pickled_runs_on_threads(processes, threads, alone):
    lock = threading.Lock()
    model = model_of(lambda: lock.locked())
    with pytest.raises(ev.EvidenceError, match="cannot be sent"):
        ev.estimate(model, workers=processes, rng=0)
    assert_same(ev.estimate(model, workers=threads, rng=0), alone)


def test_a_result_outlives_its_executor(pima):
    models = {"a": ev.glm("type ~ glu", pima), "b": ev.glm("type ~ bmi", pima)}
    with ThreadPoolExecutor(2) as executor:
        result = ev.compare(models, workers=executor, rng=0)
    expected = ev.compare(models, rng=0).sensitivity([1]).table
    assert result.sensitivity([1]).table.equals(expected)
    assert pickle.loads(pickle.dumps(result)).sensitivity([1]).table.equals(expected)
    with pytest.raises(ev.EvidenceError, match="takes no work"):
        ev.compare(models, workers=executor, rng=0)


@pytest.mark.parametrize("workers", ["two", 1.5, True, [2]])
def test_bad_workers(workers):
    with pytest.raises(ev.EvidenceError, match="workers must"):
        ev.estimate(ev.Model.from_priors({"x": stats.norm()}, lambda x: -(x**2)), workers=workers)


def test_the_command_line_takes_a_scheduler(client, root, capsys):
    command = ["compare", str(root / "data" / "pima.csv"), "type ~ glu", "type ~ bmi", "--seed", "1", "--json"]
    assert main(command) == 0
    expected = capsys.readouterr().out
    with distributed.get_task_stream(client) as stream:
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().out == expected
    assert stream.data
    assert main([*command, "--scheduler", "pigeon://127.0.0.1:1"]) == 2
    assert "Could not reach" in capsys.readouterr().err


@pytest.mark.slow
def test_a_closed_client_gets_a_clear_error(client):
    other = distributed.Client(client.scheduler.address, set_as_default=False)
    with pool_of(other) as pool, pool.sharing(abs) as run:
        assert list(run([-1, -2])) == [1, 2]
        other.close()
        with pytest.raises(ev.EvidenceError, match="cluster was lost"):
            list(run([-3]))
    with pytest.raises(ev.EvidenceError, match="must be running"):
        ev.estimate(model_of(), workers=other)
