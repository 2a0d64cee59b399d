"""Assertions that the tests share."""


def assert_close(result, truth, *, cap=0.01, truth_error=0.0):
    """The result is reliable and within five of its own standard errors, and those are small."""
    assert result.reliable, result.warnings
    assert 0 < result.std_error <= cap
    assert abs(result.log_z - truth) <= 5 * result.std_error + truth_error


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def assert_same(a, b):
    """Two estimates agree in every digit."""
    assert (a.log_z, a.std_error, a.n_evals, a.warnings) == (b.log_z, b.std_error, b.n_evals, b.warnings)
    assert a.draws(20).equals(b.draws(20))
