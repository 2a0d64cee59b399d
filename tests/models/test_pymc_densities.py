"""PyMC's densities are completed, checked or flagged. The sweep of all of them is marked slow."""

import numpy as np
import pytest
from checks import assert_close, warned
from scipy import sparse, stats

import evidence as ev

pm = pytest.importorskip("pymc")

import pytensor  # noqa: E402
from pymc.logprob.abstract import _logprob  # noqa: E402
from pymc_cases import CASES, COV, DEGREES, GRAPH, HAS_FACTORS, X, car, log_volume  # noqa: E402

from evidence.models.adapters.pymc import checks, constants  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
transforms = pm.distributions.transforms


@pytest.fixture(autouse=True)
def without_a_compiler():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def built(define):
    with pm.Model() as model:
        define()
    return ev.Model.from_pymc(model)


def add(label, **options):
    return getattr(pm, label.partition(",")[0])("y", **CASES[label].arguments(), **options)


def check_likelihood(label):
    for value in CASES[label].values:
        model = built(lambda value=value: (pm.Normal("unused"), add(label, observed=np.array(value))))
        assert model.log_likelihood([0.0]) == pytest.approx(CASES[label].log_density(value), abs=1e-5)
        assert not model._joint().faults


def check_prior(label, **options):
    """In PyMC's coordinates, the density is the true one times the Jacobian; and they reach the case's values."""
    case, joint = CASES[label], built(lambda: add(label, **options))._joint()
    kept = slice(-1 if label in ("Dirichlet", "StickBreakingWeights") else None)
    if label.startswith("LKJCorr") and HAS_FACTORS:
        kept = [3, 6, 7]
    for value in case.values:
        z = joint.from_values(np.ravel(value)[None])
        assert joint.to_values(z)[0] == pytest.approx(np.ravel(value), abs=1e-6)
        jacobian = log_volume(lambda z: joint.to_values(z[None])[0, kept], z[0])
        assert joint.log_prior(z).values[0] == pytest.approx(case.log_density(value) + jacobian, abs=1e-4)
    assert not joint.faults
    if joint.sample_prior:
        assert np.isfinite(joint.log_prior(joint.sample_prior(5, np.random.default_rng(0))).values).all()
    return joint


def test_an_observed_car_has_the_normal_evidence():
    model = built(lambda: pm.CAR("y", pm.Normal("mu") * np.ones(4), GRAPH, 0.6, 1.3, observed=X))
    result = ev.estimate(model, rng=0)
    assert_close(
        result,
        stats.multivariate_normal.logpdf(X, cov=np.linalg.inv(1.3 * (DEGREES - 0.6 * GRAPH)) + 1),
        truth_error=1e-6,
    )
    assert any("CAR" in note for note in result.notes)


@pytest.mark.parametrize("label", ["Mixture, of CAR", "ICAR", "LKJCorr", "LKJCholeskyCov", "VonMises, narrow"])
def test_constants_are_completed(label):
    check_likelihood(label)


def test_constants_are_completed_in_priors():
    check_prior("CAR")


@pytest.mark.parametrize("form", ["sparse", "inside a CustomDist", "completed by the user"])
def test_a_car_is_completed_once(form):
    def dist(mu, size=None):
        return pm.CAR.dist(mu * np.ones(4), GRAPH, 0.6, 1.3, size=size)

    def define():
        mu, options = pm.Normal("mu"), {"signature": "()->(n)", "observed": X, "dist": dist}
        pm.CAR("y", 0 * X, sparse.csr_matrix(GRAPH * 1.0) if form == "sparse" else GRAPH, 0.6, 1.3, observed=X)
        if form == "completed by the user":
            pm.CustomDist("z", mu, logp=lambda x, mu: pm.logp(dist(mu), x).sum() + exact - own, **options)
        else:
            pm.CustomDist("z", mu, **options)

    exact, own = car(0.6, 1.3)(X), pm.logp(dist(0), X).eval().item()
    assert built(define).log_likelihood([0.0]) == pytest.approx(2 * exact)
    assert pm.logp(dist(0), X).eval().item() == own


