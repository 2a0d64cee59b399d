"""Stan programs: a stand-in with BridgeStan's methods, and BridgeStan's own class on the stanli runtime."""

import inspect
import shutil

import cloudpickle
import numpy as np
import pytest
from checks import assert_close, assert_same, warned
from problems.posteriors import normal
from scipy import stats

import evidence as ev
from evidence.models.model import joint_of

Y = np.arange(6.0).reshape(2, 3) / 2
EXACT = normal(Y, 0, 1.25**0.5).sum() + stats.nbinom.logpmf(4, 3, 0.5)
PROGRAM = """
data { matrix[2, 3] y; int count; }
parameters { real<lower=0> rate; matrix[2, 3] a; simplex[3] p; }
model {
  if (rate > 30) reject("too high");
  target += gamma_lpdf(rate | 3, 1) + poisson_lpmf(count | rate) + dirichlet_lpdf(p | [4, 5, 6]');
  target += normal_lpdf(to_vector(a) | 0, 1) + normal_lpdf(to_vector(y) | to_vector(a), 0.5);
}
"""


class StandIn:
    """The program above, without its simplex."""

    def param_unc_num(self):
        return 7

    def param_names(self, *, include_tp=False, include_gq=False):
        return ["rate", "a.1.1", "a.2.1", "a.1.2", "a.2.2", "a.1.3", "a.2.3"]

    def param_constrain(self, theta_unc, *, include_tp=False, include_gq=False, out=None, rng=None):
        return np.r_[np.exp(theta_unc[0]), theta_unc[1:]]

    def param_unconstrain(self, theta, *, out=None):
        return np.r_[np.log(theta[0]), theta[1:]]

    def log_density(self, theta_unc, *, propto=True, jacobian=True):
        assert jacobian and not propto and theta_unc.flags.c_contiguous
        rate, a = np.exp(theta_unc[0]), theta_unc[1:]
        if rate > 30:
            raise RuntimeError("log_density() failed with exception: too high")
        return 7 * theta_unc[0] - 2 * rate - np.log(48) + np.sum(normal(a) + normal(Y.ravel("F"), a, 0.5))

    def log_density_gradient(self, theta_unc, *, propto=True, jacobian=True, out=None):
        a = theta_unc[1:]
        value = self.log_density(theta_unc, propto=propto, jacobian=jacobian)
        return value, np.r_[7 - 2 * np.exp(theta_unc[0]), -a + 4 * (Y.ravel("F") - a)]


def compiled(program=PROGRAM, count=4):
    pytest.importorskip("bridgestan")
    return pytest.importorskip("stanli").bridgestan_model(stan_code=program, data={"y": Y.tolist(), "count": count})


