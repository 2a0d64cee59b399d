"""Whatever is done to a checkpoint, the run gives a result or an EvidenceError."""

import zlib

import numpy as np
import pytest
from checks import assert_same
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evidence as ev
from evidence.storage import archive
from evidence.storage.journal import _FRAME, _MAGIC

pytestmark = pytest.mark.filterwarnings("ignore:The model reaches")
MODEL = ev.Model.from_priors({"x": stats.norm()}, lambda x: -(x**2), vectorized=True)
ODD = [None, True, -1, 2**70, 0.5, np.nan, np.inf, "text", [], {}, (1, 2), np.zeros(0), np.ones((2, 3)), np.arange(4)]


@pytest.fixture(scope="module")
def runs(pima, tmp_path_factory):
    """Each kind of run, with its checkpoint and its result."""
    few = pima[:60]
    calls = {
        "estimate": lambda path: ev.estimate(MODEL, checkpoint=path, rng=0),
        "enumerate": lambda path: ev.select("type ~ glu", few, checkpoint=path, rng=0),
        "search": lambda path: ev.select(
            "glu ~ bmi + bp", few, family="gaussian", search="stochastic", checkpoint=path, rng=0
        ),
    }
    folder = tmp_path_factory.mktemp("checkpoints")
    return {name: (call, call(folder / name), (folder / name).read_bytes()) for name, call in calls.items()}


def records(content):
    at = len(_MAGIC)
    while at < len(content):
        length, _, key = _FRAME.unpack_from(content, at)
        yield key, content[at + _FRAME.size : at + _FRAME.size + length]
        at += _FRAME.size + length


def mutated(value, draw):
    if isinstance(value, np.ndarray) and draw(st.integers(0, 3)):
        filled = np.full(value.shape, draw(st.sampled_from([np.nan, np.inf, -np.inf, -1.0, 1e300])))
        return draw(st.sampled_from([value[1:], value.T, value[None], value.astype(int), value * 0, value * 9, filled]))
    if isinstance(value, list | tuple | dict) and value and draw(st.integers(0, 7)):
        copy = dict(value) if isinstance(value, dict) else list(value)
        key = draw(st.sampled_from(list(copy) if isinstance(value, dict) else range(len(copy))))
        if draw(st.integers(0, 5)):
            copy[key] = mutated(copy[key], draw)
        else:
            del copy[key]
        return type(value)(copy)
    return draw(st.sampled_from(ODD))


@given(data=st.data())
def test_damaged_bytes_never_change_the_result(runs, tmp_path_factory, data):
    call, expected, content = runs["estimate"]
    start = data.draw(st.integers(0, len(content)) | st.integers(0, 200))
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(
        content[:start] + data.draw(st.binary(max_size=9)) + content[start + data.draw(st.integers(0, 9)) :]
    )
    try:
        assert_same(call(path), expected)
    except ev.EvidenceError as error:
        assert "damaged" in str(error) or "other kind of file" in str(error)


@pytest.mark.parametrize("kind", ["estimate", "enumerate", "search"])
@given(data=st.data())
def test_edited_records_with_true_checksums(runs, tmp_path_factory, kind, data):
    call, expected, content = runs[kind]
    found = list(records(content))
    at = data.draw(st.integers(0, len(found) - 1))
    with np.errstate(all="ignore"):
        found[at] = found[at][0], archive.pack(mutated(archive.unpack(found[at][1]), data.draw))
    path = tmp_path_factory.getbasetemp() / "edited"
    path.write_bytes(_MAGIC + b"".join(_FRAME.pack(len(c), zlib.crc32(key + c), key) + c for key, c in found))
    try:
        result = call(path)
    except ev.EvidenceError as error:
        assert "\n" not in str(error)
    else:
        assert type(result) is type(expected) and str(result)
