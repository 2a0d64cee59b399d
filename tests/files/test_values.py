"""A reader never bends a value, and one awkward column or object never costs the table."""

import io
import os
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest
from pyarrow import parquet

import evidence as ev
from evidence.models.model import joint_of

NAN = pytest.approx(np.nan, nan_ok=True)
IN_R = """
suppressMessages({library(haven); library(lubridate); library(bit64); library(lme4)})
t <- data.frame(y = c(1.5, 2, 3), hit = c(0, 1, 0))
t$period <- c(hours(1), days(2), minutes(90)); t$gap <- as.difftime(c(1, 2, 30), units = "days")
t$day <- structure(c(1L, 30000L, -40000L), class = "Date"); t$end <- structure(c(1, Inf, 4e6), class = "Date")
t$at <- as.POSIXct(c("2020-01-01 10:00", "2050-06-01 10:00", "2020-01-01 23:59"), tz = "America/New_York")
t$fruit <- labelled_spss(c("a", "b", "z"), c(Apple = "a", Bean = "b"), na_values = "z")
t$id <- as.integer64(c("9007199254740993", "9007199254740992", NA))
t$born <- structure(c(1, 2, 3), class = c("labelled", "Date")); t$far_east <- .POSIXct(1:3, "UTC+3")
t$twice <- .POSIXct(1636263000 + 3600 * 0:2, "America/New_York")
t$bytes <- as.raw(1:3); t$calls <- list(mean, quote(a + b), y ~ x)
a <- glm(hit ~ y, binomial, t); attr(t$y, "fit") <- a; b <- lmer(Reaction ~ Days + (1 | Subject), sleepstudy)
f <- compiler::cmpfun(function(x) x + 1); e <- new.env(); e$e <- e
saveRDS(t, "rds"); saveRDS(structure(list(fit = a, table = t), class = "own"), "list")
save(a, b, e, f, t, file = "ascii", ascii = TRUE)
for (k in 1:1500) assign(paste0("n", k), k); save(list = ls(), file = "workspace")
"""


def noted(notes, words):
    return any(words in note for note in notes)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript") and "EVIDENCE_REQUIRE_R" not in os.environ, reason="needs R")
def test_awkward_columns_and_neighbours_in_r(tmp_path):
    subprocess.run(["Rscript", "-e", IN_R], cwd=tmp_path, check=True, env=os.environ | {"TZ": "UTC"})
    for name in ("rds", "list", "ascii", "workspace"):
        table = ev.read_table(tmp_path / name)
        assert table.y.tolist() == [1.5, 2, 3] and table.period.tolist() == [3600, 172_800, 5400]
        assert table.day.str[:10].tolist() == ["1970-01-02", "2052-02-20", "1860-06-26"]
        assert table.end.isna().tolist() == [False, True, False] and table.end[3].startswith("12921-08-18")
        assert table["at"].str[11:16].tolist() == ["10:00", "10:00", "23:59"]
        assert table.born[1].startswith("1970-01-02") and table.twice.nunique() == table.far_east.nunique() == 3
        assert table.fruit.tolist() == ["Apple", "Bean", NAN]
        assert table.id.nunique() == 2 or name == "ascii"  # R's own text keeps 16 digits of the bits
        for words in ("'gap' holds durations, which were read as days", "1 in 'end'", "UTC", "'bytes', 'calls'"):
            assert noted(table.attrs["notes"], words)


def test_an_arff_integer_keeps_its_decimals(tmp_path):
    (tmp_path / "t").write_text(
        "@relation t\n@attribute 'an integer' INTEGER [0,9]\n@attribute y real\n@data\n1.9,1\n?,2\n"
    )
    assert ev.read_table(tmp_path / "t")["an integer"].tolist() == [1.9, NAN]


