"""What the reader of one package's files hands on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from evidence._types import Array


@dataclass
class Found:
    """A file's columns, the labels of their values, and the notes on how they were read."""

    columns: dict[str, pd.Series] = field(default_factory=dict)
    labels: dict[str, Mapping[Any, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    labels_give_order: bool = False  # whether levels are in the order of their labels, not of their codes
    rows: Array | None = None  # each row's place in the file, if some were left out
