"""Reference values from two million importance samples each, with a standard error of 0.00006 or less."""

import numpy as np
import pytest
from checks import assert_close

import evidence as ev

GERMAN = {  # (predictors, intercept): log Z, and Laplace's approximation
    (5, False): (-632.17577, -632.18541),
    (10, False): (-634.69221, -634.72464),
    (15, False): (-649.30464, -649.37331),
    (20, False): (-665.65474, -665.77898),
    (5, True): (-537.55812, -537.57338),
    (10, True): (-534.87685, -534.92186),
    (15, True): (-546.73709, -546.82753),
    (20, True): (-561.24565, -561.41165),
}


def first(table, s, intercept=True):
    return ev.glm("bad ~ " + " + ".join(table.columns[:s]) + ("" if intercept else " - 1"), table)


@pytest.mark.parametrize(("s", "intercept"), GERMAN)
def test_german_credit(german, s, intercept):
    model, (log_z, laplace) = first(german, s, intercept), GERMAN[s, intercept]
    assert_close(ev.estimate(model, tol=0.001, rng=0), log_z, cap=0.001, truth_error=1e-4)
    assert ev.laplace(model).log_z == pytest.approx(laplace, abs=1e-3)


def test_laplace_equals_plain_newton(german):
    x = german.drop(columns="bad").to_numpy(float)
    x, y, beta = (x - x.mean(axis=0)) / x.std(axis=0), german["bad"].to_numpy(), np.zeros(20)
    for _ in range(30):
        p = 1 / (1 + np.exp(-x @ beta))
        precision = (x.T * p * (1 - p)) @ x + np.eye(20) / 25
        beta += np.linalg.solve(precision, (y - p) @ x - beta / 25)
    height = np.sum(np.log(np.where(y, p, 1 - p))) - beta @ beta / 50 - 20 * np.log(5)
    fit = ev.laplace(first(german, 20, intercept=False))
    assert fit.log_z == pytest.approx(height - np.linalg.slogdet(precision)[1] / 2, abs=1e-6)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(precision), atol=1e-8)


@pytest.mark.parametrize(
    ("scale", "extra", "log_z"),
    [(10, "", -257.2325), (10, "+ age", -259.8575), (1, "", -247.3036), (1, "+ age", -247.5626)],
)
def test_pima(pima, scale, extra, log_z):
    numbers = pima.drop(columns="type")
    table = ((numbers - numbers.mean()) / numbers.std()).assign(type=pima["type"])
    model = ev.glm(
        f"type ~ npreg + glu + bmi + ped {extra}",
        table,
        prior=ev.priors.Normal(scale=scale),
        standardize=False,
    )
    assert_close(ev.estimate(model, tol=0.001, rng=0), log_z, cap=0.001, truth_error=1e-4)


@pytest.mark.parametrize(("method", "options"), [("auto", {}), ("adastrat", {"n": 2048})])
@pytest.mark.slow
def test_intervals_cover_on_german_credit(german, method, options):
    model, truth = first(german, 10), GERMAN[10, True][0]
    intervals = [ev.estimate(model, method=method, rng=seed, **options).interval(0.95) for seed in range(400)]
    assert 0.91 <= np.mean([low < truth < high for low, high in intervals]) <= 0.99


@pytest.mark.parametrize("method", ["auto", "adastrat", "mc", "haber", "sobol"])
def test_z_is_unbiased_at_a_small_budget(german, method):
    model, truth = first(german, 5, intercept=False), GERMAN[5, False][0]
    ratio = np.exp([ev.estimate(model, n=64, method=method, rng=seed).log_z - truth for seed in range(100)])
    assert abs(ratio.mean() - 1) < 4 * ratio.std() / 10 < 0.01
