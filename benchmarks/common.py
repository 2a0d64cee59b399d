"""What the benchmarks share."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import evidence as ev

# log Z of the paper's German credit models, by (predictors, intercept); good to 0.00006.
GERMAN = {
    (5, False): -632.17577,
    (10, False): -634.69221,
    (15, False): -649.30464,
    (20, False): -665.65474,
    (20, True): -561.24565,
}


def one_thread():
    import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which must be loaded to be limited

    threadpool_limits(1)


def german(s, intercept):
    table = ev.datasets.german_credit(coding="numeric")
    return ev.glm("bad ~ " + " + ".join(table.columns[:s]) + ("" if intercept else " - 1"), table)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def seconds(function, repeats=5):
    """Return the shortest of several timings."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def row(*cells):
    print("| " + " | ".join(f"{c:.2g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