def test_the_stand_in_has_bridgestans_signatures():
    def signature(function):
        return [(p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()]

    real = pytest.importorskip("bridgestan").StanModel
    for name, method in inspect.getmembers(StandIn, inspect.isfunction):
        assert signature(method) == signature(getattr(real, name))


@pytest.mark.parametrize("build", [StandIn, compiled])
def test_evidence_names_and_draws(build):
    model = ev.Model.from_stan(build())
    result = ev.estimate(model, rng=0)
    assert_close(result, EXACT)
    assert "half-normal lacks log 2" in result.notes[0]
    assert warned(result, "drops the constants") == (build is compiled)
    means = result.summary()["mean"]
    noise = 5 * 0.45 / np.sqrt(min(result.diagnostics.ess, 8192))
    assert means.filter(like="a[").to_numpy() == pytest.approx(0.8 * Y.ravel(), abs=min(noise, 0.15))
    assert result.names[:3] == ("rate", "a[0, 0]", "a[0, 1]")
    joint, rounded = joint_of(model), result.draws(50).to_numpy().round(6)
    assert np.allclose(joint.to_values(joint.from_values(rounded)), rounded, atol=1e-5)


@pytest.mark.parametrize("build", [StandIn, compiled])
def test_a_rejection_is_a_zero_even_after_pickling(build):
    joint = joint_of(ev.Model.from_stan(build()))
    x = np.outer([0.5, 5], np.ones(joint.dim))
    values, slopes = cloudpickle.loads(cloudpickle.dumps(joint.abilities.value_and_gradient))(x)
    assert values == pytest.approx(joint.log_likelihood(x).values)
    assert values[1] == -np.inf and np.isfinite(slopes[0]).all()


def test_a_faulty_program_is_no_rejection():
    class Faulty(StandIn):
        def log_density(self, theta_unc, **_):
            raise RuntimeError("vector[uni] indexing: accessing element out of range. index 9 out of range")

    with pytest.raises(ev.EvidenceError, match="index 9 out of range"):
        ev.estimate(ev.Model.from_stan(Faulty()), rng=0)
    with pytest.raises(ev.EvidenceError, match=r"takes a bridgestan\.StanModel"):
        ev.Model.from_stan("model.stan")


def test_complex_numbers_and_tuples_keep_their_names():
    class Named(StandIn):
        def param_names(self):
            return ["z.real", "z.imag", "t:1", "t:2.1", "t:2.2", "u.1:1", "u.2:1"]

    assert list(ev.Model.from_stan(Named()).names) == ["z.real", "z.imag", "t:1", "t:2[0]", "t:2[1]", "u.1:1", "u.2:1"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_workers_load_the_library_again():
    model = ev.Model.from_stan(compiled())
    assert_same(ev.estimate(model, workers=2, rng=0), ev.estimate(model, rng=0))


def test_a_worker_refuses_a_library_that_has_changed(tmp_path):
    model = compiled()
    model.lib_path = str(shutil.copy(__file__, tmp_path / "model.so"))
    sent = cloudpickle.dumps(joint_of(ev.Model.from_stan(model)).log_likelihood)
    (tmp_path / "model.so").write_bytes(b"compiled anew")
    with pytest.raises(ev.EvidenceError, match="changed since the model was built"):
        cloudpickle.loads(sent)(np.zeros((1, 9)))


@pytest.mark.slow
def test_a_checkpoint_knows_the_program_and_its_data(tmp_path):
    def run(model):
        return ev.estimate(ev.Model.from_stan(model), checkpoint=tmp_path / "run", rng=0)

    assert_same(run(compiled()), run(compiled()))
    with pytest.raises(ev.EvidenceError, match="another model"):
        run(compiled(count=5))
    with pytest.warns(UserWarning, match="has changed"):  # at no point that a witness holds
        run(compiled(PROGRAM.replace("rate > 30", "rate > 30.000001")))


def raising(words):
    class Branching(StandIn):
        def log_density(self, theta_unc, **options):
            if theta_unc[1] > 0:
                raise RuntimeError(f"log_density() failed with exception: Exception: {words}\n")
            return super().log_density(theta_unc, **options)

    return Branching()


@pytest.mark.parametrize(
    "words",
    [
        "normal_lpdf: Random variable has size = 3, but Location parameter has size 2; and they must be the same size.",
        "add: Rows of a (3) and rows of b (2) must match in size",
        "Found negative dimension size in variable declaration; variable=v; dimension size expression=k",
        "max: x has size 0, but must have a non-zero size",
        "In serializer: Storage capacity [3] exceeded while writing value of size [1] from position [3].",
        "std::bad_alloc [origin: bad_alloc]",
    ],
)
def test_a_fault_in_one_branch_is_an_error(words):
    with pytest.raises(ev.EvidenceError, match="Stan's log_density"):
        ev.estimate(ev.Model.from_stan(raising(f"{words} (in 'lost.stan', line 9, column 2 to column 30)")), rng=0)


def test_mismatched_sizes_in_a_compiled_program():
    faulty = PROGRAM.replace('reject("too high")', "target += normal_lpdf([1, 2, 3] | [rate, rate], 1)")
    with pytest.raises(ev.EvidenceError, match="same size"):
        ev.estimate(ev.Model.from_stan(compiled(faulty.replace("30", "3"))), rng=0)


def test_the_source_tells_a_rejection_from_a_fatal_error(tmp_path):
    def joint(file, line, words="no good"):
        return joint_of(ev.Model.from_stan(raising(f"{words} (in '{file}', line {line}, column 13 to column 40)")))

    (source := tmp_path / "m.stan").write_text(
        'model {\n  if (a > 0) reject("no good");\n  if (a > 0) fatal_error("no good");'
    )
    for sound in (
        joint(source, 2, "index out of range"),
        joint("lost.stan", 2, "beta_lpdf: x is 2, but must be in (0, 1)"),
    ):
        assert sound.log_likelihood(np.ones((1, 7))).values == -np.inf and not sound.faults
    with pytest.raises(ev.EvidenceError, match="no good"):
        joint(source, 3).log_likelihood(np.ones((1, 7)))
    assert "beside the library" in joint("lost.stan", 2).faults[0]


def test_vectors_that_sum_to_zero_or_have_length_one():
    """The constants are those of the manual's table."""
    program = """
    data { matrix[2, 3] y; int count; }
    parameters { sum_to_zero_vector[3] z; unit_vector[3] u; }
    model { target += normal_lpdf(z | 0, 2); }
    """
    model = ev.Model.from_stan(compiled(program))
    first = ev.estimate(model, rng=0)
    for result in first, ev.estimate(model, draws=first.draws(400).round(6), rng=0):
        assert_close(result, -np.log(2 * np.sqrt(2 * np.pi)) + 1.5 * np.log(2 * np.pi))


@pytest.mark.slow
def test_mass_within_rounding_of_a_bound_is_flagged():
    program = """
    data { matrix[2, 3] y; int count; }
    parameters { real<lower=0, upper=1> p; }
    model { target += beta_lpdf(p | 0.01, 0.01) + binomial_lpmf(count | count, p); }
    """
    result = ev.estimate(ev.Model.from_stan(compiled(program, 20)), max_evals=50_000, rng=0)
    assert not result.reliable and warned(result, "runs past the range")


def test_an_ordered_vector_with_two_modes():
    """The search asks whether its elements can be swapped, which Stan rejects."""
    program = """
    data { matrix[2, 3] y; int count; }
    parameters { real a; ordered[2] m; }
    model { target += log(2) + normal_lpdf(m | 0, 1) + log_mix(0.5, normal_lpdf(a | -4, 1), normal_lpdf(a | 4, 1)); }
    """
    assert_close(ev.estimate(ev.Model.from_stan(compiled(program)), rng=0), 0)
