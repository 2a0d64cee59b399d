import csv
import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import evidence as ev
from evidence.cli import main

SCRIPT, FORMULA, MATHS = "<script>alert(1)</script>", "=1+1", "_a $\\b{$ | *50%*"


@pytest.fixture(scope="module")
def odd(pima):
    table = pima[["glu", "bmi", "age", "bp", "type"]][:200]
    return table.set_axis([SCRIPT, FORMULA, MATHS, "bp", "type"], axis=1).assign(site=["a", "<b>"] * 100)


@pytest.fixture(scope="module")
def selection(odd):
    return ev.select("type ~ . - bp", odd, rng=0)


class NormalSlopes(ev.priors.Normal):
    """The intercept keeps the default's prior, as in a sensitivity analysis."""

    _intercept_scale = 5.0


def pair(pima, scale=5):
    formulas = {"small": "type ~ npreg + glu + bmi + ped", SCRIPT: "type ~ npreg + glu + bmi + ped + age"}
    return {name: ev.glm(f, pima, prior=NormalSlopes(scale=scale)) for name, f in formulas.items()}


@pytest.fixture(scope="module")
def comparison(pima):
    return ev.compare(pair(pima), rng=0)


def test_findings_give_direction_and_strength(comparison, pima):
    assert comparison.finding.startswith(f"The data favour small over {SCRIPT}")
    assert "positive on Kass and Raftery's scale" in comparison.finding
    assert comparison.finding.startswith(str(comparison.bayes_factor(SCRIPT, "small")))
    result = comparison.results["small"]
    assert "cannot be told apart" in ev.compare({"a": result, "b": result}).finding


def test_sensitivity_of_a_comparison_equals_separate_runs(comparison, pima):
    varied = comparison.sensitivity()
    assert varied.changes and "changes" in varied.finding
    for row in varied.table[varied.table["model"] == SCRIPT].itertuples():
        alone = ev.compare(pair(pima, row.scale), rng=1).bayes_factor(SCRIPT, "small")
        assert abs(row.log_bf - alone.log_bf) < 5 * np.hypot(row.std_error, alone.std_error) < 0.02
    assert not comparison.sensitivity([4, 8]).changes


def test_sensitivity_of_a_selection_equals_separate_runs(selection, odd):
    for scale, rows in selection.sensitivity([0.3, 10]).table.set_index("term").groupby("scale"):
        alone = ev.select("type ~ . - bp", odd, prior=NormalSlopes(scale=scale), rng=1).inclusion
        error = np.hypot(rows["std_error"], alone["log_bf_error"])
        assert np.all((rows["log_bf"] - alone["log_bf"]).abs() < 5 * error) and error.max() < 0.01


def test_own_models_report_without_sensitivity(tmp_path):
    c = ev.compare({"only": ev.Model.from_priors({"x": stats.norm()}, lambda x: -(x**2))}, max_evals=50, rng=0)
    with pytest.raises(ValueError, match="needs regression models"):
        c.sensitivity()
    page = c.report(tmp_path / "r.html").read_text("utf-8")
    assert "NOT RELIABLE" in page and "Raise max_evals" in page and "Not computed" in page


def test_names_stay_text_in_every_export(selection, comparison):
    for shown in (selection._repr_html_(), comparison._repr_html_(), selection.to_markdown(table="inclusion")):
        assert "<script>" not in shown and "&lt;script&gt;" in shown
    assert r"\_a \$\\b{\$ \| \*50%\*" in selection.to_markdown(table="inclusion")
    assert r"\_a \$\textbackslash{}b\{\$ \textbar{} {*}50\%{*}" in selection.to_latex(table="inclusion")
    assert "'=1+1" in [row[0] for row in csv.reader(io.StringIO(selection.to_csv(table="inclusion")))]
    np.testing.assert_allclose(pd.read_csv(io.StringIO(selection.to_csv()))["log_z"], selection.models["log_z"])