@pytest.mark.parametrize("error", [0.0, 1.0])
def test_another_version_of_pymc_is_measured(error):
    """If it has the constant, none is added. If it has some third value, the result is flagged."""
    kind, remedy = pm.CAR.rv_type, constants.REMEDIES["CAR"][0]
    original = _logprob.dispatch(kind)

    def other(op, values, *inputs, **_):
        return remedy(lambda *given: original(op, values, *given), *values, *inputs) + error

    constants.needs_remedy.cache_clear()
    _logprob.register(kind, other)
    try:
        model = built(lambda: (pm.Normal("unused"), add("CAR", observed=X)))
    finally:
        _logprob.register(kind, original)
        constants.needs_remedy.cache_clear()
    assert model.log_likelihood([0.0]) == pytest.approx(car(0.6, 1.3)(X) + error)
    assert bool(model._joint().faults) == bool(error)


class StrangeRV(pytensor.tensor.random.op.RandomVariable):
    name, signature, dtype = "strange", "()->()", "floatX"


class Strange(pm.Continuous):
    rv_op = StrangeRV()

    @classmethod
    def dist(cls, mu, **options):
        return super().dist([mu], **options)

    def logp(value, mu):
        return -((value - mu) ** 2) / 2


class NoJacobian(transforms.LogExpM1):
    def log_jac_det(self, value, *inputs):
        return 0 * value


def test_an_unknown_likelihood_is_flagged_by_name():
    result = ev.estimate(built(lambda: Strange("y", pm.Normal("mu"), observed=1.0)), rng=0)
    assert not result.reliable
    assert warned(result, "The density of y, Strange, is not known")


def test_the_users_own_functions_stay_reliable():
    def define():
        mu = pm.Normal("mu")
        pm.CustomDist("y", mu, logp=lambda x, mu: -((x - mu) ** 2) / 2, observed=0.0)
        pm.Potential("tilt", -(mu**2))

    assert_close(ev.estimate(built(define), rng=0), -np.log(2), truth_error=1e-6)


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda: pm.Normal("y", pm.Normal("mu"), observed=X, total_size=40), "total_size"),
        (lambda: pm.Normal("y", pm.Normal("mu") * pm.Minibatch(X, batch_size=2), observed=X[:2]), "Minibatch"),
        (
            lambda: pm.Simulator("y", lambda rng, mu, size: rng.normal(mu, 1, size), pm.Normal("mu"), observed=X),
            "Simulator",
        ),
        (lambda: pm.Censored("y", pm.Normal.dist(), lower=-3, upper=None), "single points"),
        (lambda: pm.HurdleGamma("y", 0.999, 2, 1), "single points"),
        (lambda: pm.Mixture("y", [0.01, 0.99], [pm.DiracDelta.dist(0.0), pm.Normal.dist()]), "single points"),
        (lambda: pm.ICAR("y", np.kron(np.eye(2), [[0, 1], [1, 0]])), "connected"),
        (lambda: pm.HalfNormal("y", default_transform=NoJacobian()), "Jacobian"),
        (lambda: pm.VonMises("y", 0, 1, shape=2, transform=transforms.ordered, initval=[0, 1]), "repeats"),
    ],
)
def test_what_cannot_be_mended_is_flagged(define, words):
    assert any(words in fault and "y" in fault.replace(",", "").split() for fault in built(define)._joint().faults)


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda: pm.Dirichlet("y", [1, 2, 3], default_transform=None), "tied to each other"),
        (lambda: pm.ZeroSumNormal("y", shape=3, default_transform=None), "tied to each other"),
        (lambda: pm.Dirichlet("y", [1, 2, 3], observed=[0.2, np.nan, 0.3]), "tied to each other"),
        (lambda: pm.Wishart("y", 4, COV, default_transform=None), "LKJCholeskyCov"),
        (lambda: pm.DiracDelta("y", 1.5), "fixed"),
        (lambda: pm.Normal("y", pm.Normal("mu") + pm.Normal.dist(), observed=1.0), "PyMC could not compile"),
    ],
)
def test_refusals_take_one_line(define, words):
    with pytest.raises(ev.EvidenceError, match=words) as caught:
        built(define)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("series", [pm.GaussianRandomWalk, lambda name, **options: pm.AR(name, [1.0], **options)])
