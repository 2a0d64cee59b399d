"""JASP's and jamovi's files give the table that those programs analyse, or an error that names the cause."""

import math
import zipfile

import pandas as pd
import pytest
from workspace_files import JASP_LAYOUTS, NONE, field, jamovi, jasp, zipped

import evidence as ev
from evidence.files import package_readers, workspaces

COLUMNS = {
    "score": ("scale", [0.1 + 0.2, None, -999.0, 4.0, 1e-300, 6.0], {}),
    "arm": ("nominal", [1, 2, 2, -1, None, 1], {2: "drug", -1: "waiting", 1: "placebo", 7: "unused"}),
    "site": ("nominal", ["n", "s", "s", "é", "n", "n"], {"s": "South", "é": "é", "n": "North"}),
    "rating": ("ordinal", [1, 2, 3, 3, 2, 1], {1: "1", 2: "2", 3: "3"}),
    "kids": ("nominal", [0, 1, 9, 2, 0, 0], {0: "0", 1: "1", 2: "2", 9: "refused"}),
}


def read(members, **options):
    """Read in this process, which is quicker than starting the reader's."""
    options = {"sheet": None, "encoding": None, "labels": True} | options
    table, notes = package_readers.read("JASP or jamovi file", zipped(members), options, lambda *_: None)
    return table, " ".join(notes)


