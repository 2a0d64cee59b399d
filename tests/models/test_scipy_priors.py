"""A SciPy prior gives the right evidence, or is flagged, or is refused. The sweep of all of them is marked slow."""

import pickle
import threading

import cloudpickle
import numpy as np
import pytest
from checks import assert_close, warned
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont

import evidence as ev
from evidence.models.adapters.scipy.quadrature import measure

NORMAL, UNIFORM, GAMMA = stats.Normal(), stats.Uniform(a=-1, b=2), stats.make_distribution(stats.gamma)
# A single density of these takes a numerical integral or a long sum.
COSTLY = ("ksone", "kstwo", "levy_stable", "studentized_range")


def model_of(prior, log_likelihood=lambda x: np.zeros(len(x))):
    return ev.Model.from_priors({"x": prior}, log_likelihood, vectorized=True)


def own(density, **limits):
    return type("Own", (stats.rv_continuous,), {"_pdf": lambda self, x: density(x)})(**limits)


def check_evidence(prior):
    """Integration by parts gives the evidence of a rising likelihood from the distribution function alone."""
    joint = model_of(prior)._joint()
    draws = joint.to_values(joint.sample_prior(20, np.random.default_rng(0)))
    low, middle, high = np.quantile(draws, [0.1, 0.5, 0.9])
    result = ev.estimate(model_of(prior, lambda x: np.log(2 + np.tanh((x - middle) / (high - low)))), rng=0)
    with np.errstate(invalid="ignore"):
        below = prior.cdf(middle + (high - low) * np.arctanh(np.arange(-199, 200, 2) / 200))
    assert_close(result, np.log(3 - 2 * below.mean()), truth_error=3e-3)


def check_parts(prior):
    """The density has mass 1 between the limits, the draws follow it, and the start is a possible point."""
    joint = model_of(prior)._joint()
    assert joint.normalised
    assert not joint.faults
    assert np.isfinite(joint.log_prior(joint.centre[None]).values[0])
    draws = joint.sample_prior(100, np.random.default_rng(0))
    assert np.all((joint.lower <= draws) & (draws <= joint.upper))
    assert np.isfinite(joint.to_values(draws)).all()
    if joint.dim == 1:
        panels = measure(lambda x: joint.log_prior(x).values[:, None], joint.lower, joint.upper, draws)
        assert panels.total == pytest.approx(1, abs=2e-3)
        assert 0.25 < np.mean(draws < panels.quantiles(np.array([[0.5]]))) < 0.75
    assert pickle.loads(cloudpickle.dumps(joint.log_likelihood))(draws).values.tolist() == [0] * 100


@pytest.mark.parametrize(("loc", "scale"), [(0, 1), (4, 1), (-2, 0.5)])
def test_an_angle_is_kept_to_one_turn(loc, scale):
    model = model_of(stats.vonmises(0.5, loc, scale=scale), lambda x: stats.vonmises.logpdf(3.1, 20, (x - loc) / scale))
    truth = np.log(special.i0(abs(0.5 + 20 * np.exp(3.1j))) / (2 * np.pi * special.i0(0.5) * special.i0(20)))
    assert truth == pytest.approx(-2.3862, abs=1e-4)
    assert_close(ev.estimate(model, rng=0), truth)


NEWER = {
    "truncate": lambda: stats.truncate(NORMAL, lb=0),
    "abs": lambda: stats.abs(UNIFORM),
    "exp": lambda: stats.exp(NORMAL),
    "a pole": lambda: (NORMAL + 1) ** 3,
    "a histogram with a gap": lambda: stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3.0])),
}
MORE = {
    "Normal": lambda: stats.Normal(mu=3, sigma=2),
    "Uniform": lambda: UNIFORM,
    "log": lambda: stats.log(GAMMA(a=2)),
    "square": lambda: NORMAL**2,
    "reciprocal": lambda: 1 / GAMMA(a=2),
    "exponent": lambda: 0.5**NORMAL,
    "shifted and scaled": lambda: 1 - 2 * GAMMA(a=2),
    "abs, all negative": lambda: stats.abs(UNIFORM - 5),
    "far tail": lambda: stats.truncate(NORMAL, lb=30),
    "order_statistic": lambda: stats.order_statistic(NORMAL, r=2, n=5),
    "Mixture with a gap": lambda: stats.Mixture([UNIFORM, UNIFORM + 5]),
    "Mixture with a spike": lambda: stats.Mixture([NORMAL, NORMAL * 0.001 + 5]),
    "wrapped": lambda: stats.make_distribution(stats.wrapcauchy)(c=0.5) + 3,
    "a comb": lambda: stats.rv_histogram((np.arange(100) % 7 == 0, np.arange(101.0)))(loc=2, scale=3),
}


@pytest.mark.parametrize("name", [*NEWER, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE)])
def test_newer_distributions(name):
    prior = (NEWER | MORE)[name]()
    check_parts(prior)
    check_evidence(prior)


