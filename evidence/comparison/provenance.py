"""The seed and the software behind a result, for its methods paragraph."""

import numbers
import platform
from dataclasses import dataclass
from importlib import metadata

import numpy as np

from evidence._types import Seed
from evidence._version import __version__
from evidence.errors import generator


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
        libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "pandas"))
        return cls(seed, f"bayes-evidence {__version__}, Python {platform.python_version()}, {libraries}")

    def stream(self, purpose: int) -> np.random.Generator:
        """Return randomness that is independent of that for any other purpose, and of ``rng=seed`` itself."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(purpose,)))
