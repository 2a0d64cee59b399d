"""The way in from NumPyro. JAX compiles for a second or two a model, so most of these are marked slow."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from checks import assert_close, assert_same
from scipy import special, stats

import evidence as ev

numpyro = pytest.importorskip("numpyro")

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from numpyro import distributions as dist  # noqa: E402
from numpyro import handlers, sample  # noqa: E402
from numpyro.contrib.control_flow import scan  # noqa: E402
from numpyro.infer.reparam import LocScaleReparam  # noqa: E402

slow = pytest.mark.slow
Y = np.array([0.3, -1.1, 0.9])
normal = stats.norm.logpdf


def groups(y):
    tau = sample("tau", dist.HalfNormal(1.0))
    with numpyro.plate("group", len(y)):
        sample("y", dist.Normal(sample("u", dist.Normal(0.0, tau)), 0.5), obs=y)


def mean(y):
    sample("y", dist.Normal(sample("mu", dist.Normal()), 1.0), obs=y)


def joint_of(function, *args):
    return ev.Model.from_numpyro(function, *args)._joint()


def points(joint, n=5):
    return np.random.default_rng(0).normal(size=(n, joint.dim))


def test_densities_and_gradients_are_double_and_leave_jax_alone():
    joint = joint_of(groups, Y)
    x = points(joint, 40)
    tau, u = np.exp(x[:, :1]), x[:, 1:]
    prior = stats.halfnorm.logpdf(tau[:, 0]) + x[:, 0] + normal(u, 0, tau).sum(axis=1)
    value, gradient = joint.abilities.value_and_gradient(x)
    assert joint.layout.labels == ("tau", "u[0]", "u[1]", "u[2]") and joint.layout.dims == {"u": ("group",)}
    assert joint.normalised and joint.doubtful_prior(True) is None
    assert joint.log_prior(x).values == pytest.approx(prior, rel=1e-12)
    assert value == pytest.approx(prior + normal(Y, u, 0.5).sum(axis=1), rel=1e-12)
    assert gradient[:, 1:] == pytest.approx(-u / tau**2 + 4 * (Y - u), rel=1e-11)
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(joint.abilities.value_and_gradient, [x[:1], x[1:20], np.r_[x[20:], [[np.nan] * 4]]])
    values = np.concatenate([part[0] for part in parts])
    assert values[:-1] == pytest.approx(value, rel=1e-14) and not np.isfinite(values[-1])
    assert jnp.ones(1).dtype == np.float32


@slow
def test_single_precision_arrays_do_not_round_the_parameters():
    blank = jnp.zeros(3)

    def model(y):
        sample("y", dist.Normal(blank.at[0].set(sample("mu", dist.Normal())), 1.0), obs=y)

    joint = joint_of(model, Y)
    exact = normal(Y, [0.1, 0, 0]).sum()
    for call in joint.log_likelihood, pickle.loads(cloudpickle.dumps(joint.log_likelihood)):
        assert call(np.array([[0.1]])).values == pytest.approx(exact, rel=1e-14)
    assert not joint.faults


@slow
def test_a_fit_a_checkpoint_and_workers(tmp_path):
    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(mean), num_warmup=50, num_samples=100, progress_bar=False)
    model, path = ev.Model.from_numpyro(mean, y=Y), tmp_path / "run.checkpoint"
    with pytest.raises(ev.EvidenceError, match="Run it first"):
        ev.estimate(model, draws=mcmc)
    mcmc.run(jax.random.key(0), Y)
    result = ev.estimate(model, draws=mcmc, checkpoint=path, rng=0)
    assert_close(result, stats.multivariate_normal.logpdf(Y, cov=np.eye(3) + 1), truth_error=1e-6)
    assert_same(ev.estimate(ev.Model.from_numpyro(mean, y=Y), draws=mcmc.get_samples(), checkpoint=path, rng=0), result)
    assert_same(ev.estimate(model, draws=mcmc, workers=2, rng=0), result)
    with pytest.raises(ev.EvidenceError, match="another model"):
        ev.estimate(ev.Model.from_numpyro(mean, y=Y + 1), draws=mcmc, checkpoint=path, rng=0)


@slow
def test_a_scan_with_missing_observations():
    seen = np.array([True, False, True])

    def model():
        def step(level, row):
            level = level + sample("rise", dist.Exponential(2.0))
            sample("y", dist.Normal(level, 1.0).mask(row[1]), obs=row[0])
            return level, None

        scan(step, 0.0, (np.where(seen, Y, np.nan), seen))

    joint = joint_of(model)
    x = points(joint)
    assert joint.layout.shapes == {"rise": (3,)} and joint.normalised and not joint.faults
    assert joint.log_prior(x).values == pytest.approx((stats.expon.logpdf(np.exp(x), scale=0.5) + x).sum(axis=1))
    assert joint.log_likelihood(x).values == pytest.approx(normal(Y, np.exp(x).cumsum(axis=1)) @ seen)
    assert joint.from_values(joint.to_values(x)) == pytest.approx(x)


@slow
def test_a_reparameterised_model():
    joint = joint_of(handlers.reparam(groups, {"u": LocScaleReparam(0)}), Y)
    x = points(joint)
    assert list(joint.layout.shapes) == ["tau", "u_decentered"] and joint.normalised and not joint.faults
    assert joint.log_likelihood(x).values == pytest.approx(normal(Y, np.exp(x[:, :1]) * x[:, 1:], 0.5).sum(axis=1))


@slow
def test_supports_that_depend_on_parameters():
    def model():
        top = sample("top", dist.Pareto(1.0, 2.0))
        sample("below", dist.Uniform(0.0, top))
        sample("y", dist.Uniform(0.0, top, validate_args=False), obs=1.5)

    result = ev.estimate(ev.Model.from_numpyro(model), rng=0)
    assert_close(result, np.log(2 / 3 / 1.5**3))
    assert (result.draws()["below"] < result.draws()["top"]).all()


@slow
def test_discrete_sites():
    def model():
        k, which = sample("k", dist.Poisson(3.0)), sample("which", dist.Bernoulli(0.3))
        sample("y", dist.Normal(k + jnp.array([0.0, 2.0])[which], 1.0), obs=4.0)

    built, k = ev.Model.from_numpyro(model), np.arange(40)[:, None]
    joint = built._joint()
    assert (list(joint.lower), list(joint.upper), joint.abilities.value_and_gradient) == ([0, 0], [np.inf, 2], None)
    truth = special.logsumexp(stats.poisson.logpmf(k, 3) + np.log([0.7, 0.3]) + normal(4, k + np.array([0, 2])))
    result = ev.estimate(built, rng=0)
    assert result.reliable and abs(result.log_z - truth) <= 5 * min(result.std_error, 0.01) + 1e-6


@slow
def test_unused_entries_of_partly_observed_data_integrate_to_one():
    def model():
        with numpyro.plate("rows", 2):
            sample("y", dist.Normal(), obs=Y[:2], obs_mask=np.array([True, False]))

    assert_close(ev.estimate(ev.Model.from_numpyro(model), rng=0), normal(Y[0]), truth_error=1e-6)


class Stranger(dist.Distribution):
    support = dist.constraints.real

    def __init__(self, loc):
        self.loc = loc
        super().__init__()

    def log_prob(self, value):
        return -((value - self.loc) ** 2) / 2


@slow
def test_what_is_in_doubt_is_set_apart():
    def model():
        odd = sample("odd", Stranger(sample("mu", dist.Normal())))
        rest = sample("rest", dist.Normal(odd))
        numpyro.factor("cut", jnp.where(sample("alone", dist.Normal()) > 0, 0.0, -jnp.inf))
        numpyro.factor("tilt", -(rest**2))

    joint = joint_of(model)
    assert not joint.normalised and "factor (cut, tilt) counts as likelihood" in joint.notes[0]
    assert list(joint.doubtful_prior(False).layout.shapes) == ["mu", "odd"]
    part, x = joint.doubtful_prior(True), np.array([[0.5, 1.0, 1.0], [0.5, 1.0, -1.0]])
    assert part.log_prior(x).values == pytest.approx([normal(0.5) - 0.125 + normal(1), -np.inf])
    assert part.abilities.value_and_gradient(x)[1][0] == pytest.approx([0, -0.5, -1])


@slow
def test_flaws_are_named():
    def model():
        mu = sample("flat", dist.ImproperUniform(dist.constraints.real, (), ()))
        sample("loose", dist.Normal(0.0, sample("signed", dist.Normal())))
        with numpyro.plate("rows", 3, subsample_size=2) as rows:
            sample("some", dist.Normal(mu), obs=jnp.asarray(Y)[rows])
        with handlers.scale(scale=0.5):
            sample("tempered", dist.Normal(mu), obs=0.0)
        sample("strange", Stranger(mu + numpyro.param("shift", 0.0)), obs=0.0)

    joint = joint_of(model)
    assert joint.improper == ("flat",) and "shift" in joint.notes[0]
    assert [fault.split()[3].strip(",") for fault in joint.faults] == ["some", "tempered", "strange"]
    assert "loose" in joint.doubtful_prior(False).layout.shapes
    assert joint.log_prior(np.array([[0.0, -1.0, 0.0]])).values == -np.inf


@slow
def test_draws_of_a_correlation_factor_may_hold_constants():
    from evidence.estimation.user_draws import free_draws
    from evidence.search.target import Target

    joint = joint_of(lambda: sample("root", dist.LKJCholesky(2, 2.0)))
    x = points(joint, 30)
    assert free_draws(Target(joint), {"root": joint.to_values(x).reshape(30, 2, 2)}) == pytest.approx(x)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (3, "needs the model's function"),
        (mean, "NumPyro could not run the model: TypeError"),
        (lambda: sample("y", dist.Normal(), obs=0.0), "not observed"),
        (lambda: sample("x", dist.Delta(1.0)), "fixed"),
        (lambda: sample("z", dist.Bernoulli(0.5).expand([21])), "Sum them out"),
    ],
)
def test_refusals_take_one_line(function, words):
    with pytest.raises(ev.EvidenceError, match=words) as caught:
        ev.Model.from_numpyro(function)
    assert "\n" not in str(caught.value)
