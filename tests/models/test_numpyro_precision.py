"""A NumPyro model is computed in double precision whatever its types, and refused where NumPyro would refuse it."""

import pickle
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pytest
from argument_cases import CASES, as_int32, as_narrowest, variants
from checks import assert_close, warned
from scipy import special, stats

import evidence as ev

numpyro = pytest.importorskip("numpyro")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from jax.scipy.special import gammaln  # noqa: E402
from numpyro import distributions as dist  # noqa: E402
from numpyro import sample  # noqa: E402
from numpyro.contrib.control_flow import cond, scan  # noqa: E402

slow = pytest.mark.slow
COUNTS = np.random.default_rng(0).binomial(200_000, 0.3, 365)


@slow
@pytest.mark.parametrize("label", [label for label, case in CASES.items() if case.numpyro])
def test_likelihoods_in_every_type(label):
    """Half of the arrays are NumPy's and half JAX's. A quarter hide in an object, where no copy reaches."""
    cases = list(variants(label, [as_int32, np.float32, as_narrowest]))[::2]
    arrays = [
        [(jnp.asarray if k % 2 else np.asarray)(a) for a in (*given, data)] for k, (given, data, _) in enumerate(cases)
    ]
    hidden = SimpleNamespace(arrays=[list(map(jnp.asarray, own)) for own in arrays[::4]])

    def model(passed):
        sample("unused", dist.Normal())
        for k, (*arguments, data) in enumerate([*passed, *hidden.arrays]):
            sample(f"y{k}", CASES[label].numpyro(dist, *arguments), obs=data)

    ours = ev.Model.from_numpyro(model, [own for k, own in enumerate(arrays) if k % 4])
    assert not ours._joint().faults
    assert ours._joint().log_likelihood(np.zeros((1, 1))).values == pytest.approx(sum(c[2] for c in cases), abs=1e-6)


@slow
def test_counts_in_a_default_jax_array():
    def model(successes, trials):
        sample("y", dist.Binomial(trials, sample("p", dist.Beta(1, 1))), obs=successes)

    result = ev.estimate(ev.Model.from_numpyro(model, jnp.array(COUNTS), jnp.full(365, 200_000)), rng=0)
    ways = special.gammaln(200_001) - special.gammaln(COUNTS + 1) - special.gammaln(200_001 - COUNTS)
    assert_close(result, ways.sum() + special.betaln(COUNTS.sum() + 1, (200_000 - COUNTS).sum() + 1), truth_error=1e-5)


def by_hand(rate, y):
    return (y * jnp.log(rate) - rate - gammaln(y + 1)).sum()


def in_a_loop(rate, y):
    scan(lambda _, one: (_, sample("y", dist.Poisson(rate), obs=one)), 0, y)
    return 0.0


@slow
@pytest.mark.parametrize(
    "likelihood",
    [
        by_hand,
        in_a_loop,
        lambda rate, y: by_hand(jnp.linalg.solve(2 * np.eye(2), jnp.full(2, 2 * rate))[0], y),
        lambda rate, y: by_hand(rate.astype("float32"), y.astype("float32")),
        lambda rate, y: by_hand(jnp.zeros(365, "float32").at[:].add(rate).at[0].set(rate), y),
        lambda rate, y: cond(rate > 1, lambda y: by_hand(rate, y), lambda y: by_hand(rate + 1, y), y),
        lambda rate, y: jax.jit(by_hand)(jnp.sqrt(rate**2 + y * y - y**2), y),
    ],
)
def test_narrow_types_inside_the_model(likelihood):
    data = SimpleNamespace(y=jnp.array(COUNTS))
    joint = ev.Model.from_numpyro(
        lambda: numpyro.factor("f", likelihood(sample("rate", dist.LogNormal()), data.y))
    )._joint()
    x = np.log([[60_010.3]])
    truth = stats.poisson.logpmf(COUNTS, 60_010.3).sum()
    assert not joint.faults
    assert pickle.loads(cloudpickle.dumps(joint.log_likelihood))(x).values == pytest.approx(truth, abs=1e-5)
    assert joint.abilities.value_and_gradient(x)[1] == pytest.approx(COUNTS.sum() - 365 * 60_010.3 - x, abs=1e-5)


