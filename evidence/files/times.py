"""Dates and times as the text that a CSV file would hold, and durations as seconds."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from evidence.reporting import table_messages as say

DAY = 86_400
_FURTHEST = 9e12  # seconds from 1970; NumPy's microseconds reach about 290,000 years either way
_NAMED_ZONE = re.compile(r"[A-Za-z_]+(/[\w+-]+)*")  # R and pandas give an offset such as UTC+03:00 opposite signs
_WITH_ZONES = (-9e9, 253_402_214_400)  # from before there were any, to the last day of 9999
_SINCE_1960, _SINCE_1582 = 3653 * DAY, 141_428 * DAY  # seconds to 1970, from SAS's and Stata's origin and from SPSS's
# For each package: its display formats, what they show, and the seconds in one unit.
_FORMATS = {
    "SPSS": (
        (r"[AEJS]?DATE[\d.]*", "date", 1.0),
        (r"(DATETIME|YMDHMS)[\d.]*", "moment", 1.0),
        (r"D?TIME[\d.]*", "time", 1.0),
    ),
    "Stata": (
        (r"%d|%td(D_m_Y|CCYY-NN-DD)?", "date", DAY),
        (r"%t[cC]", "moment", 1e-3),
        (r"%tcHH:MM(:SS)?", "time", 1e-3),
    ),
    "SAS": (
        (r"(DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA)[\d.]*", "date", DAY),
        (r"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|E|B)8601DT|B8601DN)[\d.]*", "moment", 1.0),
        (r"(TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM)[\d.]*", "time", 1.0),
    ),
}


def as_displayed(package: str, display: str, name: str, column: pd.Series, notes: list[str]) -> pd.Series:
    """Return a column of numbers as its `display` format means it. Any other comes back as it is."""
    for pattern, shown, unit in _FORMATS[package]:
        if re.fullmatch(pattern, display) and column.dtype.kind in "iuf":
            seconds = column.astype(float) * unit
            if shown == "time":
                return _times(name, seconds, notes)
            if display == "%tC":
                notes.append(say.leap_seconds(name))
            origin = _SINCE_1582 if package == "SPSS" else _SINCE_1960
            return moments(name, seconds - origin, notes, with_time=shown == "moment")
    return column


def moments(name: str, seconds: pd.Series, notes: list[str], *, with_time: bool = True) -> pd.Series:
    """Spell out seconds since 1970."""
    beyond = seconds.abs() > _FURTHEST
    if beyond.any():
        notes.append(say.no_dates(name, int(beyond.sum())))
    codes, found = pd.factorize(seconds.mask(beyond))
    whole, fraction = np.divmod(found.to_numpy(float), 1)
    micro = whole.astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    spelled = np.datetime_as_string(micro.astype("datetime64[us]"), "us" if with_time else "D")
    texts = [text.replace("T", " ").removesuffix(".000000") for text in spelled.tolist()]
    return pd.Series(np.array([*texts, None], object)[codes])


def on_the_clock(name: str, seconds: pd.Series, zone: str, notes: list[str]) -> pd.Series:
    """Add a time zone's offset to seconds since 1970; unless it is unknown, or a repeated hour would merge two."""
    utc = pd.DatetimeIndex(seconds.fillna(0).clip(*_WITH_ZONES).to_numpy(np.int64).astype("datetime64[s]"))
    with suppress(LookupError, ValueError):
        if _NAMED_ZONE.fullmatch(zone):
            offset = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc
            local = seconds + offset.total_seconds().to_numpy()
            if local.nunique() == seconds.nunique():
                return local
    notes.append(say.in_utc(name, zone))
    return seconds


def _times(name: str, seconds: pd.Series, notes: list[str]) -> pd.Series:
    """Return times of day, unless some do not fit into one."""
    if not seconds.dropna().between(0, DAY, inclusive="left").all():
        notes.append(say.duration(name, "seconds"))
        return seconds
    return moments(name, seconds, notes).map(lambda text: text.partition(" ")[2], na_action="ignore")