def test_a_flat_start_is_an_improper_prior(series):
    model = built(lambda: pm.Normal("y", series("x", init_dist=pm.Flat.dist(), steps=1), observed=X[:2]))
    result = ev.estimate(model, rng=0)
    assert_close(result, stats.norm.logpdf(X[1] - X[0], 0, 3**0.5), truth_error=1e-6)
    assert warned(result, "improper in x")


def test_a_flat_start_in_a_likelihood_is_named():
    model = built(lambda: pm.GaussianRandomWalk("y", pm.Normal("mu"), init_dist=pm.Flat.dist(), observed=X))
    assert "y has a flat part" in model._joint().caveats[0]


@pytest.mark.parametrize(
    "define",
    [lambda: pm.Normal("y", 0, pm.Normal("sigma", 0.5)), lambda: Strange("y", 0.0, initval=0.0), lambda: pm.Flat("y")],
)
def test_doubtful_priors_are_integrated(define):
    assert not built(define)._joint().normalised


def test_a_logit_normal_prior_keeps_to_its_range():
    assert_close(ev.estimate(built(lambda: pm.Bernoulli("y", pm.LogitNormal("p"), observed=1)), rng=0), -np.log(2))


def test_a_rare_failure_to_draw_is_passed_over():
    from evidence.models.adapters.pymc.draws import draws as drawn

    with pm.Model() as model:
        pm.Normal("y", 0, pm.Normal("sigma", 1))
    draws = drawn(model.free_RVs, 100, 0)
    assert len(np.unique(draws[:, 0])) == 100
    assert draws[:, 0].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("label", CASES)
def test_every_likelihood(label):
    check_likelihood(label)


@pytest.mark.slow
@pytest.mark.parametrize("label", [label for label, case in CASES.items() if case.prior])
def test_every_prior(label):
    joint = check_prior(label)
    if joint.dim == 1:
        # Without a transform, the density itself must keep to its range.
        for version in (joint, check_prior(label, default_transform=None)):
            u = np.linspace(-9, 9, 1201)
            z = np.sinh(u) / 8
            z = z[(version.lower < z) & (z < version.upper)]
            density = np.exp(version.log_prior(z[:, None]).values)
            assert not np.isnan(density[np.abs(z) < 20]).any()
            assert np.trapezoid(np.nan_to_num(density), z) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("label", ["MvNormal", "MvStudentT", "CAR", "Gamma", "Truncated", "Mixture", "AR"])
def test_partly_missing_observations(label):
    """However PyMC shares it between prior and likelihood, the density of the completed data is there once."""
    case = CASES[label]
    whole = np.ravel(case.values)
    joint = built(lambda: add(label, observed=np.r_[np.nan, whole[1:]]))._joint()
    z = joint.from_values(whole[None, :1])
    truth = np.sum(case.log_density(whole)) + log_volume(lambda z: joint.to_values(z[None]), z[0])
    assert joint.log_prior(z).values + joint.log_likelihood(z).values == pytest.approx(truth, abs=1e-4)
    assert not joint.faults


@pytest.mark.slow
def test_every_trusted_distribution_has_a_check():
    checked = {"PartialObserved"}  # by the test above
    for label, case in CASES.items():
        with pm.Model() as model:
            add(label, observed=np.array(case.values[0]))
        checked |= {constants.name_of(op) for op, _ in checks._parts(model.observed_RVs[0], set())}
    assert checks.COMPLETE | set(constants.REMEDIES) <= checked


@pytest.mark.slow
def test_every_distribution_of_pymc_is_accounted_for():
    bases = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
    aliases = {"DensityDist", "Lognormal", "WishartBartlett"}  # the last adds a ChiSquared and a Normal
    untrusted = {"CustomDist", "Flat", "HalfFlat", "PolyaGamma", "Simulator"}
    assert set(pm.distributions.__all__) - bases - aliases - untrusted <= set(CASES)