@slow
def test_a_callback_in_single_precision_is_flagged():
    def model():
        mu, shape = sample("mu", dist.Normal()).astype("float32"), jax.ShapeDtypeStruct((), "float32")
        sample("y", dist.Normal(jax.pure_callback(np.sin, shape, mu, vmap_method="expand_dims")), obs=1.0)

    assert "single precision" in ev.Model.from_numpyro(model)._joint().faults[0]


@slow
@pytest.mark.parametrize("concentration", [0.01, 0.5])
@pytest.mark.parametrize("prior", ["Beta", "Dirichlet", "Gamma"])
def test_mass_within_rounding_of_a_bound(prior, concentration):
    shapes, counts = np.full(3, concentration), np.array([12, 8, 0])
    define, truth = {
        "Beta": (
            lambda: sample("y", dist.Binomial(20, sample("p", dist.Beta(concentration, concentration))), obs=20),
            stats.betabinom.logpmf(20, 20, concentration, concentration),
        ),
        "Dirichlet": (
            lambda: sample("y", dist.Multinomial(20, sample("p", dist.Dirichlet(shapes))), obs=counts),
            stats.dirichlet_multinomial.logpmf(counts, shapes, 20),
        ),
        "Gamma": (
            lambda: sample("y", dist.Poisson(sample("p", dist.Gamma(concentration / 10, 1.0))), obs=np.zeros(9, int)),
            -concentration / 10 * np.log(10),
        ),
    }[prior]
    result = ev.estimate(ev.Model.from_numpyro(define), max_evals=200_000, rng=0)
    if result.reliable or concentration == 0.5:
        assert_close(result, truth)
    else:
        assert warned(result, "posterior of p runs past")


def observing(distribution, value=1):
    return lambda: sample("y", distribution(sample("a", dist.Normal())), obs=value)


@pytest.mark.parametrize(
    "model",
    [
        observing(lambda a: dist.Categorical(probs=np.ones(3))),
        pytest.param(observing(lambda a: dist.Categorical(probs=jnp.ones(3))), marks=slow),
        pytest.param(observing(lambda a: dist.Categorical(probs=jnp.exp(a * np.arange(3)))), marks=slow),
        pytest.param(observing(lambda a: dist.Normal(a, jnp.array(-1.0))), marks=slow),
        pytest.param(
            observing(lambda a: dist.Categorical(jnp.exp(a * np.ones((2, 3)))).mask(np.arange(2) > 0)), marks=slow
        ),
        pytest.param(
            observing(lambda a: dist.MultivariateNormal(0, jnp.array([[1, a], [0, 1]])), np.ones(2)), marks=slow
        ),
        pytest.param(
            observing(lambda a: dist.MixtureSameFamily(dist.Categorical(jnp.ones(2)), dist.Normal(a * np.ones(2)))),
            marks=slow,
        ),
        pytest.param(
            observing(lambda a: dist.MultivariateNormal(a, scale_tril=jnp.array([[1, 0.5], [0, 1]])), np.ones(2)),
            marks=slow,
        ),
    ],
)
def test_what_numpyro_refuses_is_refused(model):
    with pytest.raises(ev.EvidenceError, match=r"NumPyro (refuses|could not run.*invalid)"):
        ev.Model.from_numpyro(model)


@slow
@pytest.mark.parametrize(("ones", "reliable"), [(300, False), (200, True)])
def test_impossible_arguments_count_where_the_posterior_is(ones, reliable):
    def model():
        sample("y", dist.Bernoulli(sample("a", dist.Normal(0.8, 0.06))), obs=1 * (np.arange(300) < ones))

    result = ev.estimate(ev.Model.from_numpyro(model), rng=0)
    assert result.reliable == reliable and warned(result, "NumPyro refuses") != reliable


@slow
def test_rounded_or_masked_arguments_are_not_refused():
    def model():
        a = sample("a", dist.Normal())
        sample("y", dist.Categorical(probs=jnp.float32([0.1, 0.2, 0.7]) + 0 * a), obs=1)
        sample("z", dist.Normal(a, jnp.array([1.0, -1.0])).mask(np.array([True, False])), obs=np.zeros(2))

    assert_close(ev.estimate(ev.Model.from_numpyro(model), rng=0), np.log(0.2) + stats.norm.logpdf(0, 0, 2**0.5))
