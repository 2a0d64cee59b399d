"""The ladder of maps. Each rung that applies is tried in turn, until one passes its pilot and the audit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from evidence.maps import cells, own
from evidence.maps.contract import SMALL, FittedMap
from evidence.maps.hierarchical import fitting as hierarchical
from evidence.maps.peak_mixture import fitting as peak_mixture
from evidence.maps.refined import fitting as refined
from evidence.maps.tempered import fitting as tempered
from evidence.search.findings import Findings
from evidence.search.peaks import FEW_AXES, MOST_ROUGH
from evidence.search.run import Run
from evidence.search.search import LARGEST_MIXTURE

_FEW_PEAKS = 4
_LARGEST_TEMPERED_FUNNEL = 20  # dimensions; in more, tempering seldom does better than a hierarchical map
_LARGEST_GROWN = 100  # a mixture that starts at the peaks needs no chains to cross the prior


@dataclass(frozen=True)
class Rung:
    """A strategy. `fit` is also given the maps that have failed, to start from what they learned."""

    name: str
    applies: Callable[[Findings], bool]
    fit: Callable[[Run, Findings, Sequence[FittedMap]], FittedMap]
    share: float  # of the calls that are left, while a rung below it applies


# The manual's table quotes these docstrings.


def _has_cells(findings: Findings) -> bool:
    """Every parameter is discrete, and the search has visited each combination that matters."""
    return findings.cells is not None


def _has_own_maps(findings: Findings) -> bool:
    """Given a few scales the model is log-concave, and it has maps of its own."""
    return findings.scale_peaks is not None


def _has_plain_peaks(findings: Findings) -> bool:
    """There is one peak, or up to 4 in over 12 dimensions; and no funnel, step, noise or cut angle."""
    hierarchy, landscape = findings.hierarchy, findings.landscape
    if findings.ragged or not findings.peaks:
        return False
    if hierarchy and (hierarchy.is_a_funnel or hierarchy.n_modes > findings.n_pieces):
        return False
    if landscape is None and len(findings.peaks) == 1:
        return True
    # Aliases need a mixture's guards. But one narrow peak on a slope also makes an axis look open.
    aliased = landscape and landscape.surprised and landscape.open_axes
    if landscape and (landscape.wraps or (aliased and (findings.dim <= FEW_AXES or len(landscape.peaks) > 2))):
        return False
    rough = sum(not peak.regular for peak in findings.peaks)
    return findings.dim > SMALL and len(findings.peaks) <= _FEW_PEAKS and rough < MOST_ROUGH


def _has_a_hierarchy(findings: Findings) -> bool:
    """There is a gradient, and a funnel or over 12 dimensions. Up to 60, it must also cover every mode and kink."""
    hierarchy = findings.hierarchy
    if hierarchy is None:
        return False
    if hierarchy.covers_all and not hierarchy.kinked:
        return hierarchy.is_a_funnel or findings.dim > SMALL
    return findings.dim > LARGEST_MIXTURE


def _has_several_peaks(findings: Findings) -> bool:
    """There are several peaks, copies or cut angles, in up to 60 dimensions; or 100, if `refined` does not apply."""
    largest = LARGEST_MIXTURE if _has_plain_peaks(findings) else _LARGEST_GROWN
    return findings.landscape is not None and findings.dim <= largest


def _is_small_enough(findings: Findings) -> bool:
    """There are up to 60 dimensions; or 20, in a funnel that `hierarchical` applies to."""
    funnel = findings.hierarchy and findings.hierarchy.is_a_funnel and _has_a_hierarchy(findings)
    return bool(findings.peaks) and findings.dim <= (_LARGEST_TEMPERED_FUNNEL if funnel else LARGEST_MIXTURE)


LADDER = (
    Rung("cells", _has_cells, cells.fit, 1.0),
    Rung("own", _has_own_maps, own.fit, 0.5),
    Rung("refined", _has_plain_peaks, refined.fit, 0.5),
    Rung("hierarchical", _has_a_hierarchy, hierarchical.fit, 0.4),
    Rung("peak mixture", _has_several_peaks, peak_mixture.fit, 0.7),
    Rung("tempered mixture", _is_small_enough, tempered.fit, 1.0),
)
