"""What is said and drawn of a table's data and of a regression's effects, as plain data that a file can hold."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evidence._types import Array
from evidence.reporting.doubts import Doubt
from evidence.reporting.view import Table
from evidence.storage import fields

ALONG_A_CURVE = "along the fitted curve, "  # how the sentence on a curve starts
MOST_LINES, MOST_POINTS = 8, 50  # of a profile
_MOST_PROFILES = 400
_COLUMNS = ("mean", "sd", "lower", "upper")


@dataclass(frozen=True, eq=False, kw_only=True)
class Profile:
    """The response against one predictor, with a line for each level of others. Arrays run by line and point."""

    caption: str
    x_name: str
    y_name: str
    by: str  # what the lines are levels of
    lines: tuple[str, ...]
    ticks: tuple[str, ...]  # the levels of a category; none for a number
    x: Array
    middle: Array  # NaN where there is no row
    spread: Array  # along a third axis: nothing, the ends of an interval, or the five figures of a box


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """The data that were analysed. Files of earlier releases have none of this."""

    dropped: str = ""  # the sentence on the rows that were dropped, if they are many
    methods: tuple[str, ...] = ()  # sentences on the data, the model and the priors
    tables: tuple[Table, ...] = ()
    pictures: tuple[Profile, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """A regression's effects, each given that its term is in."""

    effects: pd.DataFrame  # on the scale of the linear predictor, for one unit of a number
    terms: tuple[str, ...]  # of each row; empty for an intercept
    steps: Array  # the round number of units that a row is shown for
    spreads: Array  # the standard deviation of a row's predictor; 1 for a level
    averaged: Array  # a row's mean and interval over all models
    ratio: str  # what the exponential of an effect multiplies, if it is the custom to say
    reading: str  # how the rows are to be read
    sentences: dict[str, str]  # each term's direction and size
    clear: tuple[str, ...]  # the terms whose 95% region leaves out zero
    by_weighting: tuple[
        str, ...
    ]  # the parts of interactions for which that depends on how the other levels are weighted
    profiles: dict[str, Profile] = field(default_factory=dict)  # of curves and interactions
    others: Table | None = None  # the residual sd, the groups' sds and the like


def sample_content(sample: Sample) -> dict[str, Any]:
    """Return plain data."""
    return vars(sample) | {
        "tables": tuple(map(_table_content, sample.tables)),
        "pictures": tuple(map(vars, sample.pictures)),
    }


def read_sample(saved: Any) -> Sample:
    """Undo `sample_content`, or raise a ValueError."""
    if saved is None:
        return Sample()
    fields.record("sample", saved, ("dropped", "methods", "tables", "pictures"))
    fields.require(len(fields.items("pictures", saved["pictures"])) <= _MOST_PROFILES, "pictures", "be few")
    return Sample(
        dropped=fields.text("dropped", saved["dropped"]),
        methods=fields.texts("methods", saved["methods"]),
        tables=tuple(map(_read_table, fields.items("tables", saved["tables"]))),
        pictures=tuple(map(_read_profile, saved["pictures"])),
    )


def account_content(account: Account | None) -> dict[str, Any] | None:
    """Return plain data."""
    if account is None:
        return None
    profiles = {term: vars(profile) for term, profile in account.profiles.items()}
    effects = {"names": tuple(account.effects.index), "values": account.effects.to_numpy()}
    others = account.others and _table_content(account.others)
    return vars(account) | {"effects": effects, "profiles": profiles, "others": others}


def read_account(saved: Any) -> Account | None:
    """Undo `account_content`, or raise a ValueError."""
    if saved is None:
        return None
    fields.record("account", saved, Account.__dataclass_fields__)
    effects = fields.record("effects", saved["effects"], ("names", "values"))
    n = len(names := fields.texts("the effects' names", effects["names"]))
    values = fields.array("effects", effects["values"], (n, len(_COLUMNS)), nan=True)
    fields.require(len(fields.texts("the effects' terms", saved["terms"])) == n, "each effect", "have a term")
    sentences, profiles = (fields.record(name, saved[name]) for name in ("sentences", "profiles"))
    fields.texts("sentences", (*sentences, *sentences.values(), *profiles))
    fields.require(len(profiles) <= _MOST_PROFILES, "profiles", "be few")
    return Account(
        effects=effects_frame(names, values),
        terms=saved["terms"],
        steps=fields.array("steps", saved["steps"], [n], fields.POSITIVE),
        spreads=fields.array("spreads", saved["spreads"], [n], fields.SIZE),
        averaged=fields.array("the averaged effects", saved["averaged"], (n, 3), nan=True),
        ratio=fields.text("ratio", saved["ratio"]),
        reading=fields.text("reading", saved["reading"]),
        sentences=sentences,
        clear=fields.texts("clear", saved["clear"]),
        by_weighting=fields.texts("by_weighting", saved["by_weighting"]),
        profiles={term: _read_profile(profile) for term, profile in profiles.items()},
        others=None if saved["others"] is None else _read_table(saved["others"]),
    )


def read_doubts(saved: Any) -> tuple[Doubt, ...]:
    """Return saved pairs of a reason and a warning, or raise a ValueError."""
    pairs = all(len(fields.texts("a doubt", doubt)) == 2 for doubt in fields.items("doubts", saved))
    fields.require(pairs, "a doubt", "have a reason and a warning")
    return saved


def effects_frame(names: tuple[str, ...], values: Array) -> pd.DataFrame:
    """Return rows of a mean, an sd and two ends as a table."""
    return pd.DataFrame(np.array(values, float), pd.Index(names, name="coefficient", dtype=str), list(_COLUMNS))


def _table_content(table: Table) -> dict[str, Any]:
    rows = tuple(map(tuple, (table.header, *table.rows)))
    return {"caption": table.caption, "rows": rows, "left": tuple(table.left)}


def _read_table(saved: Any) -> Table:
    fields.record("a table", saved, ("caption", "rows", "left"))
    rows = [fields.texts("a row", row) for row in fields.items("rows", saved["rows"])]
    fields.require(rows and len(set(map(len, rows))) == 1, "a table's rows", "be of one length")
    left = [fields.count("a column", column) for column in fields.items("left", saved["left"])]
    return Table(fields.text("caption", saved["caption"]), rows[0], rows[1:], None, left)


def _read_profile(saved: Any) -> Profile:
    fields.record("a profile", saved, Profile.__dataclass_fields__)
    words = {name: fields.text(name, saved[name]) for name in ("caption", "x_name", "y_name", "by")}
    lines, ticks = (fields.texts(name, saved[name]) for name in ("lines", "ticks"))
    shape = fields.array("a profile's places", saved["x"], (len(lines), len(ticks) or None), nan=True).shape
    fields.require(0 < shape[0] <= MOST_LINES and 0 < shape[1] <= MOST_POINTS, "a profile", "have few lines and points")
    middle = fields.array("a profile's values", saved["middle"], shape, nan=True)
    spread = fields.array("a profile's spread", saved["spread"], (*shape, None), nan=True)
    fields.require(spread.shape[2] in (0, 2, 5), "a profile's spread", "be an interval or a box")
    return Profile(**words, lines=lines, ticks=ticks, x=saved["x"], middle=middle, spread=spread)
