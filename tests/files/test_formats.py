"""Files as other programs write them give the clean table's evidence, or an error that names the cause."""

import bz2
import gzip
import io
import json
import lzma
import shutil
import subprocess
import sys
import zipfile

import hypothesis
import numpy as np
import package_files
import pandas as pd
import pyreadstat
import pytest
import rdata
from hypothesis import strategies as st
from package_files import WRITERS

import evidence as ev
from evidence.cli import main
from evidence.files import formats, plain_text

CLEAN = package_files.clean()
TEXT = CLEAN.to_csv(index=False)


def log_z(table, formula="y ~ x + site + C(mark)"):
    return ev.estimate(ev.glm(formula, table, family="gaussian"), n=64, rng=0).log_z


def read(folder, raw, **options):
    (path := folder / "table").write_bytes(raw.encode() if isinstance(raw, str) else raw)
    return ev.read_table(path, **options)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def noted(table, words):
    return words in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("kind", WRITERS)
def test_statistics_packages(tmp_path, kind):
    WRITERS[kind](CLEAN, tmp_path / "table")
    table = ev.read_table(tmp_path / "table")
    assert log_z(table) == pytest.approx(log_z(CLEAN), abs=1e-9) and noted(table, "declares missing") == ("sav" in kind)
    ordinal = [ev.estimate(ev.glm("mark ~ x", t, family="ordinal"), rng=0) for t in (table, CLEAN)]
    assert ordinal[0].log_z == pytest.approx(ordinal[1].log_z, abs=1e-6)
    assert ordinal[0].names == ordinal[1].names or kind in ("xpt", "sas7bdat")


def test_labels_that_repeat_or_cover_only_some_values(tmp_path):
    table = pd.DataFrame({"age": [30.0, 41, 99, 52], "g": [1.0, 2, 3, 1]})
    labels = {"age": {99: "refused"}, "g": {1: "other", 2: "other", 3: "main"}}
    pyreadstat.write_sav(table, tmp_path / "t.sav", variable_value_labels=labels)
    found = ev.read_table(tmp_path / "t.sav")
    assert found.g.nunique() == 3 and found.age.tolist() == table.age.tolist() and noted(found, "99 = refused")
    with pytest.raises(ev.EvidenceError, match="labels=False"):
        ev.glm("g ~ age", found, family="gaussian")
    assert ev.read_table(tmp_path / "t.sav", labels=False).g.tolist() == table.g.tolist()


