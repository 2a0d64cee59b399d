"""A sampler itself can be given as draws."""

import numpy as np
import pytest
from checks import assert_close
from scipy import stats

import evidence as ev


def test_an_emcee_sampler_or_its_chain():
    emcee = pytest.importorskip("emcee")
    model = ev.Model.from_priors({"x": stats.norm(np.zeros(2))}, lambda x: -(x**2).sum(axis=1) / 2, vectorized=True)
    sampler = emcee.EnsembleSampler(8, 2, lambda x: -x @ x)
    with pytest.raises(ev.EvidenceError, match="Run it first"):
        ev.estimate(model, draws=sampler)
    start = np.random.default_rng(0).normal(size=(8, 2))
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), 100)
    for draws in sampler, sampler.get_chain():
        assert_close(ev.estimate(model, draws=draws, rng=0), -np.log(2), truth_error=1e-6)
