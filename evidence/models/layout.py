"""The names and shapes of a model's parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from evidence._types import Array

_MOST_SHOWN = 30


@dataclass(frozen=True)
class Layout:
    """How the columns of an array of points divide into named, possibly vector-valued, variables."""

    shapes: Mapping[str, tuple[int, ...]]
    dims: Mapping[str, tuple[str | None, ...]] = field(default_factory=dict)  # the names of a variable's axes
    coords: Mapping[str, tuple[str | float, ...]] = field(default_factory=dict)  # the labels along a named axis

    @classmethod
    def of_scalars(cls, names: tuple[str, ...]) -> "Layout":
        """Return the layout with one column for each name."""
        return cls(dict.fromkeys(names, ()))

    @property
    def size(self) -> int:
        """The number of columns."""
        return sum(map(math.prod, self.shapes.values()))

    @property
    def labels(self) -> tuple[str, ...]:
        """One label for each column, such as ``mu`` or ``theta[3]``."""
        return tuple(
            f"{name}[{', '.join(map(str, index))}]" if shape else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(*shape)
        )

    def split(self, values: Array) -> dict[str, Array]:
        """Return each variable's part of `values`, whose last axis runs over the columns."""
        parts, start = {}, 0
        for name, shape in self.shapes.items():
            stop = start + math.prod(shape)
            parts[name] = values[..., start:stop].reshape(values.shape[:-1] + shape)[()]
            start = stop
        return parts

    def describe(self, values: Array) -> str:
        """Spell out one point for an error message. If not all of it fits, small variables go before large ones."""
        pairs = [f"{label}={value:.6g}" for label, value in zip(self.labels, values, strict=True)]
        if len(pairs) > _MOST_SHOWN:
            sizes = list(map(math.prod, self.shapes.values()))
            pairs = [pairs[column] for column in np.argsort(np.repeat(sizes, sizes), kind="stable")]
        return ", ".join(pairs[:_MOST_SHOWN]) + (", ..." if len(pairs) > _MOST_SHOWN else "")
