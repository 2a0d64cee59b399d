"""Self-contained, because CI also runs this file alone against the other generation of ArviZ."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import evidence as ev


@pytest.fixture(scope="module")
def model():
    priors = {"km/h": stats.norm(), "shares": stats.dirichlet([2, 3, 5])}
    return ev.Model.from_priors(priors, lambda **p: stats.norm.logpdf(1, p["km/h"]), vectorized=True)


def test_export_summarises_and_survives_netcdf(model, tmp_path):
    result = ev.estimate(model, rng=0)
    data = result.to_arviz()
    assert az.summary(data)["mean"].astype(float).tolist() == pytest.approx([0.5, 0.2, 0.3, 0.5], abs=0.08)
    data.to_netcdf(tmp_path / "draws.nc")
    again = az.from_netcdf(tmp_path / "draws.nc")
    np.testing.assert_array_equal(again.posterior["shares"], data.posterior["shares"])
    assert again.posterior.attrs["log_z"] == result.log_z


def test_arviz_data_serves_as_draws(model):
    result = ev.estimate(model, draws=ev.estimate(model, rng=0).to_arviz(), rng=1)
    assert abs(result.log_z - stats.norm.logpdf(1, 0, 2**0.5)) < 5 * result.std_error < 0.05
