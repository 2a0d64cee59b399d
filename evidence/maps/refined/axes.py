"""Finding the axes along which a posterior is most nearly a product, and a mode that lies over or under its peak."""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from evidence._types import Array, Batched
from evidence.maps.contract import SMALL
from evidence.maps.refined.map import RefinedMap
from evidence.numerics.differences import Objective
from evidence.numerics.optimise import Newton, Peak
from evidence.numerics.roots import symmetric_root
from evidence.numerics.weights import Sample
from evidence.search.run import Run

_PROBES, _PROBE_WIDTH = 64, 4.0  # they are even over so many normal scores
_MISFIT = 2.0  # a log weight, over the median, that calls for a closer look
_STEP = 2e-3  # of the differences; so short a one seldom crosses a kink
_GRADIENTS_PER_KINK, _FEWEST_GRADIENTS, _FAINTEST_KINK = 24, 32, 0.05  # the last is a share of the strongest
_SPAN, _BROADER = 2.0, 1.4  # of a parabola, in the peak's sds; the least ratio of a base's width to the peak's
_MATTERS = 7.0  # a log mass, below the peak's
_NEWTON = Newton(step=0.02, distance=1.0, known=(0.02, 50), most_steps=5, central=False)


def aligned(run: Run, f: Batched, peak: Peak) -> tuple[RefinedMap, tuple[Peak, ...]]:
    """Return the slices along the best axes; and if a broader mode lies under the peak, the two with those axes.

    A tail that runs between the axes gives weights too rare for any pilot to meet, but wider points show it at once.
    """
    own = RefinedMap.from_slices(f, peak := replace(peak, root=symmetric_root(peak.root)))
    if len(peak.z) <= SMALL:
        return own, ()
    u = special.ndtr(run.rng.uniform(-_PROBE_WIDTH, _PROBE_WIDTH, (_PROBES, len(peak.z))))
    misfit, far = _heaviest(Sample.through(own, u, f))
    if misfit < _MISFIT or (turned := _turned(run, peak, far)) is None:
        return own, ()
    left, far = _heaviest(Sample.through(other := RefinedMap.from_slices(f, turned), u, f))
    base = _base_under(f, turned, far) if left > _MISFIT else None
    return other if left < misfit else own, (turned, base) if base else ()


def spike_in(run: Run, peak: Peak, pilots: list[Sample]) -> Peak | None:
    """Return a new peak above the heaviest point. Newton's steps, unlike a cheaper climb's, stay on a narrow one."""
    f, (excess, z) = run.target.objective, max(map(_heaviest, pilots), key=lambda found: found[0])
    if len(z) <= SMALL or excess < _MISFIT or _gradients_left(run) < _NEWTON.most_steps * len(z):
        return None
    (z,), (value,), (root,), (left,) = _NEWTON(f, z[None], f.value(z[None]), peak.root[None])
    new = left < 1 and np.sum(np.linalg.solve(root, z - peak.z) ** 2) > 2
    return found if new and (found := Peak(z, float(value), root)).log_mass > peak.log_mass - _MATTERS else None


def _heaviest(sample: Sample) -> tuple[float, Array]:
    return float(np.ptp(np.quantile(sample.log_weight.clip(-1e100), [0.5, 1]))), sample.z[np.argmax(sample.log_weight)]


def _gradients_left(run: Run) -> float:
    """Return those that half of the calls would buy."""
    return run.target.left / 2 / (1 if run.target.objective.value_and_gradient else run.target.dim + 1)


def _turned(run: Run, peak: Peak, far: Array) -> Peak | None:
    """Return the peak with other axes. If it is a product along any, they make its Hessians diagonal, however `far`."""
    f, precision = run.target.objective, np.eye(len(far))
    if _gradients_left(run) < len(far) + _FEWEST_GRADIENTS:
        return None
    bend = f.derivatives(far[None], f.value(far[None]), peak.root[None], _STEP, central=False)[1][0]
    if not np.isfinite(bend).all():
        return None
    try:
        if not peak.regular:  # a kink is in no Hessian, but its normal is an axis
            normals = _kinks(f, peak, bend, _gradients_left(run), run.rng)
            precision, bend = bend + normals.T @ normals, (normals.T * np.arange(1, len(normals) + 1)) @ normals
        return replace(peak, root=peak.root @ linalg.eigh(bend, precision)[1])
    except linalg.LinAlgError:  # the curvature has the wrong sign
        return None


def _kinks(f: Objective, peak: Peak, bend: Array, most: float, rng: np.random.Generator) -> Array:
    """Return half the gradient's jump at each kink. Less its linear part, a gradient is a sum of those, with signs."""
    jumps, wanted = np.empty((0, len(bend))), _FEWEST_GRADIENTS
    while len(jumps) < wanted:
        y = 2 * rng.standard_normal((wanted - len(jumps), len(bend)))
        x = peak.z + y @ peak.root.T
        jumps = np.vstack(
            [jumps, np.nan_to_num(f.gradients(x, f.value(x), peak.root[None]), False, 0, 0, 0) + y @ bend]
        )
        white, sizes, _ = linalg.svd(jumps - jumps.mean(axis=0), full_matrices=False)
        white = white[:, sizes >= _FAINTEST_KINK * sizes[0]] * np.sqrt(len(jumps))
        wanted = int(min(_GRADIENTS_PER_KINK * white.shape[1], most))
    turn = np.eye(white.shape[1])
    for _ in range(100):  # independent components, by their kurtosis
        turn = linalg.polar(3 * turn - white.T @ (white @ turn) ** 3 / len(white))[0]
    for _ in range(5):  # the signs are not quite uncorrelated, as that takes them to be
        turn = white.T @ np.sign(white @ turn)
    return linalg.lstsq(np.c_[np.sign(white @ turn), np.ones(len(white))], jumps)[0][:-1]


@np.errstate(invalid="ignore", divide="ignore")
def _base_under(f: Batched, peak: Peak, far: Array) -> Peak | None:
    """Return the Gaussian of a broader mode that shows at a `far` point. With no valley, no climb would stop on it."""
    y, own = np.linalg.solve(peak.root, far - peak.z), np.eye(len(far))
    # Each axis takes the same three values through that point and through the peak. On a product they bend alike.
    places = [through * (1 - own) + side * _SPAN * own for through in (y, 0 * y) for side in (-1, 0, 1)]
    down, middle, up = f(peak.z + np.vstack(places) @ peak.root.T).reshape(2, 3, -1).swapaxes(0, 1)
    slope, (bend, at_the_peak) = (up - down)[0] / (2 * _SPAN), (2 * middle - up - down) / _SPAN**2
    broad = (bend > 0) & (_BROADER**2 * bend < at_the_peak)
    z = peak.z + peak.root @ np.where(broad, slope / bend, 0)
    height, start, top = f(np.array([far, peak.z + peak.root @ (y * broad), z]))
    value = start + np.sum((middle[0] + slope**2 / (2 * bend) - height)[broad])
    base = Peak(z, min(value, top), peak.root * np.where(broad, bend**-0.5, 1))
    return base if broad.any() and value < top + 1 and base.log_mass > peak.log_mass - _MATTERS else None
