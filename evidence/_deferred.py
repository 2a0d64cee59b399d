"""A part of a result that is made on first use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Deferred(Generic[T]):
    """Holds either the way to `make` a value, or what was `found`."""

    make: Callable[[], T | None] | None = None
    found: T | None = None

    def __call__(self) -> T | None:
        """Return the value, if there is one."""
        if self.make is not None:
            self.found, self.make = self.make(), None
        return self.found
