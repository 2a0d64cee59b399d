"""The data frames in R's files. Only their columns' values are looked at, and nothing is ever evaluated."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.conversion import SimpleConverter
from rdata.parser import RObject, RObjectType

from evidence.errors import EvidenceError
from evidence.files import r_parser, times
from evidence.files.formats import choose
from evidence.files.found import Found
from evidence.files.limits import WHOLE_IN_A_FLOAT
from evidence.reporting import table_messages as say

_VECTORS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.CPLX, RObjectType.STR)
_YEAR = 365.25 * times.DAY
_PERIOD = {"year": _YEAR, "month": _YEAR / 12, "day": times.DAY, "hour": 3600, "minute": 60}  # as lubridate counts
_IN_SECONDS = {"Period", "Duration", "Interval"}
_S4_BIT = 1 << 4  # such an object may keep a part of its values in slots
_CODED = {"bit", "bitwhich", "float32", "nanotime", "nanoduration"}  # classes that pack their values into bits


def read(raw: bytes, sheet: str | None, encoding: str | None) -> Found:
    """Return the data frame that is named `sheet`, or the only one."""
    parsed = r_parser.parse(raw)
    file = _File(encoding or parsed.extra.encoding or "utf-8")
    frames = file.frames(parsed.object)
    if not frames:
        raise EvidenceError("It is an R file that holds no data frame. Save one with saveRDS(as.data.frame(x), file).")
    chosen = "" if "" in frames else choose(list(frames), sheet, "data frames")
    found = Found(notes=[say.data_frame(chosen)] if len(frames) > 1 else [])
    names = file.texts(frames[chosen], "names")
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise EvidenceError(f"Two columns are named {name!r}. Rename one.")
    left_out = []
    for name, node in zip(names, frames[chosen].value, strict=True):
        try:
            found.columns[name] = file.column(name, node, found)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            left_out.append(name)
    if left_out:
        found.notes.append(say.not_columns(left_out))
    return found


class _File:
    """Reads the objects of one file, whose text is in the given encoding unless it says otherwise."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding

    def frames(self, top: RObject) -> dict[str, RObject]:
        """Return the data frames of a workspace or of a list. One that stands alone has no name."""
        if top.info.type == RObjectType.LIST:
            objects = self._pairs(top)
        elif top.info.type == RObjectType.VEC and "data.frame" not in self.texts(top, "class"):
            objects = dict(zip(self.texts(top, "names"), top.value, strict=False))
        else:
            objects = {"": top}
        lists = {name: node for name, node in objects.items() if node.info.type == RObjectType.VEC}
        return {name: node for name, node in lists.items() if "data.frame" in self.texts(node, "class")}

    def texts(self, node: RObject, attribute: str) -> list[str]:
        """Return an attribute as a list of text, which is empty if there is none."""
        return list(map(str, self._attribute(node, attribute).tolist()))

    def column(self, name: str, node: RObject, found: Found) -> pd.Series:
        """Return a column's values, and add its labels and notes to what was `found`. Raise if it is no column."""
        classes = set(self.texts(node, "class"))
        if np.prod(self._attribute(node, "dim").tolist()[1:]) != 1:
            raise ValueError("a matrix")
        if classes & _CODED or (node.info.gp & _S4_BIT and not classes & {*_IN_SECONDS, "factor"}):
            raise ValueError("its numbers are not its values")
        values = self._vector(node)
        if "factor" in classes:
            return self._factor(node, values, "ordered" in classes)
        if "integer64" in classes:
            return _long_integers(values)
        if "haven_labelled" in classes or "labelled" in classes:
            values = self._labelled(name, node, values, found)
        if "Date" in classes:
            return times.moments(name, values.astype(float) * times.DAY, found.notes)
        if "POSIXct" in classes:
            zone = next(iter(self.texts(node, "tzone")), "") or "UTC"
            return times.moments(name, times.on_the_clock(name, values.astype(float), zone, found.notes), found.notes)
        if "Period" in classes:
            values = values + sum(self._attribute(node, part) * seconds for part, seconds in _PERIOD.items())
        if classes & {*_IN_SECONDS, "difftime", "ITime"}:
            found.notes.append(say.duration(name, next(iter(self.texts(node, "units")), "seconds")))
        return values

    def _factor(self, node: RObject, codes: pd.Series, ordered: bool) -> pd.Series:
        levels = pd.Index(self._attribute(node, "levels"), object)
        known = levels.dropna().unique()
        place = np.r_[-1, known.get_indexer(levels)][codes.fillna(0).astype(int).clip(0)]
        return pd.Series(pd.Categorical.from_codes(place, known.astype(str), ordered=ordered))

    def _labelled(self, name: str, node: RObject, values: pd.Series, found: Found) -> pd.Series:
        if (labels := self._pairs(node.attributes).get("labels")) is not None:
            found.labels[name] = dict(zip(self._vector(labels).tolist(), self.texts(labels, "names"), strict=False))
        missing = values.isin(self._attribute(node, "na_values"))
        if len(limits := self._attribute(node, "na_range")):
            missing |= values.between(*limits)
        if missing.any():
            found.notes.append(say.declared_missing({name: int(missing.sum())}))
        return values.mask(missing)

    def _attribute(self, node: RObject, name: str) -> pd.Series:
        value = self._pairs(node.attributes).get(name)
        return self._vector(value) if value is not None and value.info.type in _VECTORS else pd.Series([], dtype=object)

    def _pairs(self, node: RObject | None) -> dict[str, RObject]:
        pairs = {}
        while node is not None and node.info.type == RObjectType.LIST:
            pairs[str(self._converted(node.tag))], node = node.value
        return pairs

    def _vector(self, node: RObject) -> pd.Series:
        if node.info.type not in _VECTORS:
            raise TypeError("no vector")
        values = self._converted(replace(node, attributes=None, info=replace(node.info, object=False)))
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan) if values.mask.any() else values.data
        return pd.Series(np.asarray(values).ravel())

    def _converted(self, node: Any) -> Any:
        # A converter remembers objects by their address, so none may outlive one of our short-lived copies.
        return SimpleConverter({}, default_encoding=self._encoding).convert(node)


def _long_integers(bits: pd.Series) -> pd.Series:
    """Read bit64's integers. With a missing value among them, those that a float would round become text."""
    whole = pd.Series(bits.to_numpy(float).view(np.int64))
    missing = whole == -(2**63)
    if not missing.any():
        return whole
    return (whole.astype(str) if (whole[~missing].abs() > WHOLE_IN_A_FLOAT).any() else whole).mask(missing)
