"""One table, written as the statistics packages would by other libraries."""

import arff
import numpy as np
import pandas as pd
import pyreadstat
import rdata

MARKS = ["poor", "fair", "good"]  # not in the alphabet's order


def clean(n=60):
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=n).round(3), rng.choice(["north", "south", "east"], n)
    mark = pd.Categorical.from_codes(np.searchsorted([-0.5, 0.5], x + rng.normal(size=n)), MARKS, ordered=True)
    table = pd.DataFrame({"y": (x + rng.normal(size=n)).round(3), "x": x, "site": site, "mark": mark})
    table.loc[3, "x"], table.loc[5, "mark"] = np.nan, np.nan
    return table


def coded(table):
    return table.assign(mark=(table.mark.cat.codes + 1.0).replace(0, np.nan))


def spss(table, path, **options):
    labels = {"mark": {1: "poor", 2: "fair", 3: "good", 9: "no answer"}}
    missing = {"mark": [9], "x": [{"lo": -1000, "hi": -900}]}
    filled = coded(table).fillna({"mark": 9, "x": -999})
    pyreadstat.write_sav(filled, path, variable_value_labels=labels, missing_ranges=missing, **options)


def weka(table, path):
    attributes = [("y", "REAL"), ("x", "REAL"), ("site", "STRING"), ("mark", MARKS)]
    rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
    path.write_text(arff.dumps({"relation": "t", "description": "A table", "attributes": attributes, "data": rows}))


def for_r(table):
    return table.astype({"site": "string[python]"}).assign(
        mark=table.mark.cat.as_unordered().cat.rename_categories(pd.Index(MARKS, object))
    )


WRITERS = {
    "sav": spss,
    "zsav": lambda table, path: spss(table, path, compress=True),
    "dta": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "old dta": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "xpt": lambda table, path: pyreadstat.write_xport(coded(table), path),
    "sas7bdat": lambda table, path: pyreadstat.write_sas7bdat(coded(table), path),
    "rds": lambda table, path: rdata.write_rds(path, for_r(table)),
    "RData": lambda table, path: rdata.write_rda(path, {"table": for_r(table), "n": np.arange(3.0)}, compression="xz"),
    "arff": weka,
}
