"""The result of `estimate`."""

import os
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from evidence import storage
from evidence._types import Array
from evidence.errors import whole_number
from evidence.integration.design import student_interval
from evidence.models.layout import Layout
from evidence.reporting import inference_data, text
from evidence.runs.posterior import Posterior
from evidence.tables.rows import Rows

_CHAINS = 4


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The figures behind `Estimate.reliable`.

    Attributes
    ----------
    ess : float
        The effective sample size of the last stage.
    tail_index : float
        The Pareto index of its largest weights; NaN if they are tied.
    map : {"laplace", "refined", "mixture"}
        The kind of map that was used.
    n_modes : int
        The modes that the search found and that matter.
    prior_integral : float
        The prior's integral: infinite if it is improper, NaN if that could not be settled.
    stages : tuple of (int, float, float)
        The points, log Z and standard error of each stage.
    """

    ess: float
    tail_index: float
    map: str
    n_modes: int
    prior_integral: float
    stages: tuple[tuple[int, float, float], ...]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Estimate:
    """The evidence of one model.

    Attributes
    ----------
    log_z : float
        The natural log of the evidence.
    std_error : float
        The standard error of `log_z`.
    dof : float
        The degrees of freedom of `std_error`.
    n_evals : int
        All likelihood calls, the map's included.
    method : str
        The method asked for, or ``"closed form"`` or ``"quadrature"`` where one exists.
    reliable : bool
        False if a check spoke against the number or its error bar.
    warnings : tuple of str
        What the checks found, each with what to do. An improper prior warns, but is not unreliable.
    notes : tuple of str
        For a regression: the rows used, the coding and the priors.
    diagnostics : Diagnostics
    """

    log_z: float
    std_error: float
    dof: float
    n_evals: int
    method: str
    reliable: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    diagnostics: Diagnostics
    _posterior: Posterior = field(repr=False)
    _rows: Rows | None = field(repr=False)
    _improper: tuple[str, ...] = field(repr=False)

    def __repr__(self) -> str:
        verdict = "reliable" if self.reliable else "NOT RELIABLE"
        value = text.with_error(self.log_z, self.std_error)
        first = f"log Z = {value} (natural log; {self.n_evals:,} likelihood calls; {verdict})"
        return "\n".join([first, *text.remarks(self.notes, self.warnings)])

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters, with one entry for each element of a vector."""
        return self._posterior.layout.labels

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return a Student confidence interval for `log_z`.

        Parameters
        ----------
        level : float, default 0.95
            The probability that the interval covers.

        Returns
        -------
        low, high : float
        """
        low, high = student_interval(0.0, self.std_error, self.dof, level)
        return self.log_z + low, self.log_z + high if self.log_z > -float("inf") else float("inf")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior.

        Parameters
        ----------
        level : float, default 0.95
            The probability between ``lower`` and ``upper``.

        Returns
        -------
        DataFrame
            One row a parameter: ``mean``, ``sd``, ``lower``, ``median`` and ``upper``.
        """
        return self._posterior.summary(level)

    def draws(self, n: int = 4000) -> pd.DataFrame:
        """Return draws of equal weight from the posterior.

        Parameters
        ----------
        n : int, default 4000
            They are resampled from the run's points, so some repeat. A smaller ``tol`` gives more distinct ones.

        Returns
        -------
        DataFrame
            One column a parameter.
        """
        return pd.DataFrame(self._posterior.draws(n), columns=list(self.names))

    def to_arviz(self, n: int = 4000) -> Any:
        """Return draws of equal weight for ArviZ, with the evidence among the posterior's attributes.

        Parameters
        ----------
        n : int, default 4000
            They are laid out as four chains, but come from no Markov chain: R-hat says nothing about them.

        Returns
        -------
        arviz.InferenceData, or xarray.DataTree with ArviZ 1
        """
        length = -(-whole_number("n", n, minimum=1) // _CHAINS)
        values = self._posterior.draws(_CHAINS * length).reshape(_CHAINS, length, -1)
        attrs = {
            "log_z": self.log_z,
            "std_error": self.std_error,
            "reliable": int(self.reliable),
            "warnings": " ".join(self.warnings),
        }
        return inference_data.to_arviz(self._posterior.layout.split(values), attrs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file that `load` opens. An existing file is replaced only by a whole one.

        Parameters
        ----------
        path : path
        """
        storage.write(path, "estimate", *packed(self))


def packed(result: Estimate) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a result as JSON content and arrays. Floats go as text, which keeps infinities and NaN."""
    checks, posterior = result.diagnostics, result._posterior
    content = {
        **{name: repr(float(getattr(result, name))) for name in ("log_z", "std_error", "dof")},
        **{name: repr(float(getattr(checks, name))) for name in ("ess", "tail_index", "prior_integral")},
        **{name: getattr(result, name) for name in ("n_evals", "method", "reliable", "warnings", "notes")},
        "map": checks.map,
        "n_modes": checks.n_modes,
        "stages": [[n, repr(float(log_z)), repr(float(error))] for n, log_z, error in checks.stages],
        "parameters": list(posterior.layout.shapes.items()),
        "rows": result._rows and asdict(result._rows),
        "improper": result._improper,
    }
    return content, {"values": posterior.values, "weights": posterior.weights}


def unpacked(content: dict[str, Any], arrays: dict[str, Array]) -> Estimate:
    """Undo `packed`."""
    layout = Layout({name: tuple(shape) for name, shape in content["parameters"]})
    return Estimate(
        log_z=float(content["log_z"]),
        std_error=float(content["std_error"]),
        dof=float(content["dof"]),
        n_evals=int(content["n_evals"]),
        method=content["method"],
        reliable=bool(content["reliable"]),
        warnings=tuple(content["warnings"]),
        notes=tuple(content["notes"]),
        diagnostics=Diagnostics(
            ess=float(content["ess"]),
            tail_index=float(content["tail_index"]),
            map=content["map"],
            n_modes=content["n_modes"],
            prior_integral=float(content["prior_integral"]),
            stages=tuple((n, float(log_z), float(error)) for n, log_z, error in content["stages"]),
        ),
        _posterior=Posterior(layout, arrays["values"], arrays["weights"]),
        _rows=content["rows"] and Rows(**content["rows"]),
        _improper=tuple(content["improper"]),
    )
