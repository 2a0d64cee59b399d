import os
import shutil
import stat
import zipfile

import pytest

import evidence as ev
from evidence.cli import main
from evidence.storage.atomic import check_target, write_atomically

EXPORTS = ("to_csv", "to_markdown", "to_latex")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(scope="module")
def selection(root):
    return ev.load(root / "tests/saved/selection-v1.evidence")


@pytest.fixture(scope="module")
def comparison(root):
    saved = ev.load(root / "tests/saved/comparison-v1.evidence")
    flagged = ev.estimate(ev.Model.from_prior_transform(lambda u: u, lambda x: -x[0], 1), max_evals=40, rng=0)
    names = ['a | b & "c", \\\\', "=1+1\n\x1b[2J"]
    return ev.compare(dict(zip(names, saved.results.values(), strict=False)) | {"Warning: ±": flagged})


@pytest.fixture(scope="module")
def ours(comparison, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ours")
    for writer in (*EXPORTS, "save", "report"):
        getattr(comparison, writer)(folder / writer)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_refused(write, path, content):
    path.write_bytes(content)
    with pytest.raises(ev.EvidenceError, match=r"not replaced.*Choose another name"):
        write(path)
    assert path.read_bytes() == content and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("writer", [*EXPORTS, "save", "report"])
def test_only_a_file_of_the_same_kind_is_replaced(comparison, ours, writer, root, tmp_path):
    with zipfile.ZipFile(tmp_path / "f", "w") as archive:
        archive.writestr("result.json", '{"format": "mine"}')
    others = [
        (tmp_path / "f").read_bytes(),
        *((root / name).read_bytes() for name in ("data/pima.csv", "README.md", "tests/saved/selection-v1.checkpoint")),
        b"model,log_z\nmine,1.5\n",
        b"| model | size |\n|:---|---:|\n| mine | 1.5 |\n",
        b"\\begin{tabular}{lr}\n\\hline\nmodel & 1 \\\\\n\\hline\nmine & 2 \\\\\n\\hline\n\\end{tabular}\n",
        b'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n</head>\n</html>',
        b"\n",
        *(content for name, content in ours.items() if name != writer),
    ]
    for content in others:
        assert_refused(getattr(comparison, writer), tmp_path / "f", content)
    for content in (b"", ours[writer]):
        (tmp_path / "f").write_bytes(content)
        before = (tmp_path / "f").stat().st_ino
        getattr(comparison, writer)(tmp_path / "f")
        assert (tmp_path / "f").stat().st_ino != before


@pytest.mark.parametrize("writer", [*EXPORTS, "report"])
def test_a_file_with_the_users_own_text_is_kept(comparison, ours, writer, tmp_path):
    lines = ours[writer].splitlines()
    note = b"<p>My own words</p>" if writer == "report" else b"My own words"
    for at in range(len(lines) + 1):
        assert_refused(getattr(comparison, writer), tmp_path / "f", b"\n".join([*lines[:at], note, *lines[at:]]))


def test_a_saved_file_with_a_member_added_is_kept(comparison, ours, tmp_path):
    (tmp_path / "f").write_bytes(ours["save"])
    with zipfile.ZipFile(tmp_path / "f", "a") as archive:
        archive.writestr("notes.txt", "mine")
    assert_refused(comparison.save, tmp_path / "f", (tmp_path / "f").read_bytes())


@pytest.mark.parametrize("writer", EXPORTS)
def test_every_table_may_be_exported_again(selection, comparison, writer, root, tmp_path):
    varied = ev.load(root / "tests/saved/comparison-v1.evidence").sensitivity()
    for result in (selection, selection.sensitivity(), varied, comparison):
        for table in [*result._view().tables] * 2:
            assert getattr(result, writer)(tmp_path / "f", table=table) == (tmp_path / "f").read_text("utf-8")


def test_a_selections_report_and_the_first_format_are_ours(selection, root, tmp_path):
    check_target(selection.report(tmp_path / "r.html"), "report")
    shutil.copyfile(root / "tests/saved/estimate-v1.evidence", tmp_path / "f")
    selection.save(tmp_path / "f")
    assert isinstance(ev.load(tmp_path / "f"), ev.Selection)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666])
def test_permissions_are_kept_and_never_exceeded(comparison, ours, tmp_path, monkeypatch, mode):
    path, seen = tmp_path / "f", []
    path.write_bytes(ours["save"])
    path.chmod(mode)
    if os.geteuid() == 0:
        os.chown(path, 1234, 5678)
    before = path.stat()
    monkeypatch.setattr("os.fsync", lambda descriptor: seen.append(stat.S_IMODE(os.fstat(descriptor).st_mode)))
    comparison.save(path)
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (before.st_mode, before.st_uid, before.st_gid)
    assert seen == [0o600]


def test_a_read_only_file_is_kept(comparison, ours, tmp_path):
    (tmp_path / "f").write_bytes(ours["to_csv"])
    (tmp_path / "f").chmod(0o444)
    with pytest.raises(ev.EvidenceError, match="read-only"):
        comparison.to_csv(tmp_path / "f")


def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: (tmp_path / "f").write_text("mine"))
    with pytest.raises(ev.EvidenceError, match="not replaced"):
        write_atomically(tmp_path / "f", b"ours", "saved result")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_refusal_comes_before_the_work(selection, root, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("evidence.cli.commands._computed", None)
    monkeypatch.setattr("evidence.comparison.reportable.Reportable.sensitivity", None)
    path = tmp_path / "other.html"
    assert_refused(selection.save, path, b"a,b\n1,2\n")
    assert_refused(selection.report, path, b"a,b\n1,2\n")
    for flag in ("--save", "--report"):
        assert main(["select", str(root / "data/pima.csv"), "type ~ .", flag, str(path)]) == 2
    assert main(["report", shutil.copy(root / "tests/saved/estimate-v1.evidence", f"{tmp_path}/other.evidence")]) == 2
    assert capsys.readouterr().err.count("not replaced") == 3 and path.read_bytes() == b"a,b\n1,2\n"
