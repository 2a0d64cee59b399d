"""Modes that are hidden, wrapped or repeated."""

import io
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from checks import assert_close, assert_same, warned
from matplotlib.figure import Figure
from problems import hidden
from problems.hidden import model_of
from problems.posteriors import normal
from scipy import special, stats

import evidence as ev


def built(parts, vectorized=True):
    return model_of(*parts[:3], vectorized), parts[3]


@pytest.fixture(scope="module")
def signal():
    return ev.estimate(built(hidden.weak_signal())[0], rng=0)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("name", hidden.ROWS)
def test_the_default_search_finds_it(name, vectorized):
    model, truth = built(hidden.ROWS[name](), vectorized)
    result = ev.estimate(model, rng=0)
    assert_close(result, truth)
    assert result.n_evals < 120_000


@pytest.mark.slow
def test_random_problems_are_right():
    runs = [(ev.estimate(model, rng=s), truth) for s in range(48) for _, model, truth in [hidden.random_problem(s)]]
    assert sum(r.reliable for r, _ in runs) >= 44
    assert sum(r.reliable and abs(r.log_z - truth) > 5 * r.std_error for r, truth in runs) <= 1


def test_the_modes_are_listed_with_their_shares(signal):
    background = np.exp(hidden.over_amplitudes(0.0) - hidden.weak_signal()[3])
    assert signal.modes["share"].tolist() == pytest.approx([1 - background, background], abs=0.01)
    assert signal.modes.loc[1, "x0"] == pytest.approx(637.3, abs=0.02)
    assert "The modes:" in str(signal) and "1 in " in str(signal)


def test_a_longer_search_reaches_further_and_finds_more(signal):
    model, truth = built(hidden.weak_signal(width=0.0005, sigmas=6.0))
    result = ev.estimate(model, explore=400_000, rng=0)
    assert_close(result, truth, truth_error=0.002)
    assert result.reach < signal.reach / 20
    assert result.diagnostics.n_explored == pytest.approx(400_000, rel=0.15)


def test_a_search_that_finds_nothing_changes_no_digit():
    model = ev.Model.from_priors({"x": stats.norm(np.zeros(3))}, lambda x: normal(x, 1, 0.1).sum(1), vectorized=True)
    without, default = (ev.estimate(model, explore=explore, rng=0) for explore in (0, None))
    assert without.log_z == default.log_z and without.reach > default.reach > 0
    assert without.diagnostics.n_explored == 0 and without.n_evals < default.n_evals / 3
    assert default.modes.to_numpy().ravel() == pytest.approx([1, 1, 0.99, 0.99, 0.99], abs=0.02)


def test_a_log_concave_model_spends_nothing():
    result = ev.estimate(ev.glm("bad ~ age", ev.datasets.german_credit()), explore=50_000, rng=0)
    assert result.n_evals < 2000 and result.reach == 0 and "explore=" not in str(result)


@pytest.mark.parametrize("options", [{"explore": -1}, {"explore": 1.5}, {"explore": 9000, "max_evals": 10_000}])
def test_a_bad_budget_is_refused(options):
    with pytest.raises(ev.EvidenceError, match="explore"):
        ev.estimate(built(hidden.weak_signal())[0], **options)


@pytest.mark.parametrize("max_evals", [3000, 9000, 20_000, 30_000])
def test_a_short_run_keeps_its_cap_and_is_right_or_flagged(max_evals):
    model, truth = built(hidden.wrapped(4))
    result = ev.estimate(model, max_evals=max_evals, rng=0)
    assert result.n_evals <= max_evals
    assert not result.reliable or abs(result.log_z - truth) < 5 * result.std_error <= 0.05


def test_the_plain_map_is_flagged_when_the_search_finds_a_second_mode():
    result = ev.estimate(built(hidden.narrow_on_a_slope(3, 10))[0], method="sobol", n=4096, rng=0)
    assert not result.reliable and warned(result, "modes")


@pytest.mark.parametrize("periodic", [[0, 1], (-1, 0), np.array([True, True])])
def test_declared_angles_may_have_a_kink_at_the_cut(periodic):
    def log_likelihood(x):
        return -40 * np.minimum(x, 1 - x).sum(axis=1)

    model = ev.Model.from_prior_transform(np.asarray, log_likelihood, 2, periodic=periodic, vectorized=True)
    result = ev.estimate(model, explore=0, rng=0)
    assert_close(result, 2 * np.log(1 / 20))
    assert result.modes["share"].iloc[0] > 0.98


@pytest.mark.parametrize("periodic", [[2], [0.5], "a", 0, [True], [[0]]])
def test_bad_angles_are_refused(periodic):
    with pytest.raises(ev.EvidenceError, match="periodic must"):
        ev.Model.from_prior_transform(np.asarray, np.sum, 2, periodic=periodic)


