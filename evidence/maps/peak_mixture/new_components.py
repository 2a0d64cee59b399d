"""Where a wrapped mixture's components come from: peaks, open axes, annealing, and points that it covers badly."""

import numpy as np

from evidence._types import Array
from evidence.maps.peak_mixture.mixture_updates import Components, updated
from evidence.numerics.roots import cholesky_of
from evidence.numerics.weights import Sample, effective_size, normalised, power_for
from evidence.numerics.wrapped import Gaussians, WrappedMixture
from evidence.search import scans
from evidence.search.landscape import Landscape
from evidence.search.peaks import MATTERS, FoldedTarget, Peaks, beyond_a_valley, climb_from

_POINTS_PER_AXIS = 32  # of a Gaussian, to see how sorting its labels cuts it
_FAIR_SHARE = 0.1
_MOST_OPENED, _OPENED_MASS = 8, 1.5  # peaks at a time; how far below its peak's the log mass of each is guessed
_SEEDS, _CLIMBS = 32, 12
_TOWARDS_A_SEED, _NARROWER, _FAR = 0.7, 0.85, 40
_COVERED, _UNCOVERED = np.log(5), np.log(25)  # weights of a seed that needs no component, and of a peak that does
_ANNEALED, _MOST_POWERS, _KEPT_SHARE, _ANNEALING_POINTS = 4, 30, 0.12, 64  # the last for each axis and component


def of_peaks(f: FoldedTarget, peaks: Peaks, rng: np.random.Generator) -> Components:
    """Give each peak its Gaussian or, if its labels overlap, one fitted to its points after they are sorted."""
    parts = Components.guessed(peaks.shapes, peaks.log_mass)
    if not f.folding.relabellings:
        return parts
    result = parts[:0]
    for k in range(len(parts)):
        one, x = parts[k : k + 1], scans.around(peaks.shapes[k : k + 1], _POINTS_PER_AXIS * f.target.dim, 1.0, rng)
        if f.folding.in_order(f.folding.to_free(x)[0]).mean() < _FAIR_SHARE:
            one = Components.guessed(_fitted(one.shapes, f.folding.sorted(x)), one.log_mass)
        result = result.joined(one)
    return result


def opened(known: Landscape, peaks: Peaks, rng: np.random.Generator) -> Components:
    """Return the heaviest peaks with each set of open axes let go. They cover the many faint aliases at once."""
    f, folding, result = known.f, known.f.folding, Components.guessed(peaks.shapes[:0], np.empty(0))
    for k in range(min(len(peaks), _MOST_OPENED)):
        for axes in known.open_axes:
            x = scans.along(f, known.prior, peaks.shapes[k : k + 1], axes, 4 * _POINTS_PER_AXIS * f.target.dim, rng)
            z = folding.to_free(x)[0]
            orders = np.hstack([np.zeros((len(x), 1)), *(np.argsort(r.keys(z), axis=1) for r in folding.relabellings)])
            which, x = np.unique(orders, axis=0, return_inverse=True)[1], folding.sorted(x)
            for order in np.flatnonzero(np.bincount(which) > _FAIR_SHARE * len(x)):
                shape = _fitted(_at_the_middle(x[which == order], folding.first_angle), x[which == order])
                log_mass = peaks.log_mass[[k]] - _OPENED_MASS + np.log(np.mean(which == order))
                result = result.joined(Components.guessed(shape, log_mass))
    return result


def annealed(f: FoldedTarget, peaks: Peaks, rng: np.random.Generator) -> Components:
    """Shrink wide Gaussians onto the posterior. A narrow one on a long ridge would take far longer to grow."""
    centres, dim = peaks.shapes.mean, f.target.dim
    rows = [0]
    while len(rows) < min(_ANNEALED, len(peaks)):
        rows.append(int(np.argmax(np.min([np.sum(((centres - centres[r]) / f.spread) ** 2, axis=1) for r in rows], 0))))
    shapes = Gaussians(centres[rows], np.tile(np.diag(0.6 * f.spread), (len(rows), 1, 1)), f.folding.first_angle)
    parts = Components.guessed(shapes, np.zeros(len(rows)))
    for _ in range(_MOST_POWERS):
        mixture = WrappedMixture(parts.shapes, np.full(len(rows), 1 / len(rows)))
        x = mixture.points(scans.nets(_ANNEALING_POINTS * (dim + 1) * len(rows), dim + 1, rng))
        log_density, owner = mixture.owners(x, rng)
        log_weight = np.add(*f.parts(x)) - log_density
        if not effective_size(log_weight):
            break
        power = power_for(log_weight, _KEPT_SHARE * np.sum(log_weight > -np.inf))
        parts = updated(
            Components.guessed(parts.shapes, parts.log_mass), x, power * log_weight, owner, len(x) * mixture.weights
        )
        if power > 0.7:
            return Components.guessed(parts.shapes, np.full(len(rows), Sample(x, log_weight).log_z - np.log(len(rows))))
    return parts[:0]


