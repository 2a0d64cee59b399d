"""Checks of the fields of a saved file. Each returns its value, or raises a ValueError that names the field."""

import math
import numbers
import sys
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array

Range = tuple[float, float]

ANY: Range = (-math.inf, math.inf)
FINITE: Range = (-sys.float_info.max, sys.float_info.max)
LOG: Range = (-math.inf, sys.float_info.max)
SIZE: Range = (0, math.inf)
POSITIVE: Range = (math.ulp(0), sys.float_info.max)
SHARE: Range = (0, 1.001)  # sums of probabilities pass one by rounding


def require(holds: object, name: str, wanted: str) -> None:
    """Raise unless a condition holds."""
    if not holds:
        raise ValueError(f"{name} must {wanted}")


def record(name: str, value: Any, keys: Collection[str] = ()) -> dict[Any, Any]:
    """Return a dict that has at least `keys`."""
    require(isinstance(value, dict), name, "be a mapping")
    for key in keys:
        require(key in value, name, f"have the field {key}")
    return value


def items(name: str, value: Any, kind: type = tuple) -> Any:
    """Return a tuple, or a list if `kind` says so."""
    require(isinstance(value, kind), name, f"be a {kind.__name__}")
    return value


def text(name: str, value: Any, choices: Collection[str] = ()) -> str:
    """Return a string, which is among `choices` if there are any."""
    require(isinstance(value, str), name, "be text")
    require(not choices or value in choices, name, f"be one of {', '.join(choices)}")
    return value


def texts(name: str, value: Any, kind: type = tuple) -> Any:
    """Return a tuple, or a list, of strings."""
    require(all(isinstance(item, str) for item in items(name, value, kind)), name, "hold text")
    return value


def flag(name: str, value: Any) -> bool:
    """Return a boolean."""
    require(isinstance(value, bool | np.bool_), name, "be true or false")
    return value


def count(name: str, value: Any, below: float = 2**63) -> int:
    """Return a whole number from zero up."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    require(whole and 0 <= int(value) < below, name, "be a count")
    return value


def number(name: str, value: Any, within: Range, *, nan: bool = False) -> float:
    """Return a number as a float."""
    real = isinstance(value, float | np.floating) or (type(value) is int and abs(value) < 2**1000)
    require(real, name, "be a number")
    _require_within(name, np.array(float(value)), within, nan)
    return float(value)


def array(name: str, value: Any, shape: Sequence[int | None], within: Range = ANY, *, nan: bool = False) -> Array:
    """Return an array of numbers. None in `shape` stands for any length."""
    shaped(name, value, shape, "iuf")
    require(value.itemsize in (4, 8), name, "hold numbers of 32 or 64 bits")
    _require_within(name, value, within, nan)
    return value


def shaped(name: str, value: Any, shape: Sequence[int | None], kinds: str) -> Array:
    """Return an array of one of NumPy's `kinds`."""
    require(isinstance(value, np.ndarray) and value.dtype.kind in kinds, name, "be an array of the right type")
    fits = value.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, value.shape, strict=True))
    require(fits, name, f"not have the shape {value.shape}")
    return value


def table(name: str, value: Any, columns: Sequence[str], index: str | None = None) -> pd.DataFrame:
    """Return a table of exactly these columns, whose rows have names if `index` is given."""
    require(isinstance(value, pd.DataFrame), name, "be a table")
    require(list(value.columns) == list(columns), name, f"have the columns {', '.join(columns)}")
    require(value.index.name == index and len(value), name, f"have rows, listed by {index or 'number'}")
    if index:
        texts(f"the names in {name}", tuple(value.index))
    return value


def column(name: str, frame: pd.DataFrame, key: str, within: Range, *, nan: bool = False) -> Array:
    """Return a numeric column of a table."""
    return array(f"{key} in {name}", frame[key].to_numpy(), [None], within, nan=nan)


def _require_within(name: str, values: Array, within: Range, nan: bool) -> None:
    if values.size:  # the extremes need no copy of a large array
        extremes = (np.fmin, np.fmax) if nan else (np.minimum, np.maximum)
        low, high = (float(f.reduce(values, axis=None)) for f in extremes)
        require(nan or not math.isnan(low), name, "not be NaN")
        require(not (low < within[0] or high > within[1]), name, f"lie between {within[0]:.3g} and {within[1]:.3g}")
