"""A PyMC model is computed in double precision whatever its types, or else flagged."""

import subprocess
import sys

import numpy as np
import pytest
from argument_cases import CASES, CONTINUOUS, as_int32, as_written, variants
from checks import assert_close, warned
from scipy import special, stats

import evidence as ev

pm = pytest.importorskip("pymc")

import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph.op import Op  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
slow = pytest.mark.slow
TYPES = [as_written, as_int32, np.float32]  # PyTensor itself makes a literal as narrow as it can
Y = np.array([0.3, -1.1, 0.9])


@pytest.fixture(autouse=True)
def without_a_compiler():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def built(define, floatX="float64"):
    with pytensor.config.change_flags(floatX=floatX), pm.Model() as model:
        define()
    return model


def add(label, name, arguments, **options):
    kind, *keywords = CASES[label].pymc.split()
    if label in ("Gamma, by moments", "NegativeBinomial"):  # PyMC would do NumPy's arithmetic, before there is a graph
        arguments = map(pt.as_tensor, arguments)
    return getattr(pm, kind)(name, **dict(zip(keywords, arguments, strict=True)), **options)


def hundredth(x):
    return x * 100 / pt.sqr(100)


def likelihood(model, at=0.0):
    ours = ev.Model.from_pymc(model)
    assert not ours._joint().faults
    return ours.log_likelihood([at])


@slow
@pytest.mark.parametrize("label", CASES)
def test_likelihoods_in_every_type(label):
    cases = list(variants(label, TYPES))

    def define():
        pm.Normal("unused")
        for k, (arguments, data, _) in enumerate(cases):
            add(label, f"y{k}", arguments, observed=data)

    assert likelihood(built(define)) == pytest.approx(sum(truth for *_, truth in cases), abs=1e-6)


@slow
@pytest.mark.parametrize("label", CONTINUOUS)
def test_priors_in_every_type(label):
    """The density over the coordinates is SciPy's times the slope of the transform."""
    for arguments, data, truth in list(variants(label, TYPES))[::4]:
        joint = ev.Model.from_pymc(built(lambda: add(label, "x", arguments)))._joint()  # noqa: B023
        z = joint.from_values(data[:, None].astype(float))
        slopes = np.abs(joint.to_values(z + 1e-3) - joint.to_values(z - 1e-3)) / 2e-3
        assert joint.log_prior(z).values.sum() == pytest.approx(truth + np.log(slopes).sum(), abs=1e-4)


@pytest.mark.parametrize(
    ("define", "truth"),
    [
        (lambda: pm.HalfStudentT("y", nu=3, sigma=25, observed=30), stats.t.logpdf(30, 3, 0, 25) + np.log(2)),
        (lambda: pm.StudentT("y", nu=1000, observed=0.5), stats.t.logpdf(0.5, 1000)),
        (lambda: pm.Uniform("y", -100, 100, observed=3), -np.log(200)),
        (lambda: pm.Beta("y", 80, 60, observed=0.5), stats.beta.logpdf(0.5, 80, 60)),
        (lambda: pm.Normal("y", pm.Data("x", np.int32(10**5)) ** 2, observed=1e10), stats.norm.logpdf(0)),
        (
            lambda: pm.Truncated("y", pm.Gamma.dist(mu=100, sigma=20), lower=90, observed=110.0),
            stats.gamma.logpdf(110, 25, 0, 4) - stats.gamma.logsf(90, 25, 0, 4),
        ),
        (
            lambda: pm.CustomDist(
                "y", dist=lambda size: pm.Gamma.dist(mu=100, sigma=20, size=size) + 1, observed=111.0
            ),
            stats.gamma.logpdf(110, 25, 0, 4),
        ),
        (
            lambda: pm.Mixture("y", [0.5, 0.5], [pm.Uniform.dist(-100, 100), pm.StudentT.dist(1000)], observed=0.5),
            np.log(0.5 / 200 + 0.5 * stats.t.pdf(0.5, 1000)),
        ),
        (
            lambda: pm.Potential("y", pytensor.scan(hundredth, [pt.as_tensor(Y)], return_updates=False).sum()),
            Y.sum() / 100,
        ),
    ],
)
def test_small_literals_do_not_overflow(define, truth):
    assert likelihood(built(lambda: (pm.Normal("unused"), define()))) == pytest.approx(truth, abs=1e-9)


def test_a_model_in_single_precision_is_flagged_and_computed_in_double():
    counts = np.random.default_rng(0).poisson(20_000, 365)
    result = ev.estimate(built(lambda: pm.Poisson("y", pm.Gamma("rate", 2, 2**-14), observed=counts), "float32"), rng=0)
    total, rest = counts.sum() + 2, -28 * np.log(2) - special.gammaln(counts + 1).sum()
    truth = rest + special.gammaln(total) - total * np.log(365 + 2**-14)
    assert abs(result.log_z - truth) < 5 * result.std_error < 0.05
    assert not result.reliable and warned(result, "floatX='float64'")