def test_a_stripe_round_the_torus():
    model = model_of(lambda x: stats.vonmises.logpdf(x[:, 0] + x[:, 1], 200), [0, 0], [2 * np.pi] * 2)
    assert_close(ev.estimate(model, rng=0), -np.log(2 * np.pi))


def test_copies_cost_little_and_their_draws_take_every_order():
    model, truth = built(hidden.copies(np.arange(1.0, 9)))
    result = ev.estimate(model, rng=0)
    assert_close(result, truth)
    assert result.n_evals < 80_000 and result.modes["copies"].tolist() == [math.factorial(8)]
    assert result.summary()["mean"].to_numpy() == pytest.approx(4.5, abs=0.35)


def test_the_labels_of_a_mixture_with_dirichlet_weights():
    counts, means = np.array([20, 10, 30]), np.array([-8.0, 0.0, 7.0])
    y = np.repeat(means, counts)

    def log_likelihood(w, mu):
        return special.logsumexp(np.log(w)[:, None] + normal(y[:, None], mu[:, None], 0.5), axis=2).sum(axis=1)

    priors = {"w": stats.dirichlet(np.ones(3)), "mu": stats.norm(np.zeros(3), 10)}
    result = ev.estimate(ev.Model.from_priors(priors, log_likelihood, vectorized=True), rng=0)
    # The clusters are so far apart that only the six true allocations count.
    shares = special.gammaln(counts + 1).sum() + np.log(2) - special.gammaln(63)
    each = (counts - 1) * normal(0, 0, 0.5) - np.log(counts) / 2 + normal(means, 0, np.sqrt(100 + 0.25 / counts))
    assert_close(result, np.log(6) + shares + each.sum())
    assert result.modes["copies"].iloc[0] == 6


def test_copies_that_are_not_quite_equal_are_not_taken_for_equal():
    log_likelihood, low, high, truth = hidden.copies((2.0, 5, 8))
    result = ev.estimate(model_of(lambda x: log_likelihood(x) + np.log(2) * (x[:, 0] > 7), low, high), rng=0)
    assert_close(result, truth + np.log(4 / 3))


def test_a_signal_among_many_other_parameters():
    import pymc as pm

    y = np.random.default_rng(0).normal(size=20)
    with pm.Model() as model:
        place, size = pm.Uniform("place", 0, 1000), pm.Uniform("size", 0, 10)
        pm.Potential("line", 5 * size * pm.math.exp(-(((place - 637.3) / 0.1) ** 2) / 4) - size**2 / 2)
        pm.Normal("y", pm.Normal("u", shape=20), 1, observed=y)
    truth = hidden.weak_signal()[3] + normal(y, 0, np.sqrt(2)).sum()
    assert_close(ev.estimate(ev.Model.from_pymc(model), rng=0), truth)


def test_workers_and_a_checkpoint_change_no_digit(signal, tmp_path):
    model = built(hidden.weak_signal())[0]
    with ThreadPoolExecutor(2) as threads:
        assert_same(signal, ev.estimate(model, workers=threads, checkpoint=tmp_path / "run", rng=0))
    assert_same(signal, ev.estimate(model, checkpoint=tmp_path / "run"))


def test_the_modes_and_the_reach_are_saved(signal, tmp_path):
    signal.save(tmp_path / "signal.evidence")
    loaded = ev.load(tmp_path / "signal.evidence")
    assert loaded.modes.equals(signal.modes) and loaded.reach == signal.reach and str(loaded) == str(signal)


def test_the_corner_plot_keeps_names_as_text():
    priors = {"$a^{": stats.norm(), "share": stats.loguniform(1, 1e4), "v": stats.norm(np.zeros(2))}
    result = ev.estimate(ev.Model.from_priors(priors, lambda **p: -(p["$a^{"] ** 2), vectorized=True), rng=0)
    axes = ev.plots.corner(result, fig=Figure())
    axes[0, 0].figure.savefig(io.BytesIO())
    assert axes.shape == (4, 4) and axes[3, 1].get_xscale() == "log"
    assert ev.plots.corner(result, parameters=["v"], fig=Figure()).shape == (2, 2)
    assert list(result.modes.columns[:4]) == ["share", "copies", "$a^{", "share (parameter)"]
    with pytest.raises(ev.EvidenceError, match="no parameter 'shar'"):
        ev.plots.corner(result, parameters=["shar"])
    with pytest.raises(ev.EvidenceError, match="needs an Estimate"):
        ev.plots.corner("a string")


@pytest.mark.parametrize("seed", [1182, 1237, 1262])
def test_labels_are_tried_whichever_climb_finds_the_copies(seed):
    """In two of these an unfinished climb claims the most mass; in the other, the copies turn up late."""
    _, model, truth = hidden.random_problem(seed)
    assert_close(ev.estimate(model, rng=seed), truth)
