"""Looking for every peak that matters: climbs from scattered points, and then scans on the budget of `explore=`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import distance

from evidence._types import Array
from evidence.numerics.clusters import spread_of
from evidence.numerics.optimise import Peak
from evidence.numerics.wrapped import Gaussians
from evidence.search import scans, symmetries
from evidence.search.folding import Folding
from evidence.search.follow_up import FIRST_BATCH, LARGEST_BATCH, followed_up, joined
from evidence.search.peaks import (
    FEW_AXES,
    WAY,
    FoldedTarget,
    Peaks,
    ascent_from,
    climb_from,
    dips,
    distinct,
    new_peaks,
    way_up,
)
from evidence.search.reach import HITS, Reach
from evidence.search.run import Run
from evidence.search.scans import PriorScan, Scan

_CLIMB_CALLS, _EFFORT_IF_SEVERAL = 2000, 3  # before any scan; about what the rest of a smooth run costs
_MOST_CLIMBS, _CLIMBS_IF_CONCAVE = 48, 2
_NEIGHBOURS, _WALKS = 5, 24
_VALLEYS_SHOW = 10  # dimensions; in more, the rise along the other axes hides a valley across one
_LARGEST_PASS = 2**16  # calls
_LINES, _OPEN = 0.08, 0.4  # shares of a pass; after these, the prior and the climbs, the slopes get the rest
_PRIOR_AND_CLIMBS = {False: (0.2, 0.06), True: (0.1, 0.4)}  # by whether there are too many axes for a scan to see
_LINE_POINTS = (8, 256)
_SLOPES_SCANNED = 4  # peaks
_SLOPE_WIDTHS = ((1.1, 0.8), (2.0, 0.2))  # and their shares
_HEAVY = 3.0  # a log weight, over the lower quartile
_DRAWS_TRIED = 256
_MOST_CARRIED = 64
_MOST_RESCANS = 3
_NEW_PICTURE = 1.0  # a gain in the largest log mass after which the open axes are scanned again
_FEWEST_CALLS, _FOR_SEVERAL = 64, 8192  # of the scans; and their least, once several peaks are known
_MANY, _STRONG = 3, 25.0  # peaks that call for a deeper search; and the height of a strong signal
_DEEPEST, _DEEPEST_SHARE, _DEEPEST_IN_ALL, _MOST_DEEPENINGS = 2**18, 0.07, 0.5, 64  # calls for a set, and of the limit


@dataclass(frozen=True, eq=False)
class Landscape:
    """What is known of the peaks, and of where more may lie."""

    f: FoldedTarget
    prior: PriorScan
    peaks: Peaks
    reach: Reach = field(default_factory=Reach)
    open_axes: tuple[Array, ...] = ()
    open_guards: tuple[Gaussians, ...] = ()  # one over each set of open axes
    wraps: bool = False  # whether a peak reaches across the cut of an angle
    surprised: bool = False  # whether a scan found a peak that matters
    seems_concave: bool = False

    @property
    def needs_a_mixture(self) -> bool:
        """Whether there are separate peaks, and not just the ends of climbs down one funnel."""
        peaks = self.peaks.that_matter
        several = len(peaks) > 1 and bool(peaks.regular.any())
        return several or self.surprised or self.wraps or bool(self.f.folding.relabellings)

    @property
    def n_pieces(self) -> int:
        """The least number of separate modes in the free space, where copies count and an angle's cut parts one."""
        return round(len(self.peaks.that_matter) * math.exp(min(self.f.folding.log_copies, 40))) + self.wraps

    def after(self, scan: Scan, *, smooth: bool = True, ranked: bool = True, axes: Array | None = None) -> "Landscape":
        """Return the landscape with the peaks that a scan leads to."""
        return replace(self, peaks=followed_up(self.f, self.peaks, scan, smooth=smooth, ranked=ranked, axes=axes))


def around(run: Run, prior: PriorScan, first: Peak, *, rough_peaks: bool) -> Landscape:
    """Return the landscape of one peak, with any angles wrapped round."""
    target, whole = run.target, Folding.of(run.target.dim)
    f, peaks = FoldedTarget(target, whole, prior.spread(whole), rough_peaks), Peaks.of([first], target.dim)
    angles, wraps = (np.empty(0), False) if target.prior_alone else symmetries.angles(target, first, run.rng)
    if len(angles):
        f, peaks = _refolded(f, prior, peaks, Folding.of(target.dim, angles))
    return Landscape(f, prior, peaks, wraps=wraps)


