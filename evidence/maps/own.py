"""Trying the maps that a model offers for itself, the cheapest first."""

from collections.abc import Sequence
from dataclasses import replace

from evidence.maps.contract import EVEN, ORDINARY, SMOOTH, FittedMap, Refused, has_a_long_tail, pilot
from evidence.numerics.interface import Map
from evidence.reporting import map_messages as say
from evidence.search.findings import Findings
from evidence.search.run import Run

_SMALL_PILOT, _PILOT = 128, 512  # so few points can be trusted only if all agree
_LARGE_PILOT = 2048  # enough to show the tail of uneven weights
_EVEN, _GOOD = 0.97, 0.85  # efficiencies
# Below these, a small stage has been seen to miss mass. The key is a map's `defended`, if it says.
_FAIR = {None: 0.6, True: 0.75, False: 0.92}
_CHEAP = 1500  # points of the last stage, which cost about as much as making the next map
_FIRST_ALLOWANCE, _COSTLIER = 3000, 8  # the same after the first defended map, and the factor with each further one
_GUARDED = replace(EVEN, missed=1.4)  # the root mean square of a Poisson mean, given that its count was zero
_FEW = 8  # parameters; a mixture is then cheap, and follows a curved ridge that a long tail may stand for
_COSTLIEST = 80  # points for one effective point; the general maps cost about as much


def fit(run: Run, findings: Findings, tried: Sequence[FittedMap]) -> FittedMap:
    """Return the first of the model's maps that passes its pilot. If that has no defence, it must be nearly exact.

    A map that calls itself `defended` has a share of heavy tails, on a posterior that hides nothing, so its uneven
    weights only cost points. It serves if those cost less than the next map, and the best of them serves at the end.
    """
    abilities, allowance, failed = run.target.joint.abilities, _FIRST_ALLOWANCE, []
    assert abilities.own_maps is not None and findings.scale_peaks is not None
    for index, cube_map in enumerate(abilities.own_maps.maps(findings.scale_peaks[0], findings.scale_peaks[1:])):
        defended = getattr(cube_map, "defended", None)
        fair, must_be_exact = _FAIR[defended], defended is False and not index
        fitted, efficiency, long_tail = _tried(run, findings, cube_map, _SMALL_PILOT)
        if not must_be_exact and min(fair, _GOOD) < efficiency <= _EVEN:
            fitted, efficiency, long_tail = _tried(run, findings, cube_map, _PILOT)
        cheap = efficiency > _EVEN and (abilities.closed_form or run.wanted * fitted.variance < _CHEAP)
        if cheap or (not must_be_exact and efficiency > (max(fair, _GOOD) if long_tail else fair)):
            return fitted
        objection = say.uneven(efficiency)
        if defended and run.target.left >= _LARGE_PILOT:
            fitted, efficiency, long_tail = _tried(run, findings, cube_map, _LARGE_PILOT)
            if run.wanted * fitted.variance < allowance and not long_tail:
                return fitted
            if fitted.cost < _COSTLIEST:
                objection = say.LONG_TAIL if long_tail and run.target.dim <= _FEW else ""
            allowance *= _COSTLIER
        failed.append(replace(fitted, objection=objection))
    if not failed:
        raise Refused(say.SEVERAL_PEAKS)
    return min(failed, key=lambda fitted: (bool(fitted.objection), fitted.cost))


def _tried(run: Run, findings: Findings, cube_map: Map, n: int) -> tuple[FittedMap, float, bool]:
    """Return the map with a pilot of `n` points, that pilot's efficiency, and whether its tail is long."""
    sample = pilot(run.target, cube_map, n, run.rng)
    size = _GUARDED if sample.efficiency > _EVEN else SMOOTH if n < _LARGE_PILOT else ORDINARY
    fitted = FittedMap(map=cube_map, name="own", findings=findings, pilot=sample, first_stage=size)
    return fitted, sample.efficiency, has_a_long_tail(sample)
