"""A mixture of heavy-tailed components, as a map and as the basis of Markov moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from evidence._types import Array
from evidence.maps.bijections import Bijection

_NEGLIGIBLE_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Component:
    """The image of a multivariate Student t with `dof` degrees of freedom, `stretch` wide on each axis."""

    bijection: Bijection
    dof: float
    stretch: Array | float = 1.0


def log_densities(components: Sequence[Component], z: Array) -> Array:
    """Return every component's log density at every point, one row a component."""
    dim, rows = z.shape[1], np.empty((len(components), len(z)))
    latent: dict[int, tuple[Array, Array]] = {}  # several components may share a bijection
    with np.errstate(over="ignore", invalid="ignore"):
        for row, component in zip(rows, components, strict=True):
            key, dof, stretch = id(component.bijection), component.dof, component.stretch * np.ones(dim)
            if key not in latent:
                y, log_determinant = component.bijection.inverse(z)
                latent[key] = (np.fmin(y * y, 1e290), np.fmin(log_determinant, 1e290))
            squares, log_determinant = latent[key]
            constant = special.gammaln((dof + dim) / 2) - special.gammaln(dof / 2) - dim / 2 * np.log(dof * np.pi)
            row[:] = constant - np.log(stretch).sum() - log_determinant
            row -= (dof + dim) / 2 * np.log1p(squares @ (1 / (dof * stretch**2)))
    return rows


def log_sum(rows: Array) -> Array:
    """Return the log of the sum of exponentials down each column."""
    top = rows.max(axis=0)
    return top + np.log(np.exp(np.maximum(rows - top, -700)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Mixture:
    """The first axis of the cube picks a component, so the components are its top-level strata.

    The second gives the t's scale, and the rest give normal scores.
    """

    components: tuple[Component, ...]
    weights: Array
    dim: int

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """Return a mixture of mixtures."""
        weights = np.concatenate([share * mixture.weights for share, mixture in parts])
        components = tuple(component for _, mixture in parts for component in mixture.components)
        return cls(components, weights / weights.sum(), parts[0][1].dim)

    @classmethod
    def stacked(cls, components: Sequence[Component], points: Array) -> "Mixture":
        """Weigh the components so as to give `points` the highest likelihood, and drop the idle ones."""
        rows = log_densities(components, points)
        density = np.exp(np.maximum(rows - rows.max(axis=0), -200))
        weights = np.full(len(components), 1 / len(components))
        for _ in range(60):
            weights = np.maximum(weights * (density @ (1 / (weights @ density))) / len(points), 1e-30)
        kept = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT)
        return cls(tuple(components[k] for k in kept.tolist()), weights[kept] / weights[kept].sum(), points.shape[1])

    @property
    def cube_dim(self) -> int:
        """The dimension of the cube."""
        return self.dim + 2

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """Return the mapped points and the log of their density."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], u[:, 0], side="right")
        half_dof = self._dofs[chosen] / 2
        precision = np.maximum(special.gammaincinv(half_dof, u[:, 1]) / half_dof, 1e-60)
        z = self._forward(chosen, special.ndtri(u[:, 2:]) / np.sqrt(precision)[:, None])
        return z, self.log_density(z)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Return `n` independent points."""
        chosen = rng.choice(len(self.weights), n, p=self.weights)
        half_dof = self._dofs[chosen] / 2
        precision = np.maximum(rng.gamma(half_dof) / half_dof, 1e-60)
        return self._forward(chosen, rng.standard_normal((n, self.dim)) / np.sqrt(precision)[:, None])

    def log_terms(self, z: Array) -> Array:
        """Return the log of each component's weight times density, one row a component."""
        return log_densities(self.components, z) + np.log(self.weights)[:, None]

    def log_density(self, z: Array) -> Array:
        """Return the log density."""
        return log_sum(self.log_terms(z))

    def nudge(self, z: Array, log_terms: Array, step: Array, rng: np.random.Generator) -> Array:
        """Propose nearby points by a move that is reversible with respect to the mixture.

        Each point draws a component and a t scale from their conditional laws, which makes its latent point
        Gaussian, and there takes a Crank-Nicolson step.
        """
        share = np.cumsum(np.exp(np.maximum(log_terms - log_terms.max(axis=0), -700)), axis=0)
        chosen = np.sum(share[:-1] < rng.random(len(z)) * share[-1], axis=0)
        y = np.empty_like(z)
        for k in np.unique(chosen):
            y[chosen == k] = self.components[k].bijection.inverse(z[chosen == k])[0] / self.components[k].stretch
        dof, y = self._dofs[chosen], np.clip(y, -1e100, 1e100)
        precision = rng.gamma((dof + self.dim) / 2) * 2 / (dof + np.sum(y**2, axis=1))
        noise = rng.standard_normal(z.shape) / np.sqrt(precision)[:, None]
        return self._forward(chosen, np.sqrt(1 - step**2)[:, None] * y + step[:, None] * noise)

    @property
    def _dofs(self) -> Array:
        return np.array([component.dof for component in self.components])

    def _forward(self, chosen: Array, y: Array) -> Array:
        z = np.empty_like(y)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in np.unique(chosen):
                z[chosen == k] = self.components[k].bijection.forward(y[chosen == k] * self.components[k].stretch)
        return np.clip(np.nan_to_num(z, nan=1e200), -1e200, 1e200)  # so far out, the target is zero


def light_and_heavy(bijection: Bijection, dim: int, heavy_share: float = 0.15) -> Mixture:
    """Return a nearly Gaussian component with a heavy-tailed twin."""
    twins = (Component(bijection, light_dof(dim)), Component(bijection, 3.0))
    return Mixture(twins, np.array([1 - heavy_share, heavy_share]), dim)


def light_dof(dim: int) -> float:
    """Return degrees of freedom that cost little against a Gaussian. The cost grows with ``dim / dof``."""
    return 12.0 + 4 * dim
