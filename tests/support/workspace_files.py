"""Files laid out as JASP and jamovi save them."""

import io
import json
import math
import sqlite3
import struct
import zipfile

NONE = -(2**31)
JASP_LAYOUTS = ("block", "0.18", "0.19", "latest")


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, str | bytes) else json.dumps(content))
    return stream.getvalue()


def packed(values):
    return struct.pack(f"<{len(values)}{'d' if isinstance(values[0], float) else 'i'}", *values)


def field(name, values, data_type="Integer", measure="Nominal", labels=None, **more):
    """A jamovi column: its description, its stored values, and its labels."""
    return {"name": name, "dataType": data_type, "measureType": measure, "columnType": "Data"} | more, values, labels


def jamovi(*columns, **about):
    """The members of a jamovi file."""
    return {
        "meta": "Manifest-Version: 1.0\nData-Archive-Version: 1.0.2\njamovi-Archive-Version: 11.0\n",
        "metadata.json": {"dataSet": {"rowCount": len(columns[0][1]), "fields": [c[0] for c in columns]} | about},
        "xdata.json": {own["name"]: {"labels": labels} for own, _, labels in columns if labels},
        "data.bin": b"".join(packed(values) for _, values, _ in columns),
    }


def jasp(layout, columns, kept=None, empty=(), sql=""):
    """The members of a JASP file. A column is its type, its values, and a mapping of values to labels in order."""
    rows = len(next(iter(columns.values()))[1])
    if layout == "block":
        return _block(columns, rows, kept, empty)
    database = sqlite3.connect(":memory:")
    later = {"0.18": "", "0.19": ", emptyValuesJson TEXT", "latest": ", emptyValuesJson TEXT, hasLabels INT"}[layout]
    database.executescript(f"""
        CREATE TABLE DataSets (id INTEGER PRIMARY KEY, emptyValuesJson TEXT {", title TEXT" * (layout == "latest")});
        CREATE TABLE Filters (id INTEGER PRIMARY KEY, dataSet INT {", name TEXT" * (layout != "0.18")});
        CREATE TABLE Columns (id INTEGER PRIMARY KEY, dataSet INT, name TEXT, columnType TEXT, colIdx INT,
            invalidated INT, codeType TEXT {later});
        CREATE TABLE Labels (id INTEGER PRIMARY KEY, columnId INT, value INT, ordering INT, label TEXT,
            originalValueJson TEXT);
        INSERT INTO Filters (id, dataSet) VALUES (1, 1);
    """)
    if layout == "latest":
        database.execute("UPDATE Filters SET name = 'DEFAULT_FILTER'")
    cells, emptied = {"Filter_1 INT": kept or [1] * rows}, {}
    for position, (name, (kind, values, labels)) in enumerate(columns.items()):
        key = 50 - position  # columns that were moved keep their keys
        if layout == "0.18":
            values, emptied[name] = _emptied(values, empty)
            kind, codes = _early_codes(kind, labels)
        else:
            codes = {value: code for code, value in enumerate(labels)}
        about = "INSERT INTO Columns (id, dataSet, name, columnType, colIdx) VALUES (?, 1, ?, ?, ?)"
        database.execute(about, (key, name, kind, position))
        for place, (value, label) in reversed(list(enumerate(labels.items()))):
            row = (key, codes[value], place, label, json.dumps(value) + "\n")
            database.execute("INSERT INTO Labels VALUES (NULL, ?, ?, ?, ?, ?)", row)
        unlabelled = {"0.18": lambda value: value, "0.19": lambda _: -1, "latest": lambda _: -1}[layout]
        ints = [NONE if value is None else codes.get(value, unlabelled(value)) for value in values]
        if layout == "latest":
            database.execute("UPDATE Columns SET hasLabels = ? WHERE id = ?", (bool(labels), key))
            cells[f"Column_{key} NUM"] = ints if labels else ["nan" if value is None else value for value in values]
        else:
            cells[f"Column_{key}_INT INT"] = [0] * rows if (layout, kind) == ("0.18", "scale") else ints
            cells[f"Column_{key}_DBL REAL"] = [v if isinstance(v, int | float) else "nan" for v in values]
    declared = {"missingDataPerColumn": emptied} if layout == "0.18" else {"strings": ["", "NaN", *empty]}
    database.execute("INSERT INTO DataSets (id, emptyValuesJson) VALUES (1, ?)", (json.dumps(declared),))
    database.execute(f"CREATE TABLE DataSet_1 (rowNumber INTEGER PRIMARY KEY, {', '.join(cells)})")
    database.executemany(f"INSERT INTO DataSet_1 VALUES (NULL{', ?' * len(cells)})", zip(*cells.values(), strict=True))
    database.executescript(sql)
    image = bytearray(database.serialize())
    database.close()
    image[18:20] = b"\2\2"  # JASP writes with a log ahead
    return {"manifest.json": {"jaspArchiveVersion": "5.0.0"}, "analyses.json": {}, "internal.sqlite": bytes(image)}


def _emptied(values, empty):
    gone = {str(row): str(value) for row, value in enumerate(values) if str(value).removesuffix(".0") in empty}
    return [None if str(row) in gone else value for row, value in enumerate(values)], gone


def _early_codes(kind, labels):
    if any(isinstance(value, str) for value in labels):
        return "nominalText", {value: code for code, value in enumerate(sorted(labels), 1)}
    return kind, {value: value for value in labels}


def _block(columns, rows, kept, empty):
    fields, extra, data, emptied = [], {}, b"", {}
    for name, (kind, values, labels) in columns.items():
        values, emptied[name] = _emptied(values, empty)
        kind, codes = _early_codes(kind, labels)
        fields.append({"name": name, "measureType": "Continuous" if kind == "scale" else kind[0].upper() + kind[1:]})
        if kind == "scale":
            data += packed([math.nan if value is None else float(value) for value in values])
            continue
        data += packed([NONE if value is None else codes.get(value, value) for value in values])
        extra[name] = {
            "labels": [[codes[value], label, True] for value, label in labels.items()],
            "orgStringValues": [[codes[v], v] for v, label in labels.items() if isinstance(v, str) and v != label],
        }
    about = {"rowCount": rows, "fields": fields, "emptyValuesMap": emptied, "filterVector": list(map(bool, kept or []))}
    return {
        "META-INF/MANIFEST.MF": "Manifest-Version: 1.0\nData-Archive-Version: 1.0.2\nJASP-Archive-Version: 3.1\n",
        "metadata.json": {"dataSet": about, "filterData": "# Add filters here\n\ngeneratedFilter"},
        "xdata.json": extra,
        "data.bin": data,
    }