@pytest.mark.parametrize(
    "prior",
    [
        stats.vonmises_line(2, loc=5),
        stats.wrapcauchy(0.5, -3, 2),
        stats.pearson3(3),
        stats.dgamma(3),
        stats.tukeylambda(-1),
        stats.vonmises([1, 2], [0, 9]),
        stats.truncate(NORMAL, lb=[0, 1]),
    ],
)
def test_limits_draws_and_starts_agree(prior):
    check_parts(prior)


def test_a_pole_inside_the_range():
    prior = stats.dweibull([0.5, 2])
    model = model_of(prior, lambda x: -(x**2).sum(axis=1))
    truth = np.log(integrate.quad(lambda t: np.exp(-t - t**4), 0, 9)[0] / 2)
    assert_close(ev.estimate(model, rng=0), truth)
    assert model.log_prior([0.3, 1.0]) == pytest.approx(prior.logpdf([0.3, 1.0]).sum())


def test_a_users_own_density():
    assert_close(ev.estimate(model_of(own(lambda x: np.exp(-x), a=0), lambda x: -x), rng=0), -np.log(2))


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (own(lambda x: np.exp(-(x**2) / 2))(loc=100), "'x' integrates to 2.51"),
        (own(lambda x: 0.3 * np.exp(-x), a=0), "'x' integrates to 0.3"),
        (own(lambda x: 0.99 * np.exp(-x), a=0), "'x' integrates to 0.99"),
        (type(stats.norm)(a=0, name="norm")(), "'x' integrates to 0.5"),
        (own(lambda x: stats.vonmises.pdf(x, 1)), "'x' has no finite integral"),
    ],
)
def test_a_density_without_its_constant_is_flagged(prior, words):
    result = ev.estimate(model_of(prior, lambda x: -((x - 50) ** 2) / 5000), max_evals=30_000, rng=0)
    assert not result.reliable
    assert warned(result, words)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True), "rank 1 in 2"),
        (stats.multivariate_normal([0, 0], stats.Covariance.from_diagonal([1, 0])), "rank 1 in 2"),
        (stats.multivariate_t([0, 0], np.ones((2, 2)), allow_singular=True), "rank 1 in 2"),
        (stats.multivariate_normal([0, np.nan]), "invalid"),
        (stats.dirichlet([2]), "two shares"),
        (stats.uniform(0, np.inf), "invalid"),
        (stats.Normal, "arguments"),
        (stats.make_distribution(stats.gamma)(a=-1), "invalid"),
        (stats.wishart(3, np.eye(2)), "must be a continuous"),
        (stats.vonmises_fisher([0, 1], 2), "must be a continuous"),
        (own(lambda x: 0 * x), "no density"),
        (own(lambda x: x.missing), "raised AttributeError"),
    ],
)
def test_refusals(prior, words):
    with pytest.raises(ev.EvidenceError, match=words):
        model_of(prior)


def test_workers_do_not_need_the_prior():
    prior = stats.norm()
    prior.lock = threading.Lock()
    check_parts(prior)


def test_ordinary_priors_are_not_integrated(monkeypatch):
    monkeypatch.delattr("evidence.models.adapters.scipy.univariate.measure")
    for prior in (stats.norm(), stats.gamma([1, 2]), stats.dirichlet([1, 2]), NORMAL, UNIFORM):
        assert model_of(prior)._joint().normalised


def families(*left_out):
    return [pytest.param(name, shapes, id=name) for name, shapes in distcont if name not in left_out]


@pytest.mark.slow
def test_the_sweep_has_every_family():
    assert {name for name, item in vars(stats).items() if isinstance(item, stats.rv_continuous)} <= dict(
        distcont
    ).keys()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), families(*COSTLY))
def test_every_family(name, shapes):
    family = getattr(stats, name)
    check_parts(family(*shapes, loc=3, scale=0.5))
    check_parts(family(*(np.full(2, shape) for shape in shapes), loc=[0, -3], scale=[1, 2]))
    check_evidence(family(*shapes) if name != "vonmises" else stats.vonmises_line(*shapes))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), families(*COSTLY, "vonmises"))
def test_every_family_in_the_newer_form(name, shapes):
    family = getattr(stats, name)
    names = (family.shapes or "").replace(",", " ").split()
    check_parts(stats.make_distribution(family)(**dict(zip(names, shapes, strict=True))))


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTLY)
def test_the_costly_families(name):
    prior = getattr(stats, name)(*dict(distcont)[name], loc=3, scale=0.5)
    model, (low, high) = model_of(prior), prior.ppf([0.2, 0.7])
    assert integrate.fixed_quad(lambda x: np.exp(model.log_prior(x[:, None])), low, high, n=12)[0] == pytest.approx(
        0.5, abs=1e-3
    )
    assert prior.cdf(model.bounds[0]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("family", "argument", "at"),
    [(stats.gamma, np.float32(1e6), 1e6), (stats.t, np.int8(127), 1), (stats.poisson, np.float32(3), 2)],
)
def test_arguments_of_narrow_types(family, argument, at):
    narrow, wide = (ev.Model.from_priors({"x": family(a)}, lambda x: 0.0) for a in (argument, argument.item()))
    assert narrow.log_prior([at]) == wide.log_prior([at])
