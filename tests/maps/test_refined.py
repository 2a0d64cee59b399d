"""Tails and second modes that lie across the parameters' axes, in many dimensions."""

import numpy as np
import pytest
from checks import assert_close
from problems.routes import Mode, gaussian, kinked, of_modes, random_mode, skewed, student

import evidence as ev

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("with_gradient", [False, True])]


def check(modes, shares, with_gradient, rng):
    problem = of_modes(modes, shares, 1.0, rng, rotated=True)
    result = ev.estimate(problem.model(with_gradient), rng=rng)
    assert_close(result, problem.log_z)
    assert result.std_error <= 0.01
    assert result.n_evals < 150_000
    assert result.diagnostics.map == "refined"


@pytest.mark.parametrize("shape", [student(3.0), kinked], ids=["heavy tails", "kinks"])
def test_tails_that_run_between_the_axes(shape, with_gradient):
    rng = np.random.default_rng(0)
    check([random_mode(rng, 80, 1.0, odd=shape, count=10)], [1.0], with_gradient, rng)


@pytest.mark.parametrize(
    ("count", "narrower", "share", "shape"),
    [(9, 2.8, 0.85, gaussian), (9, 2.4, 0.6, skewed), (2, 8.0, 0.3, gaussian), (3, 5.0, 0.4, skewed)],
    ids=["a base with no valley", "a skewed base", "a spike", "a spike that skew hides"],
)
def test_a_narrow_mode_on_a_broad_one(count, narrower, share, shape, with_gradient):
    rng, narrow = np.random.default_rng(0), np.arange(70) < count
    broad = random_mode(rng, 70, 1.0, usual=shape)
    centre = broad.centre + broad.width * narrow * 1.6 / np.sqrt(count)
    check(
        [broad, Mode(centre, broad.width / np.where(narrow, narrower, 1), shape)],
        [1 - share, share],
        with_gradient,
        rng,
    )
