"""Bambi's models, which need Python 3.12 or later."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import evidence as ev

bmb = pytest.importorskip("bambi")

rng = np.random.default_rng(0)
DATA = pd.DataFrame({"x": rng.normal(5, 1, 24), "g": list("abc") * 8, "kind": list("pqqr") * 6})
DATA["y"] = 0.5 * DATA["x"] + np.tile([-1, 0, 1], 8) + rng.normal(size=24)


def test_the_evidence_and_the_fit_of_a_mixed_model():
    def normal(sigma):
        return bmb.Prior("Normal", mu=0, sigma=sigma)

    priors = {"Intercept": normal(3), "x": normal(1), "1|g": normal(bmb.Prior("HalfNormal", sigma=1)), "sigma": 1.0}
    bambi = bmb.Model("y ~ x + (1 | g)", DATA, priors=priors)
    model = ev.Model.from_pymc(bambi)
    fit = bambi.fit(draws=300, tune=300, chains=1, random_seed=0, progressbar=False)
    result = ev.estimate(model, draws=fit, rng=0)

    x, g, taus = (DATA["x"] - DATA["x"].mean()).to_numpy(), DATA["g"].to_numpy(str), np.linspace(0, 7, 200)
    covs = [9 + np.outer(x, x) + tau**2 * (g[:, None] == g) + np.eye(24) for tau in taus]
    given = [stats.multivariate_normal.pdf(DATA["y"], cov=cov) for cov in covs]
    assert result.reliable and result.std_error <= 0.01
    assert abs(result.log_z - np.log(np.trapezoid(given * stats.halfnorm.pdf(taus), taus))) <= 5 * result.std_error
    ours = result.to_arviz().posterior
    for name in "Intercept", "x", "1|g":
        assert ours[name].dims == fit.posterior[name].dims
        gap = ours[name].mean(["chain", "draw"]) - fit.posterior[name].mean(["chain", "draw"])
        assert (abs(gap) < 0.5 * ours[name].std(["chain", "draw"])).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + kind + (x | g)", {}),
        ("y ~ x + (1 | g)", {"noncentered": False}),
        ("kind ~ x + g", {"family": "categorical"}),
    ],
)
def test_values_are_those_that_bambi_reports(formula, options):
    import arviz

    bambi = bmb.Model(formula, DATA, **options)
    joint, inner = (ev.Model.from_pymc(m)._joint() for m in (bambi, bambi.build() or bambi.backend.model))
    x = joint.centre + rng.normal(size=(5, joint.dim))
    own = {name: v[None] for name, v in inner.layout.split(inner.to_values(x)).items()}
    raw = arviz.from_dict({"posterior": own}, dims={name: list(dims) for name, dims in inner.layout.dims.items()})
    reported = bambi.backend._clean_results(raw, True, False).posterior
    assert joint.layout.split(joint.to_values(x))["Intercept"] == pytest.approx(reported["Intercept"].values[0])
    assert joint.from_values(joint.to_values(x)) == pytest.approx(x)
    assert not any(name.endswith("_offset") for name in joint.layout.shapes)
    assert np.isfinite(joint.abilities.value_and_gradient(x)[1]).all() and not joint.faults
