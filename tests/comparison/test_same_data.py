"""Models of different data are never compared in silence, whichever libraries they come from."""

import numpy as np
import pandas as pd
import pytest
from checks import warned

import evidence as ev

pm = pytest.importorskip("pymc")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
slow = pytest.mark.slow
rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"y": rng.normal(size=20), "x": rng.normal(size=20), "hit": np.arange(20) % 3 == 0})
Y = TABLE.y.to_numpy()


def in_pymc(*parts, name="y"):
    with pm.Model() as model:
        mu = pm.Normal("mu")
        for k, part in enumerate(parts):
            pm.Normal(f"{name}{k}", mu, observed=part)
    return model


def alike(a, b):
    return ev.models.model.joint_of(a).rows().alike(ev.models.model.joint_of(b).rows())


def test_models_of_other_rows_are_flagged_even_after_saving(tmp_path):
    found = ev.compare({"all": in_pymc(Y), "same": in_pymc(Y[::-1]), "some": in_pymc(Y[:-3])}, n=256, rng=0)
    found.save(tmp_path / "c.evidence")
    for c in found, ev.load(tmp_path / "c.evidence"), ev.compare(dict(found.results)):
        assert not c.reliable and warned(c, "observe different data") and "NOT RELIABLE" in c.finding
        assert c.bayes_factor("all", "same").reliable and not c.bayes_factor("all", "some").reliable


@pytest.mark.parametrize(
    ("other", "same"),
    [
        (lambda: in_pymc(Y[7:], Y[:7], name="z"), True),
        (lambda: in_pymc(Y.reshape(4, 5).T), True),
        (lambda: in_pymc(Y.astype(np.float32)), True),
        (lambda: in_pymc(np.r_[Y, np.nan]), True),
        (lambda: ev.glm("y ~ x", TABLE, family="gaussian"), True),
        (lambda: ev.glm("y ~ x", TABLE[1:], family="gaussian"), False),
        (lambda: in_pymc(Y - Y.mean()), False),
        (lambda: in_pymc(Y * (1 + 1e-12)), False),
        (lambda: in_pymc(Y, np.r_[np.nan, TABLE.x[1:]]), False),
    ],
)
def test_only_the_observations_count(other, same):
    assert alike(in_pymc(Y), other()) == same


def test_classes_may_have_any_codes():
    def coin(values):
        with pm.Model() as model:
            pm.Bernoulli("y", pm.Beta("p", 1, 1), observed=values)
        return model

    regression = ev.glm("hit ~ x", TABLE)
    assert ev.compare({"coin": coin(~TABLE.hit), "x": regression}, rng=0).reliable
    assert not alike(coin(TABLE.y > 0.5), regression)


def test_data_that_are_set_later_count():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=pm.Data("data", Y))
    ours = ev.Model.from_pymc(model)
    assert alike(ours, in_pymc(Y))
    pm.set_data({"data": Y + 1}, model=model)
    assert not alike(ours, in_pymc(Y))


def test_what_cannot_be_taken_as_it_is_names_its_way_in():
    import statsmodels.api as sm

    with pytest.raises(ev.EvidenceError, match="from_statsmodels"):
        ev.estimate(sm.OLS(Y, np.ones(20)))
    with pytest.raises(ev.EvidenceError, match="from_numpyro"):
        ev.compare({"a": lambda: None})


@slow
@pytest.mark.parametrize("form", ["single", "masked", "obs_mask", "scan", "imputed", "subset", "factor"])
def test_numpyro_beside_pymc(form):
    numpyro = pytest.importorskip("numpyro")
    import jax.numpy as jnp
    from numpyro.contrib.control_flow import scan
    from numpyro.distributions import Normal

    longer, seen = np.r_[Y, 9.0], np.arange(21) < 20

    def model():
        rows = Normal(numpyro.sample("mu", Normal()))
        if form == "scan":
            scan(lambda _, y: (_, numpyro.sample("y", rows, obs=y)), 0, Y)
        elif form == "factor":
            numpyro.factor("y", rows.log_prob(Y[1:]).sum())
        elif form == "imputed":
            numpyro.sample("y", rows, obs=jnp.append(Y, numpyro.sample("lost", Normal().mask(False))))
        elif form in ("masked", "obs_mask"):
            with numpyro.plate("row", 21):
                options = {"obs_mask": seen} if form == "obs_mask" else {}
                numpyro.sample("y", rows.mask(seen) if form == "masked" else rows, obs=longer, **options)
        else:
            numpyro.sample("y", rows, obs=jnp.array(Y if form == "single" else Y[1:], "float32"))

    ours = ev.Model.from_numpyro(model)
    if form == "factor":
        assert ours._joint().rows() is None
    else:
        assert alike(ours, in_pymc(Y)) == (form != "subset")


def test_bambi_models_that_drop_other_rows():
    bmb = pytest.importorskip("bambi")
    table = TABLE.assign(a=TABLE.x.mask(TABLE.index == 1), b=TABLE.x.mask(TABLE.index == 2), hit=TABLE.hit * 1)
    models = {name: bmb.Model(f"y ~ {name}", table, dropna=True) for name in "xa"}
    assert warned(ev.compare(models, tol=0.05, rng=0), "observe different data")
    # Each drops a zero, so only the table can tell them apart.
    a, b = (bmb.Model(f"hit ~ {name}", table, family="bernoulli", dropna=True) for name in "ab")
    assert not alike(a, b) and alike(a, ev.glm("hit ~ a", table))
    assert alike(a, bmb.Model("hit ~ x", table.dropna(subset="a")[::-1].reset_index(drop=True), family="bernoulli"))