def cells(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.parametrize("layout", JASP_LAYOUTS)
def test_every_layout_of_jasp_gives_one_table(layout):
    members = jasp(layout, COLUMNS, kept=[1, 1, 1, 1, 1, 0], empty=["-999"])
    table, notes = read(members)
    assert list(table) == list(COLUMNS) and list(table.index) == [1, 2, 3, 4, 5]
    assert cells(table["score"]) == [0.1 + 0.2, None, None, 4, 1e-300]
    assert cells(table["arm"]) == ["placebo", "drug", "drug", "waiting", None]
    assert list(table["arm"].cat.categories) == ["drug", "waiting", "placebo"]
    assert cells(table["site"]) == ["North", "South", "South", "é", "North"]
    assert list(table["site"].cat.categories) == ["South", "é", "North"] and not table["site"].cat.ordered
    assert cells(table["rating"]) == [1, 2, 3, 3, 2] and cells(table["kids"]) == [0, 1, 9, 2, 0]
    assert "excludes 1 of its 6" in notes and "missing: 1 in 'score'." in notes and "9 = refused" in notes
    bare, _ = read(members, labels=False)
    assert cells(bare["arm"]) == [1, 2, 2, -1, None] and cells(bare["site"]) == ["n", "s", "s", "é", "n"]
    assert read(jasp(layout, {"x": ("scale", [1.5, 2.5], {})}))[1] == ""


@pytest.mark.parametrize("layout", ["0.19", "latest"])
def test_later_jasp_keeps_words_and_empty_values_in_the_cells(layout):
    columns = {
        "time": ("scale", [1.5, "late", 99, 2], {1.5: "", "late": "late", 99: "", 2: ""}),
        "own": ("scale", [99, 0, 1, 2], {}),
        "said": ("nominal", [1, 2, 3, 1], {1: "no", 2: "yes", 3: "refused"}),
        "likert": ("scale", [1, 2, 2, 1], {1: "agree", 2: "disagree"}),
        "rank": ("ordinal", [1, 2, 3, 1], {3: "", 2: "", 1: ""}),
    }
    sql = """UPDATE Columns SET emptyValuesJson = '{"custom": true, "strings": ["0"]}', invalidated = 1,
        codeType = 'rCode' WHERE name = 'own';
        INSERT INTO Filters VALUES (2, 1, 'adults'); ALTER TABLE DataSet_1 ADD Filter_2 INT DEFAULT 0"""
    table, notes = read(jasp(layout, columns, empty=["99", "refused"], sql=sql))
    assert cells(table["time"]) == [1.5, None, None, 2] and cells(table["own"]) == [99, None, 1, 2]
    assert cells(table["said"]) == ["no", "yes", None, "no"] and cells(table["likert"]) == [1, 2, 2, 1]
    assert list(table["rank"].cat.categories) == ["3", "2", "1"]
    assert "'late' in 'time'" in notes and "out of date: 'own'" in notes and "'adults'" in notes


def test_the_latest_jasp_stores_values_without_labels():
    columns = {
        "x": ("scale", ["inf", "neg_inf", None, 1], {}),
        "word": ("nominal", ["b", "a", "", 3], {}),
        "long": ("nominal", [2**60, 2**60 + 1, 1, 1], {}),
        "group": ("nominal", [1, 2, 3, 1], {}),
    }
    table, notes = read(jasp("latest", columns))
    assert cells(table["x"]) == [math.inf, -math.inf, None, 1] and cells(table["word"]) == ["b", "a", None, "3"]
    assert table["long"].nunique() == 3 and "nominal in the file, since they have no labels: 'group'" in notes


def test_labels_that_do_not_fit_bend_no_value():
    columns = {"a": ("nominal", [1, 2, 2], {1: "one", 2: "two"}), "b": ("nominal", ["x", "y", "y"], {"x": "", "y": ""})}
    table, notes = read(jasp("0.19", columns, sql="UPDATE DataSet_1 SET Column_50_INT = 0, Column_49_INT = 8"))
    assert list(table) == ["a"] and cells(table["a"]) == ["one", "two", "two"]
    assert "contradict" in notes and "read: 'b'" in notes
    table, _ = read(jasp("latest", columns, sql="UPDATE Labels SET originalValueJson = '1' WHERE columnId = 50"))
    assert cells(table["a"]) == ["one", "two", "two"]


def test_one_of_several_data_sets_is_chosen():
    sql = """UPDATE DataSets SET title = 'pilot'; INSERT INTO DataSets VALUES (2, NULL, 'main');
        INSERT INTO Columns (id, dataSet, name, columnType, colIdx, hasLabels) VALUES (1, 2, 'z', 'scale', 0, 0);
        CREATE TABLE DataSet_2 (rowNumber INTEGER PRIMARY KEY, Column_1 NUM); INSERT INTO DataSet_2 VALUES (1, 8)"""
    members = jasp("latest", COLUMNS, sql=sql)
    with pytest.raises(ev.EvidenceError, match=r"several data sets: 'pilot', 'main'.*--sheet"):
        read(members)
    assert read(members, sheet="main")[0].to_dict("list") == {"z": [8]}


def test_an_early_jasp_filter_without_its_result():
    members = jasp("block", COLUMNS)
    members["xdata.json"]["site"]["labels"][0][2] = False
    members["metadata.json"]["filterData"] = "generatedFilter & score > 1"
    table, notes = read(members)
    assert list(table.index) == [1, 4, 5, 6] and "not applied" in notes


@pytest.mark.parametrize(
    "sql",
    [
        "ALTER TABLE DataSet_1 RENAME TO t; CREATE VIEW DataSet_1 AS SELECT * FROM t",
        "ALTER TABLE Labels RENAME TO t; CREATE VIEW Labels AS SELECT * FROM t",
        "ALTER TABLE DataSet_1 ADD made AS (1 + 1)",
    ],
)
def test_code_in_a_database_is_refused(sql):
    with pytest.raises(ValueError, match=r"no plain table|never run"):
        read(jasp("latest", COLUMNS, sql=sql))


def test_jamovi_columns_of_every_kind(tmp_path):
    members = jamovi(
        field("Filter 1", [1, 1, 0, 1, NONE, 1], columnType="Filter", active=True),
        field("Filter 2", [0] * 6, columnType="Filter", active=False),
        field("who", [0, 5, 7, NONE, 9, 11], "Text", "ID"),
        field("y", [0.5, math.nan, 1.0, -99.0, 2.0, 3.25], "Decimal", "Continuous", missingValues=["< 0"]),
        field("n", [3, NONE, 1, 2, 2, 5], measure="Continuous", columnType="Computed", formula="1 / 0"),
        field("arm", [1, 2, 1, 2, 1, 1], labels=[[2, "drug", "2", False], [1, "placebo", "1", False]]),
        field("size", [0, 1, 1, 2, 0, NONE], "Text", "Ordinal", [[2, "small", "s"], [0, "mid", "m"], [1, "big", "b"]]),
        weights="n",
    )
    (path := tmp_path / "study.omv").write_bytes(zipped(members | {"strings.bin": "Zoë\0b\0c\0d\0e\0"}))
    table = ev.read_table(path)
    assert list(table.index) == [1, 2, 4, 6]
    assert {name: cells(column) for name, column in table.items()} == {
        "who": ["Zoë", "b", None, "e"],
        "y": [0.5, None, None, 3.25],
        "n": [3, None, 2, 5],
        "arm": ["placebo", "drug", "drug", "placebo"],
        "size": ["mid", "big", "small", None],
    }
    assert list(table["arm"].cat.categories) == ["drug", "placebo"] and table["size"].min() == "small"
    notes = " ".join(table.attrs["notes"])
    assert "excludes 2 of its 6" in notes and "1 in 'y'" in notes and "--freq-weights" in notes


@pytest.mark.parametrize("offsets", [[0, 5, 7], [0, 3, 5]], ids=["bytes", "characters"])
def test_jamovi_text_is_found_however_it_was_counted(offsets):
    members = jamovi(field("who", offsets, "Text", "ID")) | {"strings.bin": "éé\0a\0b\0"}
    assert cells(read(members)[0]["who"]) == ["éé", "a", "b"]


@pytest.mark.parametrize(
    ("rule", "left"),
    [
        ("== 99", [1, 2]),
        ("!= 1", [1]),
        ("<= 2", [99]),
        (">= 2", [1]),
        ("> 1.5", [1]),
        ("== 'refused'", [1, 2]),
        ('== "99"', [1, 2]),
        ("!= 'no'", [1]),
    ],
)
def test_jamovi_rules_for_missing_values(rule, left):
    labels = [[1, "no", "1"], [2, "yes", "2"], [99, "refused", "99"]]
    table, _ = read(jamovi(field("q", [1, 2, 99], labels=labels, missingValues=[rule])), labels=False)
    assert list(table["q"].dropna()) == left


def test_the_first_jamovi_files_and_a_legacy_code_page():
    members = jamovi(field("x", [1.5, 2.5], None, "Continuous"), field("g", [0, 1], None, "NominalText"))
    table, notes = read(members | {"xdata.json": b'{"g": {"labels": [[0, "\xe9"], [1, "\xe8"]]}}'})
    assert table.to_dict("list") == {"x": [1.5, 2.5], "g": ["é", "è"]} and "Windows-1252" in notes


def test_a_stray_word_among_measurements_is_named():
    labels = [[code, text, text] for code, text in enumerate(["1.5", "2.5", "3", "oops"])]
    table, _ = read(jamovi(field("y", [0, 1, 2, 3], "Text", labels=labels), field("x", [1, 2, 4, 3])))
    with pytest.raises(ev.EvidenceError, match="but also 'oops'"):
        ev.glm("y ~ x", table, family="gaussian")


ONE = jamovi(field("x", [1, 2, 3]))


@pytest.mark.parametrize(
    ("members", "words"),
    [
        (ONE | {"data.bin": bytes(11)}, "has 11 bytes, but .* 12"),
        (ONE | {"data.bin": bytes(16)}, "has 16 bytes"),
        (ONE | {"metadata.json": '{"dataSet": {'}, "metadata.json is damaged"),
        (ONE | {"metadata.json": "{}"}, "lacks 'dataSet'"),
        (ONE | {"meta": ""}, "no manifest"),
        (jamovi(field("x", [1]), rowCount=-1), "number of rows"),
        (jamovi(field("x", [1]), rowCount=0), "no rows"),
        (jamovi(field("x", [1]), field("x", [2])), "Two columns"),
        (jamovi(field("x", [1], "Date")), "unknown type"),
        (jamovi(field("x", [1], missingValues=["== f(1)"])), "rule for missing"),
        (jamovi(field("x", [0, 1], "Text", "ID")) | {"strings.bin": "abc\0d"}, "strings.bin"),
        (jamovi(field("f", [0], columnType="Filter"), field("x", [1])), "every row"),
        (jasp("block", COLUMNS, kept=[1, 0]), "filter has 2 rows"),
        (jasp("latest", COLUMNS, sql="DELETE FROM Columns"), "no rows"),
        (jasp("latest", COLUMNS, sql="DELETE FROM DataSet_1"), "no rows"),
        (jasp("latest", COLUMNS, sql="UPDATE DataSet_1 SET Column_49 = 1.5"), "codes holds"),
        (jasp("latest", COLUMNS) | {"internal.sqlite-wal": "more"}, "in a log"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damage_is_named(members, words):
    with pytest.raises((ValueError, ev.EvidenceError), match=words):
        read(members)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (zipped(jasp("block", COLUMNS))[:-40], "cut short"),
        (zipped({"internal.sqlite": jasp("0.19", COLUMNS)["internal.sqlite"][:9000]}), "not a readable JASP"),
        (zipped(jamovi(field("x", [1]), rowCount=10**9)), "over 50,000,000 cells"),
    ],
    ids=["zip", "database", "size"],
)
def test_the_reader_refuses_in_one_line(tmp_path, raw, words):
    (path := tmp_path / "study").write_bytes(raw)
    with pytest.raises(ev.EvidenceError, match=words):
        ev.read_table(path)


def test_a_damaged_name_does_not_hide_the_labels():
    raw = b"xdata.jsom".join(zipped(jasp("block", COLUMNS)).rsplit(b"xdata.json", 1))
    with pytest.raises(zipfile.BadZipFile):
        workspaces.read(raw, None, None, lambda *_: None)


def test_a_scale_column_is_its_numbers_whatever_its_codes():
    columns = {"x": ("scale", [1, 2.5, 2.5], {1: "", 2.5: ""})}
    table, notes = read(jasp("0.19", columns, sql="UPDATE DataSet_1 SET Column_50_INT = 0"))
    assert cells(table["x"]) == [1, 2.5, 2.5] and not notes