def climbed(run: Run, known: Landscape, z: Array, value: Array) -> Landscape:
    """Climb from some scattered points of the free space, and from the first peak's mirror images.

    A few points on the straight way from each to that peak set the effort: one beyond a valley goes first, and if every
    way is concave, few are tried.
    """
    f, target, first = known.f, run.target, known.peaks[:1].unfolded(known.f.folding)[0]
    rows = _starts(z, value)[:_MOST_CLIMBS]
    walked, concave = rows[:_WALKS], False
    if len(walked):
        profile = way_up(target.probe, z[walked], value[walked], first.z - z[walked], first.value)
        rises = np.diff(np.maximum(profile, -1e100)) / np.diff(WAY)
        concave = first.regular and len(walked) > FIRST_BATCH and bool(np.all(rises > 0) and np.all(np.diff(rises) < 0))
        rows = np.array(list(dict.fromkeys([*walked[dips(profile)][:FIRST_BATCH], *rows])))
    if concave and f.dim <= _VALLEYS_SHOW and not known.wraps:
        rows = rows[:_CLIMBS_IF_CONCAVE]
    starts = np.vstack([2 * np.median(z, axis=0) - first.z, -first.z, z[rows]])
    known = _from_each(run, known, starts, min(_CLIMB_CALLS, target.left / 8))
    count = len(known.peaks.that_matter)
    known = known.after(Scan.at(known.f, known.f.folding.from_free(z[np.argsort(-value)[:_WALKS]])), smooth=False)
    known = at_the_draws(run, known)
    if len(known.peaks.that_matter) > count:
        known = _with_labels(run, known)
    mirrored = min(known.reach.climbs, 2)  # these two did not start from the prior
    reach = known.reach + Reach(prior=len(z) if run.prior and f.dim <= FEW_AXES else 0, climbs=-mirrored)
    return replace(known, reach=reach, seems_concave=concave and len(known.peaks.that_matter) == 1)