@pytest.mark.parametrize(
    ("write", "formats", "second", "day", "origin"),
    [
        (pyreadstat.write_sav, ("TIME8", "DATE11"), 1, 86_400, "1582-10-14"),
        pytest.param(pyreadstat.write_dta, ("%tcHH:MM", "%td"), 1000, 1, "1960-01-01", marks=pytest.mark.slow),
        pytest.param(pyreadstat.write_xport, ("TIME8.", "DATE9."), 1, 1, "1960-01-01", marks=pytest.mark.slow),
    ],
)
def test_long_durations_and_far_dates(tmp_path, write, formats, second, day, origin):
    days = np.array([0.0, 40_000, 4_000_000])
    hours = 3600.0 * second * np.array([[1, 2, 3], [1, 25, -2]])
    table = pd.DataFrame({"clock": hours[0], "spell": hours[1], "day": day * days})
    write(table, tmp_path / "t", variable_format={"clock": formats[0], "spell": formats[0], "day": formats[1]})
    found = ev.read_table(tmp_path / "t")
    assert found.clock.tolist() == ["01:00:00", "02:00:00", "03:00:00"] and found.spell.tolist() == [
        3600,
        90_000,
        -7200,
    ]
    assert found.day.tolist() == [str(np.datetime64(origin) + int(count)) for count in days]
    assert noted(found.attrs["notes"], "'spell' holds durations")


def test_an_arff_name_may_hold_the_name_of_a_type(tmp_path):
    (tmp_path / "t").write_text("@relation t\r@attribute 'is integer' {no,yes}\r@attribute 'a date' real\r@data\rno,1")
    assert ev.read_table(tmp_path / "t").to_dict("list") == {"is integer": ["no"], "a date": [1]}


def test_a_labelled_code_among_dates_is_no_date(tmp_path):
    options = {"variable_format": {"day": "DATE11"}, "variable_value_labels": {"day": {0: "unknown"}}}
    pyreadstat.write_sav(pd.DataFrame({"day": [0.0, 86_400]}), tmp_path / "t", **options)
    assert ev.read_table(tmp_path / "t").day.tolist() == ["unknown", "1582-10-15"]


def test_long_codes_that_pandas_wrote(tmp_path):
    codes = [2**53 + 1, 2**53, None]
    pd.DataFrame({"plain": pd.Series(codes, dtype=object), "nullable": pd.array(codes)}).to_parquet(tmp_path / "t")
    assert ev.read_table(tmp_path / "t").nunique().tolist() == [2, 2]


def test_awkward_columns_in_parquet(tmp_path):
    far = pyarrow.array([1, 4_000_000, None], pyarrow.int32()).cast(pyarrow.date32())
    parquet.write_table(pyarrow.table({"y": [1, 2, 3], "far": far, "id": [2**53 + 1, 2**53, None]}), tmp_path / "t")
    table = ev.read_table(tmp_path / "t")
    assert table.y.tolist() == [1, 2, 3] and table.id.nunique() == 2 and noted(table.attrs["notes"], "'far'")


def test_a_zip_that_is_cut_short_is_named(tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", "y,x\n" + "1,2\n" * 50)
    (tmp_path / "t").write_bytes(buffer.getvalue()[:120])
    with pytest.raises(ev.EvidenceError, match="zip file that is cut short"):
        ev.read_table(tmp_path / "t")


TABLE = pd.DataFrame({"y": np.sin(np.arange(12.0)), "code": list("123") * 4, "dose": [0, 1, 2.5] * 4, "none": np.nan})


def test_numerals_in_text_get_a_note():
    assert noted(joint_of(ev.glm("y ~ code", TABLE, family="gaussian")).notes, "'code' holds numerals as text")
    assert not noted(joint_of(ev.glm("y ~ C(code)", TABLE, family="gaussian")).notes, "numerals")


@pytest.mark.parametrize("twin", ["\N{FULLWIDTH LATIN CAPITAL LETTER A}b", "A\N{ZERO WIDTH JOINER}b", "aB "])
def test_levels_that_look_alike_get_a_note(twin):
    model = ev.glm("y ~ g", TABLE.assign(g=["Ab", twin, "C"] * 4), family="gaussian")
    assert noted(joint_of(model).notes, "count as distinct")


def test_an_empty_column_is_named():
    with pytest.raises(ev.EvidenceError, match="'none' is empty in 12"):
        ev.glm("y ~ dose + none", TABLE, family="gaussian")


def test_whole_levels_are_spelled_whole():
    names = ev.select("y ~ C(dose)", TABLE, family="gaussian", rng=0).coefficients.index
    assert {"C(dose)[0]", "C(dose)[2.5]"} <= set(names)
