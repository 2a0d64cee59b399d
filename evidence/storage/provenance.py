"""The seed and the software behind a result, for its methods paragraph."""

import math
import numbers
import platform
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from evidence._types import Seed
from evidence._version import __version__
from evidence.errors import generator
from evidence.storage import fields


@dataclass(frozen=True)
class Provenance:
    """A seed that repeats the run, and the versions that made it."""

    seed: int | None
    software: str

    @classmethod
    def now(cls, rng: Seed) -> "Provenance":
        """Take a whole-number `rng` as the seed, and draw one from any other."""
        drawn = generator(rng)
        seed = int(rng) if isinstance(rng, numbers.Integral) else int(drawn.integers(2**53))
        return cls(seed, _software())

    @classmethod
    def noted(cls, rng: Seed) -> "Provenance":
        """Record `rng` if it is a whole number, and draw nothing from it."""
        return cls(int(rng) if isinstance(rng, numbers.Integral) else None, _software())

    @classmethod
    def read(cls, saved: Any) -> "Provenance":
        """Rebuild it from a file, or raise a ValueError."""
        fields.record("provenance", saved, ("seed", "software"))
        if saved["seed"] is not None:
            fields.count("seed", saved["seed"], below=math.inf)
        return cls(saved["seed"], fields.text("software", saved["software"]))

    def stream(self, purpose: int) -> np.random.Generator:
        """Return randomness that is independent of that for any other purpose, and of ``rng=seed`` itself."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(purpose,)))


@cache
def _software() -> str:
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    return f"bayes-evidence {__version__}, Python {platform.python_version()}, {libraries}"