@slow
def test_composite_distributions_in_single_precision():
    def define():
        effects, sd = pm.ZeroSumNormal("effects", shape=3), pm.HalfStudentT("sd", nu=3, sigma=25)
        pm.GARCH11("z", omega=0.5, alpha_1=0.25, beta_1=0.25, initial_vol=sd, observed=np.float32(Y))
        pm.Mixture(
            "y", pm.Dirichlet("w", np.ones(3)), pm.Normal.dist(effects, sd), observed=pm.Data("d", np.float32(Y))
        )

    single, double = (ev.Model.from_pymc(built(define, kind))._joint() for kind in ("float32", "float64"))
    x = np.random.default_rng(0).normal(size=(2, 5))
    assert single.log_prior(x).values == pytest.approx(double.log_prior(x).values, abs=1e-11)
    assert single.log_likelihood(x).values == pytest.approx(double.log_likelihood(x).values, abs=1e-11)


class Halved(Op):
    itypes, otypes = [pt.fscalar], [pt.fscalar]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(inputs[0] / 2, np.float32)


def test_an_operation_that_demands_single_precision_is_flagged():
    model = ev.Model.from_pymc(built(lambda: pm.Normal("y", Halved()(pm.Normal("mu").astype("float32")), observed=1)))
    assert "single precision" in model._joint().faults[0]
    assert model.log_likelihood([2.0]) == pytest.approx(stats.norm.logpdf(0))


@pytest.mark.parametrize("concentration", [0.01, pytest.param(0.1, marks=slow), 0.5])
@pytest.mark.parametrize("successes", [20, pytest.param(0, marks=slow)])
def test_mass_within_rounding_of_a_bound(concentration, successes):
    model = built(lambda: pm.Binomial("y", 20, pm.Beta("p", concentration, concentration), observed=successes))
    result = ev.estimate(model, max_evals=100_000, rng=0)
    if result.reliable or concentration == 0.5:
        assert_close(result, stats.betabinom.logpmf(successes, 20, concentration, concentration))
    else:
        assert warned(result, "posterior of p runs past")


@slow
@pytest.mark.parametrize("concentration", [0.01, 0.5])
def test_empty_cells_of_a_sparse_dirichlet(concentration):
    shapes, counts = np.full(4, concentration), [12, 0, 8, 0]
    result = ev.estimate(built(lambda: pm.Multinomial("y", 20, pm.Dirichlet("p", shapes), observed=counts)), rng=0)
    if result.reliable or concentration == 0.5:
        assert_close(result, stats.dirichlet_multinomial.logpmf(counts, shapes, 20))
    else:
        assert warned(result, "posterior of p runs past")


@slow
@pytest.mark.parametrize("kind", ["at a bound", "in a far tail"])
def test_a_nan_where_there_is_no_mass_stops_nothing(kind):
    y = np.random.default_rng(0).normal(0, 1.2, 110)

    def define():
        a, b = (
            pm.Normal("a", shape=110),
            pm.Beta("rho", 0.5, 0.5) if kind == "at a bound" else pm.Normal("rho", 0.3, 0.09),
        )
        pm.Potential("y", -((y - a * pt.sqrt(1 - b)) ** 2).sum() / 2 + 0 * pt.log(1 - b))

    rho = (stats.beta(0.5, 0.5) if kind == "at a bound" else stats.norm(0.3, 0.09)).ppf(np.arange(0.5, 20_000) / 20_000)
    given = stats.norm.logpdf(y, 0, np.sqrt(2 - rho)[:, None]).sum(axis=1) + 55 * np.log(2 * np.pi)
    assert_close(ev.estimate(built(define), tol=0.03, rng=0), special.logsumexp(given) - np.log(20_000), cap=0.03)


def test_a_nan_with_mass_is_an_error_that_names_the_scalars():
    model = built(lambda: pm.Potential("y", pm.Normal("a", shape=110).sum() * pt.sqrt(pm.Normal("rho", 1)) / 100))
    with pytest.raises(ev.EvidenceError, match=r"NaN at rho=-"):
        ev.estimate(model, rng=0)


@pytest.mark.parametrize(
    "count",
    [
        lambda x, t: pt.nonzero(x > t)[0].size,
        lambda x, t: x[x > t].shape[0],
        lambda x, t: pt.ones_like(x[x > t]).sum(),
        lambda x, t: pt.arange((x > t).sum()).size,
    ],
)
def test_a_shape_may_depend_on_a_parameter(count):
    x = np.array([-1.5, -0.8, 0.6, 1.1, 2.0])
    model = ev.Model.from_pymc(built(lambda: pm.Potential("n", 1.0 * count(pt.as_tensor(x), pm.Normal("t")))))
    assert model.log_likelihood(np.array([[0.0], [-2.0], [1.5], [3.0]])) == pytest.approx([3, 5, 1, 0])


@slow
def test_named_dimensions_can_be_imported_after_an_estimate():
    pytest.importorskip("pymc.dims")
    script = """
import numpy as np, pymc as pm, evidence as ev
with pm.Model() as plain:
    pm.Normal("y", pm.Normal("mu", 0, 100), observed=[1.0, 2.0])
first = ev.estimate(plain, rng=0)
import pymc.dims as pmd
with pm.Model(coords={"row": range(2)}) as named:
    pmd.Normal("y", pmd.Normal("mu", 0, 100), observed=pmd.as_xtensor(np.array([1.0, 2.0]), dims=["row"]), dims=["row"])
both = ev.compare({"plain": first, "named": named}, rng=0)
factor = both.bayes_factor("plain", "named")
assert both.reliable and abs(factor.log_bf) < 5 * factor.std_error < 0.1
"""
    subprocess.run([sys.executable, "-c", script], check=True)
