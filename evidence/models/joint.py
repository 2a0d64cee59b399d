"""The one form in which estimators see every model."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from evidence._types import Array, Batched
from evidence.models.abilities import Abilities
from evidence.models.calls import Call
from evidence.models.layout import Layout
from evidence.models.observations import Rows
from evidence.models.rounding import Rounding
from evidence.models.setting import Setting


def _untold() -> None:
    return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Joint:
    """A prior and a likelihood over a box of coordinates.

    The coordinates are usually the user's parameters. Where they are not (the cube of a prior transform, the
    sticks of a Dirichlet prior), `to_values` gives the parameters and `from_values` undoes it. The prior is a
    density over the coordinates.
    """

    layout: Layout
    lower: Array
    upper: Array
    log_prior: Call
    log_likelihood: Call
    by_value: tuple[Call | None, Call] | None = None  # both as functions of the parameters, if those differ
    to_values: Batched = np.asarray
    from_values: Batched = np.asarray
    fewest_values: int = 0  # if `to_values` draws some parameters, a result repeats its points until it has so many
    centre: Array | None = None  # a typical point of the prior
    sample_prior: Callable[[int, np.random.Generator], Array] | None = None
    normalised: bool = False  # whether the prior needs no check
    # A smaller model whose prior has the same mass, since the rest of this prior is normalised given it. Its
    # likelihood is zero, so its `value_and_gradient` is that of the prior. If the argument is true, its prior
    # includes the likelihood's terms that are mere constraints.
    doubtful_prior: "Callable[[bool], Joint | None] | None" = None
    prior_apart: bool = True  # if not, `log_likelihood` is the whole density and `log_prior` is zero
    on_cube: bool = False
    periodic: tuple[int, ...] = ()  # axes that are declared to wrap round
    cells: tuple[int, ...] = ()  # the axes on which both densities depend only on the coordinate's floor
    wrong_mass: tuple[tuple[str, float], ...] = ()  # the faults that rescaling the prior mends, each with its log mass
    abilities: Abilities = field(default_factory=Abilities)
    improper: tuple[str, ...] = ()  # parameters known to have an improper prior
    faults: tuple[str, ...] = ()  # known flaws of the densities, which make log Z wrong as an evidence
    faults_at: Callable[[Array], list[str]] | None = None  # those that only draws of the posterior can show
    caveats: tuple[str, ...] = ()  # warnings that leave log Z as it is defined
    rows: Callable[[], Rows | None] = _untold  # the observations as they are now, if the model can tell
    rounding: Rounding | None = None  # if a library maps the coordinates into its parameters' ranges
    setting: Setting | None = None
    notes: tuple[str, ...] = ()  # what a reader of the result must know: data, coding, priors

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return len(self.lower)
