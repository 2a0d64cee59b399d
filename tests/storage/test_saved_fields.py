import struct
import zipfile

import numpy as np
import pytest
from saved_files import exercise, header, pair, put_together, table, taken_apart

import evidence as ev
from evidence.storage import archive, unpacking


def sample(root, kind):
    return taken_apart(root / "tests" / "saved" / f"{kind}-v1.evidence")


@pytest.mark.parametrize(
    ("kind", "keys", "value", "cause"),
    [
        ("estimate", ["log_z"], None, "log_z must be a number"),
        ("estimate", ["log_z"], {"float": "nan"}, "log_z must not be NaN"),
        ("estimate", ["std_error"], -1.0, "std_error must lie"),
        ("estimate", ["reliable"], "no", "true or false"),
        ("estimate", ["warnings"], {"tuple": [1]}, "hold text"),
        ("estimate", ["posterior", "weights"], header((10**11,)), "claims more numbers"),
        ("estimate", ["posterior", "values"], header((10**11, 0)), "claims more numbers"),
        ("estimate", ["posterior", "values"], header((1,), "|O"), "no valid header"),
        ("estimate", ["posterior", "shapes", "duration"], {"tuple": [10**11]}, "100,000"),
        ("estimate", ["posterior", "shapes", "duration"], {"tuple": [10**11, 0]}, "100,000"),
        ("estimate", ["curves", "running"], {"array": "0"}, "used twice"),
        ("comparison", ["prior"], np.ones(50), "shape"),
        ("comparison", ["results"], {"dict": []}, "shape"),
        ("selection", ["membership"], np.zeros((4, 1), np.uint8), "must differ"),
        ("selection", ["membership"], np.arange(4, 8, dtype=np.uint8)[:, None], "one bit for each term"),
        ("selection", ["inclusion", "probability"], np.array([0.5, 2.0]), "must lie between"),
        ("selection", ["average", "family"], "cauchy", "family must be one of"),
        ("selection", ["average", "draws"], np.ones((9, 2)), "shape"),
        ("selection", ["provenance", "seed"], "x", "seed"),
        ("selection", ["sensitivity", "table", "scale"], np.arange(1.0, 11), "each term at each scale"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_wrong_field_is_named(root, tmp_path, kind, keys, value, cause):
    document = sample(root, kind)
    pair(document, *keys)[1] = value
    with pytest.raises(ev.EvidenceError, match=cause):
        ev.load(put_together(document, tmp_path / "r"))


@pytest.mark.parametrize(
    ("text", "method", "cause"),
    [
        (lambda: b" " * 2**25, zipfile.ZIP_DEFLATED, "bytes of JSON"),
        (lambda: b"[" + b"[]," * 2_000_000 + b"0]", zipfile.ZIP_DEFLATED, "values"),
        (lambda: b"[" * 100_000, zipfile.ZIP_DEFLATED, "nested too deeply"),
        (lambda: b"{}", zipfile.ZIP_BZIP2, "compression"),
    ],
)
def test_json_that_swells_is_refused(tmp_path, text, method, cause):
    with zipfile.ZipFile(tmp_path / "r", "w", method) as archive:
        archive.writestr("result.json", text())
    with pytest.raises(ev.EvidenceError, match=cause):
        ev.load(tmp_path / "r")


@pytest.mark.parametrize(("stated", "cause"), [(2**30, "unpacks to 1,07"), (100, "CRC")])
def test_a_stated_size_is_a_limit_and_no_promise(tmp_path, stated, cause):
    with zipfile.ZipFile(tmp_path / "r", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("result.json", b" " * 10**6)
    content = bytearray((tmp_path / "r").read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, stated)
    (tmp_path / "r").write_bytes(content)
    with pytest.raises(ev.EvidenceError, match=cause):
        ev.load(tmp_path / "r")


def test_there_is_room_for_the_widest_selection():
    assert unpacking._FREE_BYTES > 8 * 2001 * (16_000 + 2001) + 2**20 * 80


@pytest.mark.parametrize(
    "record",
    [b'[1, {"array": "0"}]\n' + header((10**11,)), b"[100000000000, 0]\n", b'[0, {"array": "0"}]\n', b"[" * 10**5, b""],
    ids=range(5),
)
def test_a_record_that_lies_is_refused(record):
    with pytest.raises(ValueError, match=r"\w"):
        archive.unpack(record)


def test_arrays_keep_their_type_and_order():
    arrays = [np.asfortranarray(np.arange(6, dtype="f4").reshape(2, 3)), np.array(2), np.ones((0, 3), bool)]
    for array, again in zip(arrays, archive.unpack(archive.pack(arrays)), strict=True):
        np.testing.assert_array_equal(again, array, strict=True)


def test_flagged_results_and_odd_names_open(root, tmp_path):
    good = ev.load(root / "tests" / "saved" / "estimate-v1.evidence")
    good.save(tmp_path / "r")
    document = taken_apart(tmp_path / "r")
    for keys, value in {
        ("log_z",): {"float": "-inf"},
        ("std_error",): {"float": "inf"},
        ("reliable",): False,
        ("diagnostics", "tail_index"): {"float": "nan"},
        ("posterior", "values"): np.empty((0, 2)),
        ("posterior", "weights"): np.empty(0),
    }.items():
        pair(document, *keys)[1] = value
    empty = ev.load(put_together(document, tmp_path / "r"))
    for names in ([1, 2], [("a", 1), ("b", 2)], [None, 2.5]):
        both = ev.compare(dict(zip(names, (good, empty), strict=True)), rng=0)
        both.save(tmp_path / "both")
        assert list(ev.load(tmp_path / "both").results) == names
        assert str(ev.load(tmp_path / "both")) == str(both)
        exercise(both, tmp_path, table(), report=False)
