"""The speed of the logistic likelihood and of the tree, as ratios on one thread; and the tree's memory."""

import resource
import subprocess
import sys

import numpy as np
from common import german, header, one_thread, row, seconds
from integrands import toy
from sklearn.tree import DecisionTreeRegressor

import evidence as ev
from evidence.integration.tree import grow_tree

LARGE_TREE = """
import evidence as ev
ev.integrate(lambda x: x.sum(axis=1), 20, n=2**21, method="adastrat", points_per_stratum=1, rng=0)
"""

if __name__ == "__main__":
    subprocess.run([sys.executable, "-c", LARGE_TREE], check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    one_thread()
    rng = np.random.default_rng(0)
    table = ev.datasets.german_credit(coding="numeric")
    x = table.drop(columns="bad").to_numpy(float)
    signed = np.c_[np.ones(1000), (x - x.mean(axis=0)) / x.std(axis=0)] * (2 * table[["bad"]].to_numpy() - 1)
    model, beta = german(20, True), rng.normal(0, 0.3, (8192, 21))
    np.testing.assert_allclose(model.log_likelihood(beta), -np.logaddexp(0, -beta @ signed.T).sum(axis=1), rtol=1e-12)
    ours = seconds(lambda: model.log_likelihood(beta))

    header("measure", "result")
    row(
        "logistic likelihood against np.logaddexp",
        f"{seconds(lambda: np.logaddexp(0, -beta @ signed.T).sum(axis=1)) / ours:.1f} times as fast",
    )
    points = rng.random((2**18, 20))
    values = toy(20)[0](points)
    ours = seconds(lambda: grow_tree(points.copy(), values, 2**18, rng), 3)
    theirs = seconds(lambda: DecisionTreeRegressor(max_depth=18).fit(points, values), 2)
    row("tree at N = 2^18, s = 20, against scikit-learn", f"{theirs / ours:.1f} times as fast")
    row("peak memory of a whole run at N = 2^20, s = 20", f"{peak:.0f} MiB")
