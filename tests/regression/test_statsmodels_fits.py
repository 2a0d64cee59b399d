"""A statsmodels model or fit means here what it means there."""

import numpy as np
import pytest
import statsmodels.api as sm

import evidence as ev
from evidence.models.model import joint_of

pytestmark = pytest.mark.filterwarnings("ignore")
rng = np.random.default_rng(0)
X, Y, W = sm.add_constant(rng.normal(size=(40, 2))), rng.integers(2, size=40), rng.integers(1, 4, 40) * 1.0
KINDS = {
    "Logit": sm.Logit,
    "Poisson": sm.Poisson,
    "OLS": sm.OLS,
    "WLS": sm.WLS,
    "MNLogit": sm.MNLogit,
    "GLM": sm.GLM,
}


@pytest.mark.parametrize("option", ["offset", "exposure", "freq_weights", "var_weights", "weights"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_option_counts_only_if_statsmodels_uses_it(kind, option):
    family = {"family": sm.families.Poisson()} if (kind, option) == ("GLM", "exposure") else {}
    plain, given = (KINDS[kind](Y, X, **family, **options) for options in ({}, {option: W}))
    used = not np.allclose(plain.fit().params, given.fit().params)
    ours = [ev.Model.from_statsmodels(model, prior=ev.priors.Normal()) for model in (plain, given)]
    at = np.full(len(ours[0].names), 0.3)
    assert (ours[0].log_likelihood(at) != ours[1].log_likelihood(at)) == used
    forgotten = (kind, option) == ("OLS", "weights")  # it keeps no trace of them
    assert any("ignores" in note for note in joint_of(ours[1]).notes) == (not used and not forgotten)
    assert not any("ignores" in note for note in joint_of(ours[0]).notes)


@pytest.mark.parametrize("kind", ["Logit", "Poisson", "GLM"])
def test_a_constrained_fit_is_refused(kind):
    with pytest.raises(ev.EvidenceError, match="constrained"):
        ev.Model.from_statsmodels(KINDS[kind](Y, X).fit_constrained("x1 = 0"))


def test_a_penalty_or_a_fixed_scale_gets_a_note():
    for fit, words in (sm.OLS(Y, X).fit_regularized(alpha=0.1), "penalty"), (sm.GLM(Y, X).fit(scale=1.0), "scale="):
        assert any(words in note for note in joint_of(ev.Model.from_statsmodels(fit)).notes)