def at_seeds(
    f: FoldedTarget,
    peaks: Peaks,
    parts: Components,
    log_z: float,
    x: Array,
    value: Array,
    most_mass: Array,
    rng: np.random.Generator,
) -> tuple[Peaks, Components]:
    """Return new peaks above the seeds `x`, the most urgent first, and components for all that is still uncovered."""
    new, more = peaks[:0], parts[:0]
    if not len(x):
        return new, more
    rows = spaced(peaks, x, _SEEDS)
    x, value, most_mass = x[rows], value[rows], most_mass[rows]
    apart = np.flatnonzero(beyond_a_valley(f, peaks, x, value))
    if len(apart := apart[np.argsort(-value[apart])[:_CLIMBS]]):
        new = climb_from(f, peaks, x[apart], value[apart])
        new = new[new.regular & (new.log_mass > log_z - MATTERS)]
    shapes, mixture = parts.shapes, WrappedMixture(parts.shapes, normalised(parts.log_mass))
    # The top of a ridge that is already covered adds nothing.
    new = new[new.value - mixture.log_density(new.shapes.mean) - log_z > _UNCOVERED]
    more = more.joined(of_peaks(f, new, rng))
    # A seed in the tail of a component gets a copy of it, moved most of the way there.
    owner = mixture.owners(x, rng)[1]
    moved = shapes.mean[owner] + _TOWARDS_A_SEED * shapes.offsets(owner, shapes.steps(owner, x))
    far = shapes.squared_distances(owner, x) > _FAR + 4 * x.shape[1]
    copies = Gaussians(np.where(far[:, None], x, moved), _NARROWER * shapes.root[owner], shapes.first_angle)
    for row in range(len(x)):
        tops = more.log_mass - more.shapes.log_volume()
        if not len(more) or value[row] - more.shapes.highest(tops, x[[row]])[0][0] > _COVERED:
            copy = copies[row : row + 1]
            more = more.joined(Components.guessed(copy, np.minimum(value[row] + copy.log_volume(), most_mass[row])))
    return new, more


def spaced(peaks: Peaks, x: Array, count: int) -> Array:
    """Pick seeds from the top down, passing over those near an earlier one, in the units of its nearest peak."""
    shapes = Gaussians(x, peaks.shapes.root[peaks.nearest(x)[0]], peaks.shapes.first_angle)
    left, picked = np.arange(len(x)), list[int]()
    while len(left) and len(picked) < count:
        picked.append(left[0])
        left = left[shapes.squared_distances(np.full(len(left), left[0]), x[left]) > 2 * x.shape[1] + 4]
    return np.array(picked)


def _at_the_middle(x: Array, first_angle: int) -> Gaussians:
    mean = x.mean(axis=0)
    mean[first_angle:] = np.angle(np.exp(2j * np.pi * x[:, first_angle:]).sum(axis=0)) / (2 * np.pi) % 1
    return Gaussians(mean[None], np.eye(x.shape[1])[None], first_angle)


def _fitted(near: Gaussians, x: Array) -> Gaussians:
    """Return the Gaussian of some points, whose angles are unwrapped as `near` would."""
    rows = np.zeros(len(x), int)
    offsets = near.offsets(rows, near.steps(rows, x))
    shift = offsets.mean(axis=0)
    floor = np.diag(1e-7 * offsets.std(axis=0) + 1e-100)
    return Gaussians(
        near.mean + shift,
        cholesky_of(np.hstack([(offsets - shift).T / np.sqrt(len(x)), floor])[None]),
        near.first_angle,
    )