def at_the_draws(run: Run, known: Landscape) -> Landscape:
    """Follow up the user's draws, if there are any."""
    if run.draws is None:
        return known
    before = known.peaks
    scan = Scan.at(known.f, known.f.folding.from_free(run.draws[:: len(run.draws) // _DRAWS_TRIED + 1]))
    known = _from_the_heaviest(known.after(scan), scan[scan.value > -np.inf], before.shapes[:1])
    return replace(known, surprised=known.surprised or len(known.peaks.that_matter) > len(before.that_matter))


def _from_each(run: Run, known: Landscape, starts: Array, calls: float) -> Landscape:
    """Climb from points of the free space, in batches, until they or the calls run out."""
    began, done, batch = run.target.n_evals, 0, FIRST_BATCH
    while batch and done < len(starts):
        f, before = known.f, len(known.peaks.that_matter)
        scan = Scan.at(f, f.folding.from_free(starts[done : done + batch]))
        scan, done = scan[scan.value > -np.inf], done + batch
        if len(scan.x):
            ascent = ascent_from(f, known.peaks, scan.x, scan.value, nearby=False)
            reach = known.reach + Reach(climbs=int(ascent.finished.sum()) if run.prior else 0)
            known = replace(known, peaks=joined(f, known.peaks, new_peaks(f, known.peaks, ascent)), reach=reach)
        several, spent = len(known.peaks.that_matter) > 1, run.target.n_evals - began
        if several and before == 1:
            known = _with_labels(run, known)
        # Once there are several peaks the run will be long anyway, and another is easily missed.
        left = calls * (_EFFORT_IF_SEVERAL if several or known.f is not f else 1) - spent
        batch = int(np.clip(left * done / max(spent, 1), 0, LARGEST_BATCH))
    return known


def with_peak_above(known: Landscape, z: Array) -> Landscape:
    """Climb as if no peak were known. In many dimensions a signal is near the old top, and would pass for it."""
    x = known.f.folding.from_free(z[None])
    if (value := known.f(x))[0] == -np.inf:
        return known
    found = distinct(known.peaks, climb_from(known.f, known.peaks[:0], x, value), 1.0)
    return replace(
        known, peaks=known.peaks.joined(found) if known.f.rough_peaks else joined(known.f, known.peaks, found)
    )


def _starts(points: Array, values: Array) -> Array:
    """Return the points that are higher than their neighbours, alternately the highest and an arbitrary one."""
    scaled = np.clip((points - np.median(points, axis=0)) / spread_of(points), -1e6, 1e6)
    near = np.argsort(distance.cdist(scaled, scaled, "sqeuclidean"), axis=1)[:, 1 : _NEIGHBOURS + 1]
    possible = values > -np.inf
    summits = np.flatnonzero(possible & (values >= values[near].max(axis=1)))
    ranked = summits[np.argsort(-values[summits], kind="stable")]
    # In many dimensions every neighbour is far, and the few summits all lie on the broadest hill.
    arbitrary = np.flatnonzero(possible)[: len(summits) + 2 * points.shape[1]] if points.shape[1] > 2 else summits
    rows = np.r_[ranked, arbitrary]
    turn = np.r_[np.arange(len(ranked)), np.arange(len(arbitrary)) + 0.5]
    return np.array(list(dict.fromkeys(rows[np.argsort(turn)])), int)


def _refolded(f: FoldedTarget, prior: PriorScan, peaks: Peaks, folding: Folding) -> tuple[FoldedTarget, Peaks]:
    """Find the heaviest peaks again in another folding."""
    other = replace(f, folding=folding, spread=prior.spread(folding))
    x = folding.from_free(f.folding.to_free(peaks.that_matter.shapes.mean[:_MOST_CARRIED])[0])
    value, none = other(x), replace(peaks[:0], shapes=replace(peaks.shapes[:0], first_angle=folding.first_angle))
    found = climb_from(other, none, x[value > -np.inf], value[value > -np.inf]) if value.max() > -np.inf else none
    return (other, found) if len(found) else (f, peaks)


def _with_labels(run: Run, known: Landscape) -> Landscape:
    """Put in order any labels that can be swapped, unless that leaves the peak where it is or on its own ridge."""
    f, peaks = known.f, known.peaks
    smooth = peaks.that_matter[peaks.that_matter.regular][:1]  # an unfinished climb may claim the most mass
    if f.folding.relabellings or f.folding.held is not None or run.target.prior_alone or not len(smooth):
        return known
    peak, swaps = smooth.unfolded(f.folding)[0], []
    for swap in symmetries.relabellings(f.target, peak, run.rng):
        copy = f.folding.from_free(swap.moved(peak.z[None], np.roll(np.arange(swap.labels), 1)[None]))
        if not smooth.hold(copy, smooth.value)[0]:
            swaps.append(swap)
    if swaps:
        f, peaks = _refolded(f, known.prior, peaks, replace(f.folding, relabellings=tuple(swaps)))
    return replace(known, f=f, peaks=peaks)


def scanned(run: Run, known: Landscape, calls: int, *, several: bool = False) -> Iterator[Landscape]:
    """Yield the landscape after scans of `calls` points, and again after longer ones if it has `several` peaks."""
    longer = max(calls, int(min(_FOR_SEVERAL, run.target.limit / 16)))
    known = _explored(run, known, longer if several else calls)
    yield known
    if known.needs_a_mixture:
        if not several and longer > calls:
            yield (known := _explored(run, known, longer))
        yield _deepened(run, known)


def _explored(run: Run, known: Landscape, calls: int) -> Landscape:
    """Return the landscape after scans of about `calls` points, and climbs from whatever stood out in them."""
    if calls < _FEWEST_CALLS:
        return known
    passes, began, first, folding = math.ceil(calls / _LARGEST_PASS), run.target.n_evals, known.peaks, known.f.folding
    # A section's caller climbs in the whole space.
    blind = known.f.dim > FEW_AXES and folding.held is None
    size, (to_the_prior, to_climbs) = calls / passes, _PRIOR_AND_CLIMBS[blind]
    for _ in range(passes):
        if blind:
            known = _from_each(run, known, known.prior.sampler(int(size / 32) + 1, run.rng), to_climbs * size)
        n = int(to_the_prior * size)
        known = known.after(Scan.at(known.f, known.prior.points(n, known.f.folding, run.rng)))
        for _ in range(_MOST_RESCANS + 1):
            heaviest = known.peaks.log_mass[0]
            known, on_open_axes, spent = _along_open_axes(run, known, size)
            if known.peaks.log_mass[0] < heaviest + _NEW_PICTURE:
                break
        for_slopes = max((1 - to_the_prior - to_climbs) * size - spent, size / 8)
        known, on_slopes = _on_the_slopes(run, known, int(for_slopes))
        reach = Reach(prior=n if run.prior and not blind else 0, posterior=on_slopes, open_axes=on_open_axes)
        known = replace(known, reach=known.reach + reach)
    matter = known.peaks.that_matter
    matter = matter if first.that_matter.regular.all() else matter[matter.regular]  # a neck has no end of rough peaks
    if known.f.folding is not folding or not first.hold(matter.shapes.mean, matter.value).all():
        # The first peak may have had no copies, as a fit with no signal in it has none.
        known = _with_labels(run, replace(known, surprised=True))
    return replace(known, reach=known.reach + Reach(calls=run.target.n_evals - began))


def _deepened(run: Run, known: Landscape) -> Landscape:
    """Go on along the open axes until peaks as narrow as those that were found there cannot have slipped through."""
    f, rng, target = known.f, run.rng, run.target
    most, done = min(_DEEPEST_SHARE * target.limit, _DEEPEST), dict[frozenset[int], int]()
    for _ in range(_MOST_DEEPENINGS):
        heaviest, began = known.peaks[:1], target.n_evals
        for axes in known.open_axes:
            key, n = frozenset(axes.tolist()), _LARGEST_PASS // 4
            if len(known.peaks) > _MANY and done.get(key, 0) + n / 2 < min(most, HITS / _least_share(known, axes)):
                scan = Scan.at(f, scans.along(f, known.prior, heaviest.shapes, axes, n, rng))
                known = known.after(scan, smooth=False)
                # Where the scan loses a strong signal, no narrow alias is likely to rival it unseen for long.
                lost = np.quantile(scan.value, 0.9, method="lower") < heaviest.value[0] - _STRONG
                done[key] = done.get(key, 0) + n * (3 if lost else 1)
        if known.peaks.log_mass[0] > heaviest.log_mass[0] + 2 * _NEW_PICTURE:
            known, done = _along_open_axes(run, known, _LARGEST_PASS / 4)[0], {}
        if target.n_evals == began or target.n_evals > _DEEPEST_IN_ALL * target.limit:
            break
    return known


def _least_share(known: Landscape, axes: Array) -> float:
    """Return the share of a scan along these axes that falls on one of the narrower peaks."""
    widths = np.diagonal(known.peaks.shapes.root, axis1=1, axis2=2)[:, axes] / known.f.spread[axes]
    return max(float(np.quantile(np.prod(np.minimum(widths, 1), axis=1), 0.1, method="lower")), 1e-300)


def _along_open_axes(run: Run, known: Landscape, size: float) -> tuple[Landscape, int, int]:
    """Also return the points of the thinnest scan, and the calls of all."""
    f, rng, peak = known.f, run.rng, known.peaks[:1]
    each = int(np.clip(_LINES * size / f.dim, *_LINE_POINTS))
    if each * f.dim > size:
        return known, 0, 0
    seen = scans.lines(f, known.prior, peak.shapes.mean[0], each, rng)
    sets = scans.open_axes(f, known.prior, peak, seen, rng)
    known, n, guards = known.after(seen, smooth=False), int(_OPEN * size / max(len(sets), 1)), []
    for axes in sets:
        # The scatter from many other axes would drown a signal, so they then stay at the peak.
        still = f.dim > FEW_AXES
        x = scans.along(f, known.prior, peak.shapes, axes, n, rng, width=0.0 if still else 1.0)
        known = known.after(Scan.at(f, x), axes=axes if still else None)
        guards.append(_over(peak.shapes, axes, x))
    known = replace(known, open_axes=tuple(sets), open_guards=tuple(guards))
    return known, n if sets else 0, each * f.dim + n * len(sets)


def _on_the_slopes(run: Run, known: Landscape, n: int) -> tuple[Landscape, float]:
    """Also return the points that a region would get if it held the whole posterior."""
    peaks = known.peaks[:_SLOPES_SCANNED]
    mass = np.exp(peaks.log_mass - np.logaddexp.reduce(known.peaks.log_mass))
    for row, share in enumerate(mass):
        for width, its_share in _SLOPE_WIDTHS:
            if (count := int(n * share * its_share)) >= _FEWEST_CALLS:
                x = scans.around(peaks.shapes[row : row + 1], count, width, run.rng)
                known = known.after(scan := Scan.at(known.f, x), ranked=False)
                if known.f.dim > _VALLEYS_SHOW and width == _SLOPE_WIDTHS[0][0]:
                    known = _from_the_heaviest(known, scan, peaks.shapes[row : row + 1])
    return known, n * _SLOPE_WIDTHS[0][1]


def _from_the_heaviest(known: Landscape, scan: Scan, peak: Gaussians) -> Landscape:
    """Climb from the points that most outdo a peak's Gaussian. Skew along many axes can hide them from any trend."""
    excess = scan.value + peak.squared_distances(np.zeros(len(scan.x), int), scan.x) / 2
    count = FIRST_BATCH if known.f.objective.value_and_gradient is None else LARGEST_BATCH // 2
    rows = np.argsort(-excess)[:count]
    rows = rows[excess[rows] > np.quantile(excess, 0.25, method="lower") + _HEAVY] if len(rows) else rows
    if not len(rows):
        return known
    return replace(
        known, peaks=joined(known.f, known.peaks, climb_from(known.f, known.peaks, scan.x[rows], scan.value[rows]))
    )


def _over(peak: Gaussians, axes: Array, x: Array) -> Gaussians:
    """Return the Gaussian of a scan `x`: the peak's, but for these axes."""
    mean, covariance = peak.mean[0].copy(), peak.root[0] @ peak.root[0].T
    covariance[axes], covariance[:, axes] = 0, 0
    mean[axes], covariance[axes, axes] = x[:, axes].mean(axis=0), x[:, axes].var(axis=0)
    covariance[np.diag_indices(len(mean))] *= 1 + 1e-9
    return Gaussians(mean[None], np.linalg.cholesky(covariance)[None], peak.first_angle)