@pytest.mark.parametrize("name", sorted(set(ev.plots.__all__) - {"corner"}))
def test_plots_draw_on_the_given_axes(name, selection, comparison):
    integral = ev.integrate(lambda x: x.prod(axis=1), 3, n=512, method="adastrat", rng=0)
    estimate = comparison.results["small"]
    result = {"sensitivity": comparison.sensitivity(), "weights": estimate, "convergence": estimate, "strata": integral}
    result |= dict.fromkeys(("prior_posterior", "robustness"), ev.ttest([1, 2, 4]))
    ax = Figure().subplots()
    assert getattr(ev.plots, name)(result.get(name, selection), ax=ax) is ax and ax.has_data()
    ax.figure.savefig(io.BytesIO())  # a name read as mathematics would raise here
    with pytest.raises(ValueError, match="needs"):
        getattr(ev.plots, name)("a string", ax=ax)


@pytest.mark.parametrize("kind", ["selection", "comparison"])
def test_a_saved_result_gives_the_same_report_without_recomputing(kind, request, tmp_path, monkeypatch):
    result = request.getfixturevalue(kind)
    result.save(tmp_path / "saved.evidence")
    original = result.report(tmp_path / "original.html").read_text("utf-8")
    monkeypatch.setattr("evidence.search.target.Target.__init__", None)
    assert main(["report", str(tmp_path / "saved.evidence")]) == 0
    assert (tmp_path / "saved.html").read_text("utf-8") == original


def test_a_saved_selection_predicts_but_runs_no_code(attitude, tmp_path):
    def reloaded(formula):
        s = ev.select(formula, attitude, family="gaussian", rng=0)
        s.save(tmp_path / "s", sensitivity=False)
        return s, ev.load(tmp_path / "s")

    s, again = reloaded("rating ~ poly(complaints, 2) + np.sqrt(learning) * I(raises > 60) + C(advance > 40)")
    pd.testing.assert_frame_equal(again.models, s.models)
    pd.testing.assert_series_equal(again.predict(attitude[:3]), s.predict(attitude[:3]))
    with pytest.raises(ValueError, match="not run"):
        reloaded("rating ~ I(complaints + __import__('math').pi)")[1].predict(attitude)


def test_format_1_opens(root, attitude):
    comparison, selection = (
        ev.load(root / "tests" / "saved" / f"{kind}-v1.evidence") for kind in ("comparison", "selection")
    )
    assert comparison.bayes_factor("complaints", "null").value == pytest.approx(417938.6, rel=1e-5)
    assert np.exp(selection.models["log_bf_null"][0]) == pytest.approx(417938.6, rel=1e-5)
    assert len(comparison.sensitivity().table) == len(selection.sensitivity().table) == 10
    assert selection.predict(attitude).mean() == pytest.approx(attitude["rating"].mean(), abs=0.1)


def test_a_report_never_replaces_its_input(root, tmp_path):
    path = str(shutil.copy(root / "data/attitude.csv", tmp_path))
    assert main(["select", path, "rating ~ .", "--family", "gaussian", "--report", path]) == 2
    assert (tmp_path / "attitude.csv").read_bytes() == (root / "data/attitude.csv").read_bytes()


@pytest.fixture
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        assert not os.environ.get("EVIDENCE_REQUIRE_BROWSER"), "CI must run the browser test"
        pytest.skip("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for argument in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND"):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_a_file_becomes_a_report_that_works_in_a_browser(odd, tmp_path, browser):
    odd.to_csv(tmp_path / "t.csv", index=False)
    page = tmp_path / "r.html"
    assert main(["select", str(tmp_path / "t.csv"), "type ~ . - bp - site", "--seed", "0", "--report", str(page)]) == 0
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get_log("performance")
    browser.get(page.as_uri())
    run = browser.execute_script
    assert run("return document.querySelectorAll('table').length") >= 7
    drawn = run("return [...document.images].map(image => image.naturalWidth > 0)")
    assert len(drawn) >= 7 and all(drawn)
    assert run("return document.scripts.length") == 0 and SCRIPT in run("return document.body.innerText")
    assert run("return document.documentElement.scrollWidth") <= 375
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    addresses = [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]
    assert [a for a in addresses if not a.startswith(("data:", "chrome"))] == [page.as_uri()]
