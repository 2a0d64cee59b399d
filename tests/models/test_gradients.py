"""Gradients that come with plain functions."""

import math

import cloudpickle
import numpy as np
import pytest

import evidence as ev
from evidence.models.model import joint_of

EXACT = -2.8610


def log_prior(x):
    return -0.5 * np.sum(x**2, axis=-1) - math.log(2 * math.pi)


def log_likelihood(x):
    return -2 * np.sum((x - 1) ** 2, axis=-1) - math.log(math.pi / 2)


def log_density(x):
    return log_prior(x) + log_likelihood(x)


def gradient(x):
    return -x - 4 * (x - 1)


class Subclass(ev.Model):
    names = ("a", "b")
    vectorized = True
    log_prior, log_likelihood = staticmethod(log_prior), staticmethod(log_likelihood)

    def gradient(self, x):
        assert x.shape == (2,)
        return gradient(x)


def both(model):
    return joint_of(model).abilities.value_and_gradient


@pytest.mark.parametrize(
    "model",
    [
        Subclass(),
        *(ev.Model.from_log_density(log_density, 2, gradient=gradient, vectorized=v) for v in (False, True)),
        *(
            ev.Model.from_densities(log_prior, log_likelihood, 2, gradient=gradient, vectorized=v)
            for v in (False, True)
        ),
    ],
)
def test_each_way_gives_batched_gradients(model):
    x = np.random.default_rng(0).normal(size=(5, 2))
    values, slopes = cloudpickle.loads(cloudpickle.dumps(both(model)))(x)
    assert np.allclose(values, log_density(x))
    assert np.allclose(slopes, gradient(x))
    result = ev.estimate(model, rng=0)
    assert result.reliable
    assert abs(result.log_z - EXACT) < 4 * min(result.std_error, 0.01) + 1e-4


def test_nothing_is_called_where_the_prior_is_zero():
    def guarded(x):
        assert x[0] > 0
        return x[0]

    model = ev.Model.from_densities(lambda x: -x[0] if x[0] > 0 else -np.inf, guarded, 1, gradient=guarded)
    values, slopes = both(model)(np.array([[-1.0], [1.0], [np.nan]]))
    assert np.isfinite(values).tolist() == np.isfinite(slopes[:, 0]).tolist() == [False, True, False]
    assert np.isnan(joint_of(model).abilities.gradient(np.array([-1.0]))).all()


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_remote_failure_is_not_finite(vectorized):
    def fragile(x):
        return gradient(x) + 0 * math.exp(x.max())

    model = ev.Model.from_log_density(log_density, 2, gradient=fragile, vectorized=vectorized)
    slopes = both(model)(np.array([[0.0, 0], [1e4, 0], [1, 1]]))[1]
    assert np.isfinite(slopes).all(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda x: x + None, "gradient raised TypeError"),
        (lambda x: x + np.ones(7), "gradient raised ValueError"),
        (lambda x: x.T, r"gradient returned shape \(2, "),
        (lambda x: None, "real numbers"),
    ],
)
def test_a_bug_in_the_gradient_is_named(wrong, message):
    model = ev.Model.from_log_density(log_density, 2, gradient=wrong, vectorized=True)
    with pytest.raises(ev.EvidenceError, match=message):
        both(model)(np.zeros((3, 2)))
    with pytest.raises(ev.EvidenceError, match=message):
        ev.estimate(model, rng=0)


@pytest.mark.parametrize(
    "wrong", [lambda x: -gradient(x), lambda x: 2 * gradient(x), lambda x: -4 * (x - 1), lambda x: 0 * x]
)
def test_a_wrong_gradient_is_refused(wrong):
    with pytest.raises(ev.EvidenceError, match="not the gradient"):
        ev.estimate(ev.Model.from_densities(log_prior, log_likelihood, 2, gradient=wrong), rng=0)
