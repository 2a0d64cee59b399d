import json

import pandas as pd
import pytest

from evidence.cli import main
from evidence.files.reading import table_and_notes

CLEAN = "dose,größe,site,y\n1.5,1200,Köln,yes\n-2.25,950,Genève,no\n,1100,Köln,no\n4,2500,Genève,yes\n"
EXPECTED = pd.DataFrame(
    {
        "dose": [1.5, -2.25, None, 4],
        "größe": [1200.0, 950, 1100, 2500],
        "site": ["Köln", "Genève"] * 2,
        "y": ["yes", "no", "no", "yes"],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "tabs": CLEAN.replace(",", "\t").encode(),
    "windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "old mac lines": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1200", "1.200").replace("2500", "2 500").encode(),
    "declared delimiter": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Trial of 2024\n\n{CLEAN}".encode(),
    "padded title": f"Trial,,,\nExported,2024-01-05,,\n,,,\n{CLEAN}".encode(),
    "units": CLEAN.replace("y\n", "y\nmg,mm,,\n").encode(),
    "no units": CLEAN.replace("y\n", "y\n-,-,,\n").encode(),
    "blank rows": CLEAN.replace("no\n", "no\n\n,,,\n").encode(),
    "question mark": CLEAN.replace("\n,", "\n?,").encode(),
    "NA": CLEAN.replace("\n,", "\nNA,").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "total and source": f"{CLEAN}Total,5750,,\nSource: our own\n".encode(),
    "header again": CLEAN.replace("\n,", "\ndose,größe,site,y\n,").encode(),
    "mixed case": CLEAN.replace("yes", "YES", 1).encode(),
}


def assert_expected(path, **options):
    table = table_and_notes(path, **options)[0].reset_index(drop=True)
    pd.testing.assert_frame_equal(table, EXPECTED, check_dtype=False)


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form])
    assert_expected(tmp_path / "t.csv")


def test_excel_and_parquet(tmp_path):
    EXPECTED.to_parquet(tmp_path / "t.parquet")
    assert_expected(tmp_path / "t.parquet")
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        EXPECTED.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        book.sheets["data"]["A1"] = "A title"
        EXPECTED.to_excel(book, sheet_name="copy", index=False)
    assert_expected(tmp_path / "t.xlsx", sheet="data")
    with pytest.raises(ValueError, match="--sheet"):
        table_and_notes(tmp_path / "t.xlsx")


def test_options_settle_what_a_file_leaves_open(tmp_path):
    (tmp_path / "t").write_bytes("доза;y\n1.200;0\n950;1\n".encode("cp1251"))
    assert table_and_notes(tmp_path / "t", encoding="cp1251", decimal=",")[0]["доза"].tolist() == [1200, 950]
    (tmp_path / "t").write_text(" 1  2.5\n 3  4\n")
    assert table_and_notes(tmp_path / "t", header=False)[0]["x2"].tolist() == [2.5, 4]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no rows"),
        (b"a;y\n1.200;0\n950;1\n", "--decimal"),
        (b"a;y\n1,5;0\n2.5;1\n", "'1,5' in column 'a' (line 2)"),
        (b"a,y\n1,0\n2,5,1\n3,1\n", "Line 3 has 3 cells"),
        (b"a,b,y\n1,2,0\n2,1\n3,1,1\n", "Line 3 has 2 cells"),
        (b'a,b,y\n1,2,"0\n2,3,1\n3,4,1\n', "Line 2 opens a quote"),
        (b"1,0\n2,1\n3,1\n", "--no-header"),
        (b"a,a,y\n1,2,0\n2,3,1\n", "Two columns are named 'a'"),
        (b"a,y\n1,0\n2,1\nlots,1\n4,0\n", "'lots' (row 4)"),
        (b"a,y\n1,0\ninf,1\n3,1\n", "'a' is inf in row 3"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "an image"),
        (b"x,y\n1,2\n3,\0\n4,5\n", "zero byte"),
        (b"PK\x03\x04 cut off", "zip file that is cut short"),
        (b"PAR1 cut off", "Parquet"),
    ],
)
def test_a_bad_file_ends_with_one_line(tmp_path, capsys, content, words):
    (tmp_path / "t.csv").write_bytes(content)
    status = main(["select", str(tmp_path / "t.csv"), "y ~ .", "--json"])
    out, err = capsys.readouterr()
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "t.csv", "wb") as file:
        file.truncate(2**29)
    with pytest.raises(ValueError, match="256 MB"):
        table_and_notes(tmp_path / "t.csv")


def test_compare_uses_the_same_rows_and_says_so(tmp_path, capsys, pima):
    pima.assign(bmi=pima["bmi"].mask(pima.index < 5)).to_csv(tmp_path / "t.csv", index=False)
    assert main(["compare", str(tmp_path / "t.csv"), "type ~ glu", "type ~ glu + bmi", "--json", "--seed", "0"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content["models"][0]["model"] == "type ~ glu + bmi"
    assert "(success is yes); 527 rows used, 5 dropped" in content["notes"][0]


def test_select_prints_json_with_its_priors_and_flags(root, capsys):
    options = [
        "--json",
        "--prior",
        "normal:1",
        "--model-prior",
        "bernoulli:0.2",
        "--always",
        "glu",
        "--max-evals",
        "40",
    ]
    assert main(["select", str(root / "data/pima.csv"), "type ~ glu + bmi + age", "--seed", "0", *options]) == 0
    content = json.loads(capsys.readouterr().out)
    assert [term["prior"] for term in content["inclusion"]] == pytest.approx([1, 0.2, 0.2])
    assert content["inclusion"][0]["log_bf"] is None
    assert "Normal(mean=0, scale=1)" in " ".join(content["notes"])
    assert not content["reliable"] and not content["models"][0]["reliable"] and content["warnings"]
