"""A run that is cut short goes on to the result of an unbroken one."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from checks import assert_close, assert_same
from scipy import stats

import evidence as ev
from evidence.selection.tasks import TaskRunner
from evidence.storage import journal


class Counting:
    """A normal mean, whose likelihood is interrupted after `stop` points."""

    def __init__(self, stop=np.inf, y=1.0, sd=2.0, vectorized=False, broken=False):
        self.calls = 0

        def log_likelihood(x):
            self.calls += np.size(x[..., 0])
            if self.calls > stop:
                raise KeyboardInterrupt
            return np.where(broken & (np.abs(x[..., 0] - 1.5) < 0.01), np.nan, -0.5 * (x[..., 0] - y) ** 2)

        def log_prior(x):
            return -0.5 * (x[..., 0] / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

        self.model = ev.Model.from_densities(log_prior, log_likelihood, 1, vectorized=vectorized)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@pytest.fixture(scope="module")
def unbroken():
    return ev.estimate(Counting().model, rng=0)


def interrupt(path, stop=1200, rng=0, **options):
    with pytest.raises(KeyboardInterrupt):
        ev.estimate(Counting(stop, **options).model, checkpoint=path, rng=rng)


def refused(path, words, call):
    before = path.read_bytes()
    with pytest.raises(ev.EvidenceError, match=words):
        call()
    assert path.read_bytes() == before


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
def test_an_interrupted_run_goes_on(path, vectorized, share):
    expected = ev.estimate(Counting(vectorized=vectorized).model, rng=0)
    interrupt(path, share * expected.n_evals, vectorized=vectorized)
    again = Counting(vectorized=vectorized)
    assert_same(ev.estimate(again.model, checkpoint=path, rng=0), expected)
    assert again.calls <= (1 - share) * expected.n_evals + 600 + expected.diagnostics.n_explored / 2  # a batch is lost


def test_a_finished_run_costs_only_its_check_and_a_tighter_one_reuses_the_map(path, unbroken):
    assert_same(ev.estimate(Counting().model, checkpoint=path, rng=0), unbroken)
    again = Counting()
    assert_same(ev.estimate(again.model, checkpoint=path, rng=0), unbroken)
    assert 0 < again.calls <= 48
    tighter = ev.estimate(again.model, tol=0.001, checkpoint=path, rng=0)
    assert_same(tighter, ev.estimate(Counting().model, tol=0.001, rng=0))
    assert again.calls < tighter.n_evals - 500


def test_without_a_seed_the_checkpoint_supplies_its_own(path, tmp_path, unbroken):
    interrupt(path)
    assert_same(ev.estimate(Counting().model, checkpoint=path), unbroken)
    path.unlink()
    interrupt(path, rng=None)
    twin = shutil.copy(path, tmp_path / "twin")
    assert_same(*(ev.estimate(Counting().model, checkpoint=p) for p in (path, twin)))


def test_a_generator_is_left_as_an_unbroken_run_leaves_it(path, unbroken):
    interrupt(path, rng=np.random.default_rng(0))
    assert_same(ev.estimate(Counting().model, checkpoint=path, rng=np.random.default_rng(0)), unbroken)
    refused(path, "another seed", lambda: ev.estimate(Counting().model, checkpoint=path))


@pytest.mark.parametrize("change", [{"y": 1 + 1e-8}, {"sd": 2.01}, {"vectorized": True}])
def test_another_model_is_refused(path, change):
    interrupt(path)
    refused(path, "another model", lambda: ev.estimate(Counting(**change).model, checkpoint=path, rng=0))


def test_another_seed_or_call_is_refused(path):
    interrupt(path)
    refused(path, "another seed", lambda: ev.estimate(Counting().model, checkpoint=path, rng=1))
    refused(path, "another model", lambda: ev.compare({"a": Counting().model}, checkpoint=path, rng=0))


def test_every_model_of_a_comparison_is_checked_before_anything_is_written(path):
    with pytest.raises(KeyboardInterrupt):
        ev.compare({"a": Counting().model, "b": Counting(900, y=2).model}, checkpoint=path, rng=0)
    models = {"a": Counting().model, "b": Counting(y=3).model}
    refused(path, "another model", lambda: ev.compare(models, tol=0.001, checkpoint=path, rng=0))
    models["b"] = Counting(y=2).model
    assert ev.compare(models, checkpoint=path, rng=0).table.equals(ev.compare(models, rng=0).table)


def test_one_changed_cell_or_prior_is_refused(path, pima):
    ev.select("type ~ glu + bmi", pima, checkpoint=path, rng=0)
    other = pima.assign(bmi=pima["bmi"].mask(pima.index == 7, 30.0))
    refused(path, "other data", lambda: ev.select("type ~ glu + bmi", other, checkpoint=path, rng=0))
    for change in ({"prior": ev.priors.Normal(scale=4)}, {"family": "probit"}, {"model_prior": "uniform"}):
        refused(path, "another model", lambda c=change: ev.select("type ~ glu + bmi", pima, checkpoint=path, **c))


@pytest.mark.parametrize("search", ["enumerate", "stochastic"])
def test_a_selection_goes_on(path, pima, search, monkeypatch):
    tasks, do = [], TaskRunner.__call__

    def weigh(stop=np.inf, **options):
        def counted(self, task):
            tasks.append(task[0])
            if len(tasks) > stop:
                raise KeyboardInterrupt
            return do(self, task)

        tasks.clear()
        monkeypatch.setattr(TaskRunner, "__call__", counted)
        return ev.select("type ~ glu + bmi + bp + age + skin", pima, search=search, rng=0, **options)

    expected, total = weigh(), len(tasks)
    with pytest.raises(KeyboardInterrupt):
        weigh(0.7 * total, checkpoint=path)
    result = weigh(checkpoint=path)
    assert len(tasks) < 0.5 * total
    assert result.models.equals(expected.models)
    assert result.coefficients.equals(expected.coefficients)


def test_sensitivity_is_kept_too_unless_the_file_is_gone(path, pima):
    result = ev.compare({"a": ev.glm("type ~ glu", pima), "b": ev.glm("type ~ bmi", pima)}, checkpoint=path, rng=0)
    before = path.stat().st_size
    table = result.sensitivity([1]).table
    assert path.stat().st_size > 1.5 * before
    path.unlink()
    assert result.sensitivity([1]).table.equals(table)
    assert not path.exists()


@pytest.mark.filterwarnings("ignore:The model reaches")
def test_a_mended_failure_is_not_replayed(path, unbroken):
    with pytest.raises(ev.EvidenceError, match="NaN"):
        ev.estimate(Counting(broken=True).model, n=2**14, checkpoint=path, rng=0)
    assert_same(ev.estimate(Counting().model, checkpoint=path, rng=0), unbroken)


@pytest.mark.parametrize("harm", [lambda b: b[:-7], lambda b: b + bytes(99), lambda b: b[:3000] + b"x" + b[3001:]])
def test_a_torn_record_is_done_again(path, unbroken, harm):
    interrupt(path)
    path.write_bytes(harm(path.read_bytes()))
    for _ in range(2):
        again = Counting()
        assert_same(ev.estimate(again.model, checkpoint=path, rng=0), unbroken)
    assert again.calls <= 48


def test_other_files_are_left_alone(path, unbroken, monkeypatch):
    def call():
        ev.estimate(Counting().model, checkpoint=path, rng=0)

    unbroken.save(path)
    refused(path, "other kind of file", call)
    path.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(journal, "VERSION", 99)
        interrupt(path)
    refused(path, "newer release", call)
    path.write_bytes(path.read_bytes()[:60])
    refused(path, "damaged", call)
    for bad in (path.parent, path.parent / "absent" / "run", True):
        with pytest.raises(ev.EvidenceError, match=r"Could not write|must be the path"):
            ev.estimate(Counting().model, checkpoint=bad)


def test_version_1_opens(path, root):
    shutil.copy(root / "tests" / "saved" / "checkpoint-v1.checkpoint", path)
    refused(path, "another model", lambda: ev.estimate(Counting(y=2).model, checkpoint=path))
    result = ev.estimate(Counting().model, checkpoint=path)
    assert_close(result, stats.norm.logpdf(1, 0, np.sqrt(5)) + 0.5 * np.log(2 * np.pi))
    assert_same(result, ev.estimate(Counting().model, rng=0))


def test_version_1_of_a_search_opens(path, root, pima):
    shutil.copy(root / "tests" / "saved" / "selection-v1.checkpoint", path)
    options = {"family": "gaussian", "search": "stochastic"}
    result = ev.select("glu ~ bmi + bp", pima, checkpoint=path, **options)
    fresh = ev.select("glu ~ bmi + bp", pima, rng=0, **options)
    # The sample holds the last digits of the processor that wrote it.
    pd.testing.assert_frame_equal(result.models, fresh.models, rtol=1e-12, atol=1e-10)


MODEL = """
import os, signal, subprocess, sys
import evidence as ev

calls = []

def log_likelihood(x):
    calls.append(x)
    if len(calls) == 1200 and "DIE" in os.environ:
        del os.environ["DIE"]
        subprocess.run([sys.executable, "-m", "evidence", *sys.argv[1:]])
        os.kill(os.getpid(), signal.SIGKILL)
    return -((x[0] - 1) ** 4)

model = ev.Model.from_prior_transform(lambda u: 8 * u - 4, log_likelihood, 1)
"""


def test_a_killed_command_goes_on_and_a_second_one_is_kept_out(path, tmp_path, monkeypatch, capsys):
    from evidence.cli import main

    (tmp_path / "model.py").write_text(MODEL)
    command = ["run", str(tmp_path / "model.py"), "--json", "--seed", "3", "--checkpoint", str(path)]
    with monkeypatch.context() as patch:
        patch.setenv("DIE", "1")
        killed = subprocess.run([sys.executable, "-m", "evidence", *command], capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL
    assert "in use by another run" in killed.stderr
    assert path.stat().st_size > 8 * 600
    results = []
    for arguments in (command, command[:-2]):
        assert main(arguments) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[0] == results[1]
