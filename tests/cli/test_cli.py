import json
import subprocess
import sys

import pytest

from evidence.cli import main


def run(capsys, *arguments):
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def test_run_compares_files(capsys, root):
    status, out, _ = run(
        capsys, "run", root / "models/sleep_null.py", root / "models/sleep_effect.py", "--json", "--seed", 0
    )
    best, null = json.loads(out)["models"]
    assert (status, best["model"]) == (0, "sleep_effect")
    assert abs(null["log_bf"] + 2.84833) < 5 * null["log_bf_error"] < 0.05


def test_json_stays_clean_and_keeps_the_flag(capsys, tmp_path):
    (tmp_path / "m.py").write_text(
        "import evidence as ev\nprint('hello')\nmodel = ev.Model.from_prior_transform(lambda u: u, lambda x: -x[0], 1)"
    )
    content = json.loads(run(capsys, "run", tmp_path / "m.py", "--json", "--max-evals", 40)[1])
    assert content["reliable"] is False and content["warnings"]
    assert "97.5%" in run(capsys, "run", tmp_path / "m.py")[1]


@pytest.mark.parametrize(
    ("code", "words"),
    [("x = 1", "defines 0 models"), ("\n1 / 0", "line 2: ZeroDivisionError"), ("def", "SyntaxError")],
)
def test_a_bad_model_file_gives_one_line(capsys, tmp_path, code, words):
    (tmp_path / "m.py").write_text(code)
    status, out, err = run(capsys, "run", tmp_path / "m.py")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_importing_loads_nothing_heavy():
    code = "import sys; from evidence import *; print(*{m.split('.')[0] for m in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "scipy" in loaded
    assert not {"numba", "matplotlib", "arviz", "statsmodels", "pymc"} & set(loaded)


@pytest.mark.slow
def test_demo(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "evidence-demo.html").write_text("mine")
    content = json.loads(run(capsys, "demo", "--json", "--seed", 0, "--no-sensitivity")[1])
    assert content["report"] == str(tmp_path.resolve() / "evidence-demo-2.html")
    assert (tmp_path / "evidence-demo.html").read_text() == "mine"
    assert [row["model"].split()[0] for row in content["compare"]["models"]] == ["10", "5", "15", "20"]
    assert content["select"]["n_models"] == 2**20 and content["select"]["reliable"]
    assert {"checking_account", "duration", "purpose", "savings"} <= set(content["select"]["median_model"])
    assert "job" not in content["select"]["median_model"] and "too wide" in content["compare"]["finding"]