def test_several_tables_ask_which(tmp_path):
    frame = package_files.for_r(CLEAN)
    rdata.write_rda(tmp_path / "t.RData", {"all": frame, "some": frame[:10]})
    for raw, name in (
        ((tmp_path / "t.RData").read_bytes(), "some"),
        (zipped({"a": TEXT, "b": CLEAN[:10].to_csv()}), "b"),
    ):
        with pytest.raises(ev.EvidenceError, match=r"several.*--sheet"):
            read(tmp_path, raw)
        assert len(read(tmp_path, raw, sheet=name)) == 10


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.slow
def test_files_that_r_writes(tmp_path):
    (tmp_path / "t.csv").write_text(TEXT)
    script = """
    t <- read.csv("t.csv", na.strings = ""); t$mark <- factor(t$mark, c("poor", "fair", "good"), ordered = TRUE)
    write.csv(t, "csv"); write.table(t, "table"); write.csv2(t, "csv2"); saveRDS(t, "old", version = 2, ascii = TRUE)
    t$day <- as.Date("2020-01-01") + 1:nrow(t); t$n <- 1:nrow(t); t$nested <- as.list(t$y); t$ok <- t$x > 0
    saveRDS(t, "rds", compress = "bzip2"); f <- function() file.create("ran"); fit <- lm(y ~ x, t)
    call <- quote(file.create("ran")); save(t, f, fit, call, file = "RData")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for name in ("csv", "table", "csv2", "old", "rds", "RData"):
        table = ev.read_table(tmp_path / name)
        assert list(table.columns[:4]) == list(CLEAN.columns) and log_z(table) == pytest.approx(log_z(CLEAN), abs=1e-9)
    assert table.day.iloc[0].startswith("2020-01-02") and noted(table, "'nested'") and not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda raw: zipped({"d/t.csv": raw, "__MACOSX/._t": "?"})]
)
def test_compressed_files(tmp_path, pack, monkeypatch):
    packed = pack(TEXT.encode())
    assert log_z(read(tmp_path, packed)) == log_z(CLEAN)
    with pytest.raises(ev.EvidenceError, match=r"unpacked|zip file that is cut short"):
        read(tmp_path, packed[: len(packed) // 2])
    monkeypatch.setattr(formats, "MOST_BYTES", 10_000)
    with pytest.raises(ev.EvidenceError, match="unpacks to over"):
        read(tmp_path, pack(10 * TEXT.encode()))


def test_standard_input(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.to_csv().encode()))))
    assert main(["compare", "-", "y ~ .", "--family", "gaussian", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["models"][0]["log_z"] == pytest.approx(log_z(CLEAN)) and "left out" in found["file_notes"][0]


def test_row_names_can_still_be_named(tmp_path):
    CLEAN.to_csv(tmp_path / "t.csv")
    assert main(["compare", str(tmp_path / "t.csv"), "y ~ . - `Unnamed: 0`", "--family", "gaussian"]) == 0


@pytest.mark.parametrize("cell", ["#NULL!", "#DIV/0!", "#VALUE!", "#NAME?", "#WERT!", ".a", "."])
def test_error_cells_are_missing(tmp_path, cell):
    table = read(tmp_path, CLEAN.to_csv(index=False, na_rep=cell))
    assert log_z(table) == log_z(CLEAN) and noted(table, f"{cell} in 'x'; {cell} in 'mark'")
    assert any(cell in note for note in ev.glm("y ~ x", table, family="gaussian")._joint().notes)
    kept = CLEAN.astype({"mark": object}).fillna({"mark": cell})
    assert any("look like missing" in note for note in ev.glm("y ~ mark", kept, family="gaussian")._joint().notes)


@pytest.mark.parametrize("codes", [("1.1", "1.10", "2"), tuple(f"9007199254740999{k}" for k in range(3))])
def test_codes_that_look_like_numbers(tmp_path, codes):
    renamed = CLEAN.assign(site=CLEAN.site.map(dict(zip(["north", "south", "east"], codes, strict=True))))
    table = read(tmp_path, renamed.to_csv(index=False))
    assert log_z(table, "y ~ C(site)") == pytest.approx(log_z(CLEAN, "y ~ site")) and noted(table, "kept as text")
    if len(codes[0]) < 5:
        assert log_z(table, "y ~ site") == log_z(renamed.astype({"site": float}), "y ~ site")


def test_a_survey_export(tmp_path):
    questions, keys = (
        [f"How, would you say,\nis {name}?" for name in CLEAN],
        [json.dumps({"ImportId": n}) for n in CLEAN],
    )
    top = pd.DataFrame([questions, keys], columns=CLEAN.columns).to_csv(index=False)
    table = read(tmp_path, top + TEXT.partition("\n")[2])
    assert log_z(table) == log_z(CLEAN) and noted(table, "survey")


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        (CLEAN.to_json(orient="records"), "JSON"),
        (CLEAN.to_html(), "HTML"),
        (b"\x80\x04\x95abc", "pickle"),
        (zipped({"word/document.xml": "", "[Content_Types].xml": ""}), "Word"),
        (b"\0\xd8\0\0" * 200, "not known here"),
    ],
    ids=lambda value: value if len(value) < 16 and isinstance(value, str) else "",
)
def test_other_kinds_are_named(tmp_path, raw, words):
    with pytest.raises(ev.EvidenceError, match=words):
        read(tmp_path, raw)


@pytest.mark.parametrize(
    "row", ["", "y,x,site,mark\n", "1,#NULL!,north,good\n", "1,2,.a,good\n", ",,,\n", "1,2\n", '1,"2,5",a,b\n']
)
def test_the_fast_way_through_large_text_agrees_with_the_careful_one(tmp_path, monkeypatch, row):
    lines = package_files.clean(900).to_csv(index=False).splitlines(keepends=True)
    monkeypatch.setattr(plain_text, "_SAMPLE", 12_000)

    def outcome(large):
        monkeypatch.setattr(plain_text, "_LARGE", large)
        try:
            table = read(tmp_path, "".join([*lines[:700], row, *lines[700:]]))
        except ev.EvidenceError as error:
            return str(error)
        return table.to_csv(), table.dtypes.tolist(), table.attrs

    assert outcome(0) == outcome(10**9)


@pytest.fixture(scope="module")
def plain_files(tmp_path_factory):
    files, path = (
        {"gz": gzip.compress(TEXT.encode()), "zip": zipped({"t.csv": TEXT})},
        tmp_path_factory.mktemp("f") / "t",
    )
    for kind, write in WRITERS.items():
        write(CLEAN[:8], path)
        files[kind] = formats.unpacked(path.read_bytes(), None, [])[0]
    return files


@hypothesis.settings(max_examples=hypothesis.settings().max_examples // 10)
@hypothesis.given(
    kind=st.sampled_from([*WRITERS, "gz", "zip"]),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1), st.sampled_from([b"\xff\xff\xff\x7f", b"\x7f", b"\0\0", b"9"]) | st.binary(max_size=4)
        ),
        min_size=1,
        max_size=4,
    ),
    kept=st.sampled_from([1, 1, 1, 0.9, 0.3]),
)
def test_mutated_files(plain_files, tmp_path_factory, kind, edits, kept):
    raw = bytearray(plain_files[kind])
    for place, piece in edits:
        at = int(place * len(raw))
        raw[at : at + len(piece)] = piece
    try:
        table = read(tmp_path_factory.getbasetemp(), bytes(raw[: int(kept * len(raw))]))
        assert np.isfinite(log_z(table, "y ~ x"))
    except ev.EvidenceError as error:
        assert str(error).isprintable()
