"""The one search. Every model goes through it, and only a proof that no peak can hide cuts it short."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.numerics.clusters import spread_of
from evidence.numerics.optimise import Peak
from evidence.search import landscape
from evidence.search.cells import every_cell
from evidence.search.findings import Findings
from evidence.search.first_peak import climb, nearest_peak
from evidence.search.hierarchy import held_scales
from evidence.search.hierarchy.structure import MOST_COVERED, Hierarchy, find_hierarchy, with_peaks_above
from evidence.search.landscape import Landscape
from evidence.search.peaks import MATTERS
from evidence.search.plateaus import Plateaus, looks_like_zero
from evidence.search.reach import PROVEN, Reach
from evidence.search.run import Run
from evidence.search.scales import scale_peaks
from evidence.search.scans import PriorScan
from evidence.search.surroundings import across_the_box, is_resolved, surroundings
from evidence.search.survey import Survey, flat_around, search_around, survey
from evidence.search.target import FEWEST_FOR_A_GRADIENT, OutOfBudget, Target

_SLACK = 0.05  # a map that is refined afterwards needs its peak only to this many sd
_SCATTERED_POINTS = (16, 512)  # fewer have no spread to speak of, and more cost a smooth model a quarter of its calls
_SHARE_SCATTERED = 1 / 8  # of a small budget
_DRAWS_OF_A_HIERARCHY = 256  # of its prior, which a library may be slow to give
_DRAWS_TRIED = 64  # of the user's, as starts
_LEAST_FOR_SCANS, _LEAST_FOR_A_HIERARCHY = 2000, 25_000  # calls
# Dimensions: up to which a mixture can stand in for a hierarchical map; a dense Hessian is taken, if the gradient
# offers a sparse one; and one is taken by differences.
LARGEST_MIXTURE, _LARGEST_DENSE, _LARGEST_BY_DIFFERENCES = 60, 300, 1200


def search(run: Run, *, plain: bool = False, after: Findings | None = None) -> Findings:
    """Return the peaks of the posterior, and how hard they were sought.

    A `plain` search is for the paper's Laplace map, which needs the joint mode, and that exactly. One that comes
    `after` a search of the model's scales is for the general maps, and starts from what that found.
    """
    findings = Findings(dim=run.target.dim)
    try:
        for findings in _steps(run, plain, after):  # noqa: B007 (the last is kept)
            pass
    except OutOfBudget:
        findings = replace(findings, complete=False)
    abilities = run.target.joint.abilities
    return replace(findings, reach=PROVEN) if abilities.log_concave or abilities.closed_form else findings


def _steps(run: Run, plain: bool, after: Findings | None) -> Iterator[Findings]:
    """Yield ever fuller findings, so that little is lost if the budget runs out."""
    target, abilities = run.target, run.target.joint.abilities
    findings = Findings(dim=target.dim)
    if not plain and (visited := every_cell(run)):
        yield replace(findings, cells=visited[:2], reach=visited[2])
        return
    if not plain and after is None and abilities.own_maps:
        peaks, reach = scale_peaks(run.aside(), abilities.own_maps)
        yield replace(findings, scale_peaks=peaks, reach=reach)
        return
    hierarchy = None
    if not plain and _may_have_a_hierarchy(target):
        hierarchy = find_hierarchy(run, with_kinks=target.dim > LARGEST_MIXTURE)
    if hierarchy is None and _too_large(target, plain):
        yield replace(findings, too_large=True)
        return
    starts: list[Array] = []
    if after is not None and after.scale_peaks is not None and abilities.own_maps and len(after.scale_peaks) > 1:
        starts = [abilities.own_maps.completed(peak) for peak in after.scale_peaks]
        hierarchy = hierarchy and with_peaks_above(target, hierarchy, starts)
    if hierarchy is not None and (hierarchy.is_a_funnel or target.dim > _LARGEST_DENSE):
        yield (findings := _of_a_hierarchy(run, hierarchy))
        if not (abilities.log_concave or target.prior_alone):
            aside = run.aside()
            hierarchy, reach, ends = held_scales.searched(aside, hierarchy, _prior_scan(aside, findings, whole=False))
            starts += ends
            yield replace(_of_a_hierarchy(run, hierarchy), reach=reach)
        if hierarchy.covers_all or target.dim > (LARGEST_MIXTURE if hierarchy.is_a_funnel else _LARGEST_BY_DIFFERENCES):
            return
    if hierarchy is not None:
        starts += [hierarchy.point(peak) for peak in hierarchy.peaks[1:]]
    yield from _in_the_whole_space(run, hierarchy, starts, 1e-3 if plain else _SLACK)


def _may_have_a_hierarchy(target: Target) -> bool:
    abilities = target.joint.abilities
    if not abilities.value_and_gradient or (abilities.hessian and abilities.log_concave):
        return False
    affordable = target.left > _LEAST_FOR_A_HIERARCHY or target.dim > LARGEST_MIXTURE
    return affordable and target.dim >= FEWEST_FOR_A_GRADIENT


def _too_large(target: Target, plain: bool) -> bool:
    """Whether a dense Hessian is out of the question."""
    if target.objective.value_and_gradient is None:
        return target.dim > LARGEST_MIXTURE and target.dim**2 > min(target.left, _LARGEST_BY_DIFFERENCES**2)
    return target.dim > _LARGEST_DENSE and not (plain or target.joint.abilities.hessian)


def _of_a_hierarchy(run: Run, hierarchy: Hierarchy) -> Findings:
    """Return the findings with a rough Gaussian at each of the hierarchy's peaks, for the maps that need one."""
    findings = Findings(dim=run.target.dim, hierarchy=hierarchy)
    if run.target.dim > LARGEST_MIXTURE:
        return findings
    points = np.array([hierarchy.point(peak) for peak in hierarchy.peaks])
    heights = run.target.probe(points).tolist()
    peaks = tuple(Peak(z, value, np.diag(hierarchy.sd), False) for z, value in zip(points, heights, strict=True))
    return replace(findings, peaks=peaks)


