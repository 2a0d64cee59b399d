"""Whatever is done to a saved file, it is refused or it works."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_files import exercise, header, put_together, table, taken_apart

import evidence as ev
from evidence.storage import archive

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")  # absurd figures overflow

NUMBERS = [0, -1, 1, 2, 0.5, 1e-320, 1e308, -1e308, 10**11, 10**400, *({"float": x} for x in ("nan", "inf", "-inf"))]
VALUES = [
    *NUMBERS, None, True, "", "x", "term", "\x1b[2J\ud800$", [], [[]], ["x"], {}, {"tuple": []}, {"tuple": [1, "x"]},
    {"dict": []}, {"array": "0"}, np.zeros(0), np.ones(2), np.ones((2, 2)), np.array(1.0), header((10**11,)),
]  # fmt: skip
ARRAY_EDITS = [
    *(lambda a, x=x: np.full(a.shape, x) for x in (0.0, -1.0, np.nan, np.inf, -np.inf, 1e308, 1e-320)),
    *(lambda a, x=x: np.r_[x, a.ravel()[1:]].reshape(a.shape) for x in (0, np.nan, np.inf, -np.inf, -1e308)),
    *(lambda a, kind=kind: a.astype(kind) for kind in (bool, "u1", int, "f2", "f4", ">f8", complex, "U3")),
    lambda a: a[:0], lambda a: a[1:], lambda a: a[..., 1:], lambda a: a[::-1], lambda a: a[None], np.transpose,
    np.ravel, lambda a: np.concatenate([a, a]),
]  # fmt: skip


@pytest.fixture(scope="module")
def documents(root, tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "r"
    ev.select("y ~ g * scale(x) + bs(z, df=4) + offset(k)", table(), family="gaussian", rng=0).save(path)
    found = {kind: taken_apart(root / "tests" / "saved" / f"{kind}-v1.evidence") for kind in ("estimate", "comparison")}
    found |= {k: taken_apart(root / "tests" / "saved" / f"{k}-v2.evidence") for k in ("classes", "groups", "t-test")}
    found |= {f"{k}-v3": taken_apart(root / "tests" / "saved" / f"{k}-v3.evidence") for k in ("effects", "t-test")}
    return found | {"selection": taken_apart(path)}


def places(value):
    """Yield each container with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        if not (isinstance(value, list) and len(value) == 2 and key == 0 and isinstance(value[0], str)):
            yield value, key  # a field under another name is only a missing one
        yield from places(value[key])


def mutated(document, rng):
    document = copy.deepcopy(document)
    for _ in range(rng.choice([1, 1, 1, 2])):
        every = list(places(document))
        leaves = [(within, key) for within, key in every if not isinstance(within[key], list | dict)]
        within, key = rng.choice(leaves if rng.random() < 0.7 else every)
        old, luck = within[key], rng.random()
        if isinstance(old, np.ndarray) and old.size and old.ndim and old.dtype.kind != "U" and luck < 0.85:
            within[key] = rng.choice(ARRAY_EDITS)(old)
        elif isinstance(old, int | float) and luck < 0.7:
            within[key] = copy.deepcopy(rng.choice(NUMBERS))
        elif luck < 0.15:
            del within[key]
        elif luck < 0.25 and isinstance(within, list):
            within.append(copy.deepcopy(old))
        elif luck < 0.5:
            other, its_key = rng.choice(every)
            within[key] = copy.deepcopy(other[its_key])
        else:
            within[key] = copy.deepcopy(rng.choice(VALUES))
    return document


@pytest.mark.parametrize(
    "kind", ["estimate", "comparison", "selection", "classes", "groups", "t-test", "effects-v3", "t-test-v3"]
)
@given(rng=st.randoms(use_true_random=True))
def test_an_edited_result_is_refused_or_works(documents, tmp_path_factory, kind, rng):
    folder = tmp_path_factory.getbasetemp() / f"edited-{kind}"
    folder.mkdir(exist_ok=True)
    try:
        result = ev.load(put_together(mutated(documents[kind], rng), folder / "r"))
    except ev.EvidenceError as error:
        assert str(error).isprintable()
    else:
        # A report takes seconds, so only long runs write some.
        exercise(result, folder, table().head(7), report=settings.default.max_examples > 100 and rng.random() < 0.15)


@given(
    at=st.floats(0, 0.999), removed=st.integers(0, 300), added=st.binary(max_size=3) | st.text("0129,[]{}", max_size=9)
)
def test_a_damaged_record_raises_value_error(at, removed, added):
    packed = archive.pack({"a": (np.arange(6.0).reshape(2, 3), float("inf")), "b": [np.ones(3, bool)]})
    start = int(at * len(packed))
    damaged = packed[:start] + (added.encode() if isinstance(added, str) else added) + packed[start + removed :]
    try:
        content = archive.unpack(damaged)
    except ValueError as error:
        assert damaged != packed and str(error).isprintable()
    else:
        assert archive.pack(archive.unpack(archive.pack(content))) == archive.pack(content)
