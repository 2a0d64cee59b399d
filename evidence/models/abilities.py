"""What a model can offer beyond its two densities. Estimators ask for these, and never what kind of model it is."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Protocol

from evidence._types import Array, Batched
from evidence.numerics.interface import Map
from evidence.numerics.optimise import Peak
from evidence.reporting.account import Account


@dataclass(frozen=True, eq=False)
class Moments:
    """A Gaussian fit of the posterior, and the mean third derivatives along the columns of `root`, if known."""

    centre: Array
    root: Array
    cubic: Array | None


@dataclass(frozen=True, eq=False)
class OwnMaps:
    """Maps of a model that is log-concave given a few scales, so that a search need only look along those.

    Points here hold the logs of those scales alone, and the density is their marginal one.
    """

    centre: Array  # a typical point of their prior
    climb: Callable[[Array | None], Peak]  # from a point, or from the model's own start
    # The cheapest first, given the heaviest peak and the other places that hold mass. None if they cannot cover those.
    maps: Callable[[Peak, Sequence[Peak]], Iterable[Map]]
    completed: Callable[[Peak], Array] = attrgetter("z")  # a peak, in all the model's coordinates
    log_density: Batched | None = None  # if it is cheap enough to scan


class Rescalable(Protocol):
    """A model that can be built again with a wider or a narrower prior."""

    @property
    def prior_scale(self) -> float:
        """The scale of its prior."""

    @property
    def scaled_in_words(self) -> str:
        """What that is the scale of."""

    def rescaled(self, factor: float) -> "Rescalable":
        """Return the model with its prior `factor` times as wide."""

    def joint(self) -> Any:
        """Return its `Joint`, which holds these abilities in turn."""

    def gains_by_scale(self, factors: Array) -> Array:
        """Return roughly what log Z would gain if its prior were wider by each factor."""

    def gains_if_usual(self, terms: Sequence[int]) -> dict[int, tuple[float, bool]]:
        """Return the same if a term's very wide prior were narrowed, and whether that prior is its own."""

    def criteria(self) -> tuple[float, float]:
        """Return AIC and BIC."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Abilities:
    """Each is optional. Derivatives are those of log prior plus log likelihood, in the model's coordinates.

    `gradient` and `hessian` take one point. `value_and_gradient` takes a batch of any size and returns the sum with
    its gradient at each row; where they are undefined it returns values that are not finite. It travels to workers,
    and threads may call it at once.
    """

    log_concave: bool = False
    gradient: Callable[[Array], Array] | None = None
    value_and_gradient: Callable[[Array], tuple[Array, Array]] | None = None
    hessian: Callable[[Array], Array] | None = None
    closed_form: Callable[[], tuple[float, float, str]] | None = None  # log Z, its error and the method
    moments: Callable[[Array, Array], Moments | None] | None = None  # from the mode and a root there
    own_maps: OwnMaps | None = None
    # If the likelihood is an approximation, such as a quadrature: the same by a much finer rule, for the audit.
    finer_log_likelihood: Callable[[Array], Array] | None = None
    fingerprint: Callable[[], str] | None = None  # a digest of all that the densities depend on
    rescalable: Rescalable | None = None
    account: Callable[[Any], Account | None] | None = None  # a regression's effects, from its posterior

    @property
    def built_in(self) -> bool:
        """Whether the model runs no code of the user's, which alone lets it know its own fingerprint."""
        return self.fingerprint is not None