def _prior_scan(run: Run, findings: Findings, *, whole: bool) -> PriorScan:
    """Return draws of the prior; or of a density around the peaks, if the prior gives none."""
    target, hierarchy = run.target, findings.hierarchy

    def around_the_hierarchy(n: int, rng: np.random.Generator) -> Array:
        assert hierarchy is not None
        width = hierarchy.sd * 4.0 ** rng.integers(3, size=(n, 1))
        return hierarchy.point(hierarchy.peaks[0]) + width * rng.standard_normal((n, target.dim))

    sampler = run.prior
    if sampler is None:
        nearby = surroundings(target, findings.peaks).sample if findings.peaks else around_the_hierarchy
        sampler = across_the_box(target, nearby)
    if whole:
        return PriorScan.of(sampler, target.joint.on_cube, run.rng)
    return PriorScan.of(sampler, target.joint.on_cube, run.rng, _DRAWS_OF_A_HIERARCHY)


def _in_the_whole_space(run: Run, hierarchy: Hierarchy | None, starts: list[Array], slack: float) -> Iterator[Findings]:
    """Climb to a first peak, then from scattered points and from any `starts`, and then scan."""
    target, concave = run.target, run.target.joint.abilities.log_concave
    count = int(np.clip(_SHARE_SCATTERED * target.limit, *_SCATTERED_POINTS))
    first, surveyed = _first_peak(run, count, slack, hierarchy)
    findings = Findings(
        dim=target.dim, peaks=(first,), seems_concave=concave, flatness=surveyed.flatness, hierarchy=hierarchy,
        ragged=bool(target.joint.cells or surveyed.flatness),
    )  # fmt: skip
    yield findings
    if concave:
        return
    run, findings = run.aside(), replace(findings, ragged=findings.ragged or target.is_noisy(first.z))
    prior = _prior_scan(run, findings, whole=True)
    z = prior.some[:count] if surveyed.points is None else surveyed.points
    has_necks = hierarchy is not None and len(hierarchy.scales) > 0 and first.regular
    known = landscape.around(run, prior, first, rough_peaks=not has_necks)
    known = landscape.climbed(run, known, z, target.probe(z) if surveyed.values is None else surveyed.values)
    for start in starts:
        known = landscape.with_peak_above(known, start)
    if surveyed.flatness is not None:  # the survey has scanned the prior far more densely than `explore=` would
        yield _with(run, findings, replace(known, reach=Reach(prior=surveyed.flatness.n_draws)))
        return
    if not target.prior_alone and target.limit >= _LEAST_FOR_SCANS:
        yield _with(run, findings, known, hierarchy=False)
        one = (
            len(known.peaks.that_matter) == 1 and first.regular and not (target.joint.periodic or known.needs_a_mixture)
        )
        steps = landscape.scanned(run, known, run.explore, several=not one)
        for known in steps:
            yield _with(run, findings, known, hierarchy=False)
    yield (findings := _with(run, findings, known))
    # Down a funnel, parameters round to one float. The spike that they make there has no true mass.
    if not (findings.peaks[0].regular or is_resolved(target, findings.peaks[0])):
        yield replace(findings, ragged=True)


