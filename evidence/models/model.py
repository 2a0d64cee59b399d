"""The public `Model` class. Each constructor's work is done in a module of its own."""

import pkgutil
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.errors import EvidenceError
from evidence.models.adapters.from_densities import Bounds, subclass_joint
from evidence.models.joint import Joint

# The function behind each constructor. It is imported on first use, so it may live in a package that builds on this.
_WAYS_IN = {
    "priors": "evidence.models.adapters.scipy.joint:joint",
    "densities": "evidence.models.adapters.from_densities:joint",
    "log_density": "evidence.models.adapters.from_log_density:joint",
    "prior_transform": "evidence.models.adapters.from_transform:joint",
    "stan": "evidence.models.adapters.stan.joint:joint",
    "pymc": "evidence.models.adapters.pymc.entry:joint",
    "numpyro": "evidence.models.adapters.numpyro.joint:joint",
    "statsmodels": "evidence.regression.from_statsmodels:joint",
}
_OF_A_LIBRARY = {
    "statsmodels": "Model.from_statsmodels(model)",
    "bridgestan": "Model.from_stan(model)",
    "numpyro": "Model.from_numpyro(function, *its_arguments)",
}


class Model:
    """A prior and a likelihood. Subclass it, or use one of the ``from_`` constructors.

    A subclass sets `names` and defines `log_prior` and `log_likelihood`. It may also define
    ``gradient(theta)`` and ``hessian(theta)``, the derivatives of their sum at one point.

    Attributes
    ----------
    names : sequence of str
        The parameters, in the order of ``theta``.
    bounds : sequence of (low, high), or a mapping from names to such pairs, optional
        The range of each parameter, with None for no limit.
    vectorized : bool, default False
        Whether the two methods take an array of shape ``(n, dim)`` and return ``n`` values.
    log_concave : bool, default False
        A promise that the posterior has one mode, which saves the search for others.

    Examples
    --------
    >>> from scipy.stats import binom
    >>> class Coin(Model):
    ...     names = ["p"]
    ...     bounds = [(0, 1)]
    ...     def log_prior(self, theta):
    ...         return 0.0
    ...     def log_likelihood(self, theta):
    ...         return binom.logpmf(7, 10, theta[0])
    """

    names: Sequence[str] | None = None
    bounds: Bounds = None
    vectorized: bool = False
    log_concave: bool = False

    def log_prior(self, theta: Array) -> Any:
        """Return the log density of the prior, constants included.

        Parameters
        ----------
        theta : ndarray
            The parameters, in the order of `names`.
        """
        raise EvidenceError(f"{type(self).__name__} must define log_prior(self, theta).")

    def log_likelihood(self, theta: Array) -> Any:
        """Return the log likelihood, constants included; ``-inf`` where it is zero.

        Parameters
        ----------
        theta : ndarray
            The parameters, in the order of `names`.
        """
        raise EvidenceError(f"{type(self).__name__} must define log_likelihood(self, theta).")

    @staticmethod
    def from_priors(
        priors: Mapping[str, Any], log_likelihood: Callable[..., Any], *, vectorized: bool = False
    ) -> "Model":
        """Build a model from independent, named SciPy priors.

        Parameters
        ----------
        priors : mapping of str to distribution
            SciPy distributions, such as ``norm(0, 1)`` or ``poisson(3)``; a plain number holds its
            parameter fixed. One with array arguments, or a
            ``multivariate_normal``, ``multivariate_t`` or ``dirichlet``, gives a vector-valued parameter.
        log_likelihood : callable
            Called with each parameter by name.
        vectorized : bool, default False
            Whether every argument, and the result, has a leading axis of points.

        Returns
        -------
        Model
        """
        return _built("priors", priors, log_likelihood, vectorized)

    @staticmethod
    def from_densities(
        log_prior: Callable[[Array], Any],
        log_likelihood: Callable[[Array], Any],
        dim: int,
        *,
        bounds: Bounds = None,
        names: Sequence[str] | None = None,
        gradient: Callable[[Array], Any] | None = None,
        vectorized: bool = False,
    ) -> "Model":
        """Build a model from two functions of an array.

        Parameters
        ----------
        log_prior, log_likelihood : callable
            Each takes the `dim` parameters and returns a log density, constants included.
        dim : int
            The number of parameters.
        bounds : sequence of (low, high), or a mapping from names to such pairs, optional
            The range of each parameter, with None for no limit.
        names : sequence of str, optional
            By default ``x0``, ``x1`` and so on.
        gradient : callable, optional
            The gradient of log prior plus log likelihood. It is checked against differences.
        vectorized : bool, default False
            Whether the functions take shape ``(n, dim)`` and return ``n`` values, or ``n`` gradients.

        Returns
        -------
        Model
        """
        return _built("densities", log_prior, log_likelihood, dim, names, bounds, vectorized, gradient)

    @staticmethod
    def from_log_density(
        log_density: Callable[[Array], Any],
        dim: int,
        *,
        bounds: Bounds = None,
        names: Sequence[str] | None = None,
        gradient: Callable[[Array], Any] | None = None,
        vectorized: bool = False,
    ) -> "Model":
        """Build a model from one function, as emcee takes it. The prior's constant cannot then be checked.

        Parameters
        ----------
        log_density : callable
            Takes the `dim` parameters and returns log prior plus log likelihood, with the constants of both.
            If it returns a tuple, the rest (emcee's blobs) is ignored.
        dim : int
            The number of parameters.
        bounds : sequence of (low, high), or a mapping from names to such pairs, optional
            The range of each parameter, with None for no limit.
        names : sequence of str, optional
            By default ``x0``, ``x1`` and so on.
        gradient : callable, optional
            The gradient of `log_density`. It is checked against differences.
        vectorized : bool, default False
            Whether the functions take shape ``(n, dim)`` and return ``n`` values, or ``n`` gradients.

        Returns
        -------
        Model
        """
        return _built("log_density", log_density, dim, names, bounds, gradient, vectorized)

    @staticmethod
    def from_prior_transform(
        prior_transform: Callable[[Array], Any],
        log_likelihood: Callable[[Array], Any],
        dim: int,
        *,
        names: Sequence[str] | None = None,
        periodic: Sequence[int] | None = None,
        vectorized: bool = False,
    ) -> "Model":
        """Build a model in the convention of nested samplers.

        Parameters
        ----------
        prior_transform : callable
            Turns a uniform point of the unit cube into a draw from the prior. It may work in place and return
            nothing, append derived columns, or return a dict, whose keys are then the names.
        log_likelihood : callable
            Takes that draw.
        dim : int
            The number of parameters.
        names : sequence of str, optional
            By default ``x0``, ``x1`` and so on.
        periodic : sequence of int, optional
            The axes of the cube whose ends join, as an angle's do. One boolean for each axis serves too. Axes on which
            the likelihood joins up smoothly are noticed unasked.
        vectorized : bool, default False
            Whether both functions take shape ``(n, dim)``.

        Returns
        -------
        Model
        """
        return _built("prior_transform", prior_transform, log_likelihood, dim, names, vectorized, periodic)

    @staticmethod
    def from_pymc(model: Any) -> "Model":
        """Build a model from a PyMC or a Bambi model.

        Parameters
        ----------
        model : pymc.Model or bambi.Model
            Its free variables are the parameters. Observed variables and potentials form the likelihood.

        Returns
        -------
        Model
        """
        return _built("pymc", model)

    @staticmethod
    def from_numpyro(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> "Model":
        """Build a model from a NumPyro model. It runs in double precision, and JAX's settings stay as they are.

        Parameters
        ----------
        function : callable
            Its latent sites are the parameters. Observed sites and factors form the likelihood.
        *args, **kwargs
            The function's own arguments, as for ``MCMC.run``.

        Returns
        -------
        Model
        """
        return _built("numpyro", function, args, kwargs)

    @staticmethod
    def from_stan(model: Any) -> "Model":
        """Build a model from a Stan program. The prior's constant cannot then be checked.

        Parameters
        ----------
        model : bridgestan.StanModel
            Or anything with its methods. A point that Stan rejects has zero density.

        Returns
        -------
        Model
        """
        return _built("stan", model)

    @staticmethod
    def from_statsmodels(model: Any, *, prior: Any = None) -> "Model":
        """Build a model from a statsmodels regression.

        Parameters
        ----------
        model : statsmodels model or fitted result
            ``Logit``, ``Probit``, ``Poisson``, ``NegativeBinomial``, a logit ``OrderedModel``, ``MNLogit``, ``OLS``,
            ``WLS``, or a ``GLM`` with one of their likelihoods. Frequency weights carry over.
        prior : a prior from `evidence.priors`, optional
            It applies to the coefficients as they stand: the columns are not standardised. The default is
            that of `glm`.

        Returns
        -------
        Model
        """
        return _built("statsmodels", model, prior)

    def _joint(self) -> Joint:
        return subclass_joint(self)


class Built(Model):
    """A model made by a constructor. Its methods take one point or an array of points."""

    vectorized = True

    def __init__(self, joint: Joint) -> None:
        self._built = joint
        self.names = joint.layout.labels
        self.log_concave = joint.abilities.log_concave
        if joint.by_value is None:
            self.bounds = list(zip(joint.lower.tolist(), joint.upper.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Model({', '.join(map(repr, self._built.layout.shapes))})"

    def log_prior(self, theta: Array) -> Any:
        """Return the log density of the prior."""
        return self._at(0, theta)

    def log_likelihood(self, theta: Array) -> Any:
        """Return the log likelihood."""
        return self._at(1, theta)

    def _at(self, which: int, theta: Array) -> Any:
        joint, theta = self._built, np.asarray(theta, float)
        call = (joint.by_value or (joint.log_prior, joint.log_likelihood))[which]
        if not joint.prior_apart:
            raise EvidenceError("This model is one density, in which prior and likelihood cannot be told apart.")
        if call is None:
            raise EvidenceError("This model's prior is not given as a density over its parameters.")
        size = len(joint.layout.labels)
        if theta.ndim not in (1, 2) or theta.shape[-1] != size:
            raise EvidenceError(f"theta must have shape ({size},) or (n, {size}), not {theta.shape}.")
        points = np.atleast_2d(theta)
        outcome = call(points)
        for row, error in outcome.errors.items():
            raise call.failure(points[row], np.nan, error)
        return outcome.values if theta.ndim == 2 else float(outcome.values[0])

    def _joint(self) -> Joint:
        return self._built


def _built(way_in: str, *arguments: Any) -> Model:
    return Built(pkgutil.resolve_name(_WAYS_IN[way_in])(*arguments))


def is_of_pymc(model: object) -> bool:
    """Whether it is a model of PyMC's or Bambi's. Neither library is imported for the question."""
    return any(kind.__module__ in ("pymc.model.core", "bambi.models") for kind in type(model).__mro__)


def as_model(model: object) -> Model:
    """Return a model of ours as it is, and read one of PyMC's or Bambi's."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        raise EvidenceError(f"Pass an instance of the model, {model.__name__}(), and not its class.")
    if is_of_pymc(model):
        return Model.from_pymc(model)
    way = "Build one with glm() or a Model.from_... method."
    if (library := type(model).__module__.partition(".")[0]) in _OF_A_LIBRARY:
        way = f"Pass {_OF_A_LIBRARY[library]}."
    elif isinstance(model, types.FunctionType):
        way = "Pass Model.from_numpyro(function, *its_arguments), or Model.from_log_density(function, dim)."
    raise EvidenceError(f"Expected a Model, not {type(model).__name__}. {way}")


def joint_of(model: object) -> Joint:
    """Return the estimators' view of `model`."""
    return as_model(model)._joint()
