"""A compiled Stan program with its data: called safely, known by its library, and loaded again in a worker."""

import hashlib
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.adapters.stan.exceptions import Cause, cause_of
from evidence.reporting import model_messages as say

# Unless it was built with STAN_THREADS, a library has one stack of derivatives for all its models and threads.
_ONE_AT_A_TIME = threading.RLock()
_PROBES, _SPREADS = 12, (0.5, 2.0, 5.0, 12.0)
_IN_THIS_PROCESS = "Build the StanModel again in a new session, or use workers=1."


@dataclass(frozen=True)
class _Recipe:
    """What a StanModel was made from."""

    kind: type
    path: str
    data: str
    seed: int
    digest: str


class Program:
    """The methods of a BridgeStan model. A rejection is a density of zero."""

    def __init__(self, model: Any) -> None:
        self._model, self.dim = model, int(model.param_unc_num())
        self._recipe = None
        if all(hasattr(model, name) for name in ("stanlib", "lib_path", "data", "seed")):
            self._recipe = _Recipe(type(model), model.lib_path, model.data, model.seed, _digest(model.lib_path))
        self.propto = self._only_proportional()
        self.in_doubt = self._meets_unknown_causes()  # if so, they count as rejections, and the result is flagged
        # A process keeps the library that it first loaded, even after the file has been compiled anew.
        self._probed = self._probe()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({} if self._recipe is None else {"_model": None})

    def definition(self) -> object:
        """Return what the density depends on, without the addresses that differ between processes."""
        recipe = self._recipe
        return (
            self._model
            if recipe is None
            else {"the Stan program": (recipe.digest, self._probed), "Stan's data": (recipe.data, recipe.seed)}
        )

    def log_density(self, x: Array) -> Any:
        """Return the log density at one point, Jacobian included."""
        value = self.ask("log_density", x, propto=self.propto, jacobian=True)
        return -np.inf if value is None or np.isnan(value) else value  # Stan's samplers, too, reject a NaN

    def gradient(self, x: Array) -> Array:
        """Return the gradient at one point."""
        return self.value_and_gradient(x[None])[1][0]

    def value_and_gradient(self, x: Array) -> tuple[Array, Array]:
        """Return the log density and its gradient at each row."""
        values, gradients = np.full(len(x), -np.inf), np.full(x.shape, np.nan)
        for row, point in enumerate(x):
            found = self.ask("log_density_gradient", point, propto=self.propto, jacobian=True)
            if found is None:
                continue
            if not isinstance(found, tuple | list) or len(found) != 2 or np.shape(found[1]) != (self.dim,):
                raise EvidenceError(f"log_density_gradient must return a value and {self.dim} derivatives.")
            values[row], gradients[row] = found
        return values, gradients

    def ask(self, method: str, point: Array, **options: bool) -> Any:
        """Call one of the model's methods. Return None if Stan rejects the point."""
        with _ONE_AT_A_TIME:
            if self._model is None:
                self._load()
            try:
                with np.errstate(all="ignore"):
                    return getattr(self._model, method)(np.array(point, float), **options)
            except Exception as error:
                cause = self._cause_of(error)
                if cause is Cause.REJECTION or (cause is Cause.UNKNOWN and self.in_doubt):
                    return None
                advice = f" {say.STAN_WITHOUT_SOURCE}" if cause is Cause.UNKNOWN else ""
                raise EvidenceError(f"Stan's {method} raised {type(error).__name__} ({error}).{advice}") from error

    def _cause_of(self, error: Exception) -> Cause:
        return cause_of(error, self._recipe.path if self._recipe else None)

    def _meets_unknown_causes(self) -> bool:
        """Whether some scattered points give exceptions that may or may not be rejections."""
        for spread in _SPREADS:
            for point in spread * np.sin(np.arange(_PROBES * self.dim) ** 2.0).reshape(_PROBES, self.dim):
                try:
                    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
                        self._model.log_density(point, propto=self.propto, jacobian=True)
                except Exception as error:
                    if self._cause_of(error) is Cause.UNKNOWN:
                        return True
        return False

    def _only_proportional(self) -> bool:
        """Whether the implementation refuses ``propto=False``, as stanli does."""
        try:
            with _ONE_AT_A_TIME, np.errstate(all="ignore"):
                self._model.log_density(np.zeros(self.dim), propto=False, jacobian=True)
        except Exception as error:  # any other failure is met, and judged, at the next call
            return "only propto=true" in str(error).lower()
        return False

    def _probe(self) -> Array:
        if self._recipe is None:
            return np.empty(0)
        points = 2 * np.sin(np.arange(_PROBES * self.dim) ** 2.0).reshape(_PROBES, self.dim)
        return np.array([self.log_density(point) for point in points])

    def _load(self) -> None:
        recipe = self._recipe
        assert recipe is not None
        if _digest(recipe.path) != recipe.digest:
            raise EvidenceError(
                f"A worker finds the Stan library {recipe.path} missing, or changed since the model was built. "
                + _IN_THIS_PROCESS
            )
        try:
            self._model = recipe.kind(recipe.path, recipe.data or None, seed=recipe.seed, warn=False)
        except Exception as error:
            raise EvidenceError(
                f"A worker could not load the Stan library {recipe.path}: {error}. Use workers=1."
            ) from error
        if not np.allclose(self._probe(), self._probed, rtol=1e-9, atol=1e-9):
            self._model = None
            raise EvidenceError(
                f"The Stan library {recipe.path} gives a worker another density than this process, which may have "
                f"loaded it before it was last compiled. {_IN_THIS_PROCESS}"
            )


def _digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "missing"
