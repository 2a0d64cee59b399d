"""Type aliases."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Batched: TypeAlias = Callable[[Array], Array]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
FilePath: TypeAlias = str | os.PathLike[str]
Workers: TypeAlias = Any  # None, a count, a concurrent.futures.Executor or a dask.distributed.Client
