import json
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import evidence as ev


@pytest.fixture(scope="module")
def sample(root):
    return root / "tests" / "saved" / "estimate-v1.evidence"


@pytest.mark.parametrize("options", [{}, {"max_evals": 30}])
def test_a_result_comes_back_whole(german, tmp_path, options):
    result = ev.estimate(ev.glm("bad ~ age", german), rng=0, **options)
    result.save(tmp_path / "r")
    again = ev.load(tmp_path / "r")
    assert (again.log_z, again.interval(), str(again)) == (result.log_z, result.interval(), str(result))
    assert repr(again.diagnostics) == repr(result.diagnostics)
    pd.testing.assert_frame_equal(again.draws(), result.draws())


def test_format_3_opens(root):
    estimate, comparison = (ev.load(root / "tests" / "saved" / f"{k}-v3.evidence") for k in ("estimate", "comparison"))
    assert [rung for rung, _, _ in estimate.diagnostics.attempts] == ["refined", "tempered mixture"]
    assert abs(estimate.log_z) < 5 * estimate.std_error < 0.5 and len(estimate.draws(10)) == 10
    assert comparison.results["x"].diagnostics.attempts[0][0] == "own" and comparison.table.index[0] == "x"
    assert ev.load(root / "tests" / "saved" / "estimate-v2.evidence").diagnostics.attempts == ()


def test_format_3_keeps_effects_doubts_and_descriptives(root, tmp_path):
    kinds = ("effects", "selection", "t-test")
    compared, selected, tested = (ev.load(root / "tests" / "saved" / f"{kind}-v3.evidence") for kind in kinds)
    assert "g[b vs a]:z" in compared.results["poly(x, 2) + g * z"].effects.index and "were dropped" in compared.finding
    assert "variances are unequal" in selected.finding and len(selected.sensitivity().model_priors) == 2
    assert "variances of their own" in str(tested) and tested.sensitivity([1]).table["reliable"].all()
    assert "Observed y by x" in compared.report(tmp_path / "r.html").read_text()


def test_format_2_opens(root):
    kinds = ("estimate", "comparison", "selection", "classes", "groups", "t-test")
    saved = {kind: ev.load(root / "tests" / "saved" / f"{kind}-v2.evidence") for kind in kinds}
    assert list(saved["estimate"].to_arviz().posterior["u"]["site"]) == ["north", "south"]
    assert saved["estimate"].modes["share"].sum() == pytest.approx(1) and "aic" in saved["comparison"].table
    row = {"x": [2.0], "z": [0.0], "k": [1], "g": ["a"]}
    assert saved["classes"].predict(row).sum(axis=1)[0] == pytest.approx(1)
    assert all(saved[kind].predict(row, interval=0.9).notna().all(axis=None) for kind in ("selection", "groups"))
    assert saved["t-test"].sensitivity([1]).table["log_bf"][0] > 5


def test_format_1_opens(sample, german):
    old = ev.load(sample)
    assert old.names == ("Intercept", "duration")
    assert old.summary().loc["duration", "mean"] == pytest.approx(0.45, abs=0.03)
    factor = ev.compare({"old": old, "new": ev.glm("bad ~ duration", german)}, rng=0).bayes_factor("old", "new")
    assert abs(factor.log_bf) < 5 * factor.std_error < 0.05


@given(position=st.floats(0, 0.999), cut=st.booleans())
def test_damage_is_refused_or_harmless(sample, tmp_path_factory, position, cut):
    content = bytearray(sample.read_bytes())
    at = int(position * len(content))
    content[at:] = b"" if cut else bytes([content[at] ^ 0xFF]) + content[at + 1 :]
    path = tmp_path_factory.mktemp("damaged") / "r"
    path.write_bytes(content)
    try:
        opened = ev.load(path)
    except ev.EvidenceError as error:
        assert "damaged" in str(error)
    else:
        pd.testing.assert_frame_equal(opened.summary(), ev.load(sample).summary())


def test_a_newer_file_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "r", "w") as archive:
        archive.writestr("result.json", json.dumps({"format": "bayes-evidence", "version": 99}))
    with pytest.raises(ValueError, match="newer release"):
        ev.load(tmp_path / "r")


def test_a_failed_save_keeps_the_old_file(sample, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "r").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ValueError, match="No space"):
        ev.load(sample).save(tmp_path / "r")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
