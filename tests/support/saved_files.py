"""Taking saved files apart, editing them, and trying all that a result can do."""

import contextlib
import io
import json
import zipfile

import numpy as np
import pandas as pd

import evidence as ev


def table(n=40, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"y": rng.normal(size=n), "x": rng.uniform(1, 3, n), "z": rng.normal(size=n), "a b": rng.uniform(1, 2, n)}
    return pd.DataFrame(columns | {"k": np.arange(n) % 5, "g": np.resize(list("abc"), n), "t": np.arange(n) % 4 == 0})


def taken_apart(path):
    """Return a file's JSON, with each array in the place that names it."""
    with zipfile.ZipFile(path) as archive:

        def with_array(found):
            return np.load(io.BytesIO(archive.read(f"{found['array']}.npy"))) if "array" in found else found

        return json.loads(archive.read("result.json"), object_hook=with_array)


def put_together(document, path):
    """Undo `taken_apart`. Bytes stand for an array's whole member."""
    members = []

    def named(array):
        if not isinstance(array, bytes):
            np.save(buffer := io.BytesIO(), array)
            array = buffer.getvalue()
        members.append(array)
        return {"array": str(len(members) - 1)}

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("result.json", json.dumps(document, default=named))
        for index, member in enumerate(members):
            archive.writestr(f"{index}.npy", member)
    return path


def pair(document, *keys):
    """Return the [key, value] that the keys lead to, for editing."""
    found = [None, document["content"]]
    for key in keys:
        value = found[1]["frame"][0] if "frame" in found[1] else found[1]
        found = next(entry for entry in value["dict"] if entry[0] == key)
    return found


def header(shape, descr="<f8"):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape})
    return file.getvalue()


def exercise(result, folder, rows, *, report):
    """Use a result in every way. Each may refuse, but what is saved again must open."""
    uses = [result.__repr__, result._repr_html_, result.to_csv, result.to_latex, result.to_markdown]
    if isinstance(result, ev.Estimate):
        uses += [result.summary, result.interval, result.draws, lambda: str(ev.compare({"a": result, "b": result}))]
    else:
        uses += [lambda: str(result.sensitivity()), lambda: result.sensitivity().to_csv()]
        uses += [lambda: result.report(folder / "report.html")] * report
    if isinstance(result, ev.Comparison):
        uses += [lambda own=own: (str(own), own.draws(5)) for own in result.results.values()]
    if isinstance(result, ev.Selection):
        uses += [lambda: result.predict(rows), lambda: result.to_csv(table="coefficients")]
    for use in uses:
        with contextlib.suppress(ev.EvidenceError):
            use()
    result.save(folder / "again")
    assert type(ev.load(folder / "again")) is type(result)