def _with(run: Run, findings: Findings, known: Landscape, *, hierarchy: bool = True) -> Findings:
    """Return the findings with the landscape's peaks. If asked, also see which of them the hierarchy can reach."""
    peaks = tuple(known.peaks.that_matter.unfolded(known.f.folding))
    findings = replace(findings, reach=known.reach, seems_concave=known.seems_concave and not known.surprised)
    first = findings.peaks[0]
    outdone = abs(peaks[0].value - first.value) > 1 or peaks[0].log_mass > first.log_mass + 1
    if len(peaks) > 1 or known.needs_a_mixture or outdone:
        findings = replace(findings, peaks=peaks)
    if known.needs_a_mixture and not (findings.ragged or run.target.prior_alone):
        findings = replace(findings, landscape=known)
    if findings.hierarchy is not None and (known.needs_a_mixture or outdone):
        found, seen = findings.hierarchy, known.n_pieces if known.needs_a_mixture else 0
        if hierarchy and seen <= MOST_COVERED:
            found = with_peaks_above(run.target, found, [peak.z for peak in findings.peaks])
        overtaken = found.peaks[0].log_mass > findings.hierarchy.peaks[0].log_mass + MATTERS  # and all counted with it
        findings = replace(findings, hierarchy=replace(found, seen=seen if overtaken else max(seen, found.seen)))
    return findings


def _first_peak(run: Run, count: int, slack: float, hierarchy: Hierarchy | None) -> tuple[Peak, Survey]:
    """Climb from the best draw of the prior; or from its centre, if there are no draws or need be none."""
    target, draws = run.target, run.draws
    scale = None if draws is None else spread_of(draws)
    if hierarchy is not None:
        return climb(target, hierarchy.point(hierarchy.peaks[0]), hierarchy.sd, slack), Survey()
    hints = None if draws is None else draws[:: max(1, len(draws) // _DRAWS_TRIED)]
    if run.prior is None or target.joint.abilities.log_concave:
        if hints is not None:
            target(hints)
        first = nearest_peak(target, target.best_point, scale, slack)
        if (flat := flat_around(target, first)) is None:
            return first, Survey()
        if run.prior is None:
            flatness = search_around(target, flat)
            if flatness is not None and not target.joint.prior_apart and looks_like_zero(flatness.level):
                raise EvidenceError(  # with no prior to hold it, a map of the floor would spread without end
                    f"The log density was {flatness.level:.6g} at every point tried. If that stands for zero, "
                    "declare bounds around the posterior, or pass draws= from it to estimate()."
                )
            start = first.z if target.best_point is None else target.best_point  # only draws may have found it
            if target.probe(start[None])[0] == -np.inf:  # the neck of a funnel looks flat, and yet is the highest point
                target.set_floor(Plateaus())
                return first, Survey()
            return nearest_peak(target, start, scale, slack), Survey(flatness=flatness)
    found = survey(target, run.prior, count, hints, run.rng)
    assert found.prior_points is not None
    scale = spread_of(found.prior_points) if scale is None else scale
    target.probe(target.centre[None])
    return nearest_peak(target, target.best_point, scale, slack), found
