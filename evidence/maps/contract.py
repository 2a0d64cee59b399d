"""What every rung of the ladder hands back: a frozen map, and what is known of its quality."""

import math
from dataclasses import dataclass

import numpy as np

from evidence._types import Array, Batched
from evidence.integration.auto import SobolPlan
from evidence.numerics.bijections import Bijection
from evidence.numerics.interface import Map
from evidence.numerics.weights import Sample, normalised, thinned
from evidence.search.findings import Findings
from evidence.search.run import Run
from evidence.search.target import Target

SMALL = 12  # dimensions in which a mixture with scouts is cheap, and so the safest choice
_DOUBT, _NETS_GAIN_FROM = 0.4, 400  # the share that is added back; points
NO_VARIANCE = 0.5  # the Pareto index above which weights have none
_LARGE_WEIGHT = np.log(5)  # below this, over the mean, a tail is too short to matter


class Refused(Exception):
    """A rung has no map to offer. The message says why."""


@dataclass(frozen=True, eq=False)
class Weighed:
    """What came of some points of the cube."""

    log_terms: Array  # each point's weight times its volume
    kept: Sample  # some points of the free space, whose weights have the same sum
    unfitted: float = 0.0  # the share of the posterior that may lie where the map could not be fitted


@dataclass(frozen=True)
class StageSize:
    """The limits on the points of a first stage, and how many times fewer it may need than independent points."""

    fewest: float = 2048  # enough to meet rare large weights
    most: float = 2**14  # Sobol points may need far fewer than the forecast, so the first stage is a modest one
    gain_of_nets: float = 1.0
    even: bool = False  # whether the weights are so even that there is no rare large one to miss
    missed: float = 0.0  # points of next to no weight, from a map's guards, that a small stage may lack by chance


# Where the weights' scatter is smooth, or comes from defences that nets stratify.
SMOOTH, EVEN = StageSize(1024, gain_of_nets=4), StageSize(512, gain_of_nets=4, even=True)
ORDINARY, OF_A_MIXTURE = StageSize(), StageSize(most=2**17)  # nets gain little on a mixture


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMap:
    """The estimator asks only for these fields and methods, and never what kind of map it has."""

    map: Map
    name: str  # as `Diagnostics.map` gives it
    findings: Findings  # with any peaks that turned up in the fitting
    pilot: Sample | None = None
    calls: float = 1.0  # for each point of the cube
    first_stage: StageSize = ORDINARY
    objection: str = ""  # why the rungs below should be tried first
    faults: tuple[str, ...] = ()  # warnings that hold however the weights come out
    futile: bool = False  # whether those make log Z so meaningless that one small stage is enough
    can_be_refitted: bool = False
    has_a_successor: bool = True  # False if the rungs below would lose a part of what it covers
    scouted: bool = False  # whether its gaps have been hunted, or can hold nothing; more points then mend a doubt
    doubted: bool = False  # whether its stages showed signs of mass that it misses
    promising: bool = False  # whether its points are near enough to the posterior for a lower rung to start from
    frames: tuple[Bijection, ...] = ()  # fits of single peaks, which a lower rung may build on

    @property
    def variance(self) -> float:
        """The forecast variance of a point's weight, over the square of its mean."""
        return 1 / self.pilot.efficiency - 1 if self.pilot and self.pilot.efficiency else math.inf

    @property
    def cost(self) -> float:
        """The forecast calls for one effective point."""
        return (1 + self.variance) * self.calls

    def weigh(self, target: Target, u: Array, log_volume: Array, kept: int, rng: np.random.Generator) -> Weighed:
        """Weigh points of the cube, and keep about `kept` draws of the posterior."""
        z, log_density = self.map(u)
        log_terms = target(z) - log_density + log_volume
        return Weighed(log_terms, thinned(z, log_terms, kept, rng))

    def sample(self, target: Target, n: int, rng: np.random.Generator) -> Sample:
        """Return weighted draws of the posterior, from about `n` fresh points."""
        u = whole_nets(self.map.cube_dim, n, rng)
        return self.weigh(target, u, np.zeros(len(u)), len(u), rng).kept

    def allowance(self, log_terms: Array, std_error: float) -> float:
        """Return an error in log Z, such as that from gaps, that the scatter of a stage cannot show.

        A few small nets may agree by chance. So where they claim more than nets of their size are known to gain on
        independent points, a part of the difference is added back.
        """
        if self.first_stage.even:
            return math.sqrt(max((self.first_stage.missed / len(log_terms)) ** 2 - std_error**2, 0))
        n = len(log_terms)
        independent = float(np.sum((normalised(log_terms) - 1 / n) ** 2))
        return math.sqrt(_DOUBT * max(self.expected_variance(independent, n) - std_error**2, 0))

    def expected_variance(self, independent: float, n: int) -> float:
        """Return the variance to expect of `n` points in nets, given that of as many independent ones."""
        return independent * min(1.0, _NETS_GAIN_FROM / n)

    def mass_above(self, log_weight: float) -> float:
        """Return the share of the posterior that is known to have a larger log weight, over the mean."""
        return 0.0

    def refitted(self, run: Run) -> "FittedMap":
        """Return a map of the same kind that is fitted with more care, if it `can_be_refitted`."""
        raise NotImplementedError


def whole_nets(dim: int, n: int, rng: np.random.Generator, replicates: int = 4) -> Array:
    """Return about `n` points of the cube, in whole Sobol nets."""
    return np.concatenate([u for u, _ in SobolPlan.plain(dim).design(n, replicates).blocks(rng)])


def pilot(target: Batched, cube_map: Map, n: int, rng: np.random.Generator) -> Sample:
    """Weigh about `n` Sobol points of a map."""
    return Sample.through(cube_map, whole_nets(cube_map.cube_dim, n, rng), target)


def has_a_long_tail(sample: Sample) -> bool:
    """Whether a pilot's weights seem to have no variance."""
    return bool(sample.log_weight.max() > sample.log_z + _LARGE_WEIGHT and sample.tail_index > NO_VARIANCE)
