"""The costly steps of a selection as tasks, which workers can share and a checkpoint can keep."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from evidence._types import Array
from evidence.estimation import result
from evidence.estimation.budget import Budget
from evidence.estimation.estimate import estimate_joint
from evidence.parallel.pools import Mapper, Pool
from evidence.regression.linear_model import Regression
from evidence.regression.scorers.choice import scorer_of
from evidence.regression.scorers.scorer import Scorer
from evidence.selection.gibbs import GibbsSampler, ScoreCache, Segment, similarity
from evidence.selection.space import Space
from evidence.storage.journal import Journal, array_of, digest

_CHEAP_MODELS = 2**16  # to a task
_MOST_FITS = 250
_LARGEST_SCORE = 1e150  # its square is still a float
_BUNDLES = 24  # for each worker


class TaskRunner:
    """What a worker holds. A task is a method's name and its arguments; models travel as packed bits."""

    def __init__(self, regression: Regression, space: Space, budget: Budget) -> None:
        self.regression, self.space, self.budget = regression, space, budget
        self._similarity = similarity(regression)
        self.known: dict[bytes, float] = {}

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer, which each worker builds for itself."""
        return scorer_of(self.regression)

    def __call__(self, task: tuple[Any, ...]) -> Any:
        """Do one task."""
        return getattr(self, f"_{task[0]}")(*task[1:])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "scorer"} | {"known": {}}

    def _bundle(self, *tasks: tuple[Any, ...]) -> list[Any]:
        return list(map(self, tasks))

    def _fits(self, packed: Array) -> Array:
        return self.scorer(self._unpacked(packed))

    def _exact(self, packed: Array) -> Array:
        return np.array(self.scorer.with_errors(self._unpacked(packed)))

    def _screen(self, packed: Array, *parabola: Array) -> Array:
        return self.scorer.screen(self._unpacked(packed), *parabola)

    def _estimate(self, columns: Array, seed: int, *_: object) -> dict[str, Any]:
        joint = self.scorer.engine(columns).joint()
        return result.to_content(estimate_joint(joint, self.budget, np.random.default_rng(seed), Pool()))

    def _walk(self, segment: Segment, scored: dict[bytes, float]) -> tuple[Array, Array, dict[bytes, float]]:
        self.known.update(scored)
        scores = ScoreCache(self.scorer, self.known)
        return *GibbsSampler(self.space, self._similarity, scores)(segment), scores.fresh

    def _unpacked(self, packed: Array) -> Array:
        return np.unpackbits(packed, axis=1, count=len(self.space.labels)).view(bool)


class Dispatcher:
    """Has the steps done. How a step is cut into tasks never changes its result."""

    def __init__(
        self, runner: TaskRunner, run: Mapper, size: int, journal: Journal | None, count: Callable[[int], object]
    ) -> None:
        self._runner, self._run, self._size, self._journal, self._count = runner, run, size, journal, count
        self._name = journal and runner.regression.fingerprint()
        self._unsent: dict[bytes, float] = {}
        self.scorer = runner.scorer
        self.log_z = ScoreCache(self.fits, runner.known)

    def fits(self, models: Array) -> Array:
        """Return the scorer's value of each model."""
        return self._in_parts("fits", models, min(_MOST_FITS, 4 + len(models) // 16))

    def exact(self, models: Array) -> Array:
        """Return an exact scorer's values and errors."""
        return self._in_parts("exact", models, _CHEAP_MODELS)

    def screen(self, models: Array, around: Array) -> Array:
        """Return rough values from the likelihood's parabola at the mode of the model `around`."""
        return self._in_parts("screen", models, _CHEAP_MODELS, *self.scorer.parabola(around))

    def estimates(self, columns: list[Array], seeds: list[int]) -> Iterator[result.Estimate]:
        """Estimate the models with these columns."""
        effort = self._runner.budget.tol, self._runner.budget.max_evals  # a checkpoint must tell these apart
        for content in self._done([("estimate", *task, *effort) for task in zip(columns, seeds, strict=True)]):
            self._count(1)
            yield result.from_content(content)

    def walk(self, segment: Segment) -> tuple[Array, Array]:
        """Take all chains along a segment."""
        key = digest(self._name, "walk", segment.state, segment.shift, segment.seed, segment.count)
        for states, odds, packed, log_z in (
            self._journal.recall(key, partial(self._read_walk, segment)) if self._journal else ()
        ):
            scored = dict(zip(map(bytes, packed), log_z.tolist(), strict=True))
            self._runner.known.update(scored)
            self._unsent.update(scored)
            self._count(len(scored))
            return states, odds
        parts = segment.split(self._size)
        states = np.empty((segment.count, *segment.state.shape), bool)
        odds, scored = np.empty(states.shape, np.float32), {}
        for part, done in zip(parts, self._run([("walk", part, self._unsent) for part in parts]), strict=True):
            states[:, part.chains], odds[:, part.chains] = done[:2]
            scored.update(done[2])
        self._runner.known.update(scored)
        self._unsent = scored
        self._count(len(scored))
        if self._journal:  # with the scores, which are most of the work
            packed = np.frombuffer(b"".join(scored), np.uint8).reshape(len(scored), math.ceil(states.shape[-1] / 8))
            self._journal.record(key, (states, odds, packed, np.array(list(scored.values()))))
        return states, odds

    def _read_walk(self, segment: Segment, content: Any) -> tuple[Array, Array, Array, Array]:
        states, odds, packed, log_z = content
        shape = (segment.count, *segment.state.shape)
        array_of(packed, "u", len(_scores(log_z, None)), math.ceil(shape[-1] / 8))
        allowed = self._runner.space.allows(array_of(states, "b", *shape).reshape(-1, shape[-1]))
        if not allowed.all() or np.isnan(array_of(odds, "f", *shape)).any():
            raise ValueError("no path of the chains")
        return states, odds, packed, log_z

    def _in_parts(self, name: str, models: Array, step: int, *arguments: Any) -> Array:
        packed, parts = np.packbits(models, axis=1), []
        tasks = [(name, packed[start : start + step], *arguments) for start in range(0, len(models), step)]
        for part in self._done(tasks):
            self._count(part.shape[-1])
            parts.append(part)
        return np.concatenate(parts, axis=-1) if parts else np.empty(0)

    def _done(self, tasks: list[tuple[Any, ...]]) -> Iterator[Any]:
        journal = self._journal
        keys = [digest(self._name, *task) if journal else b"" for task in tasks]
        kept = [
            next(journal.recall(key, partial(_read_result, task)), None) if journal else None
            for key, task in zip(keys, tasks, strict=True)
        ]
        pending = [task for task, content in zip(tasks, kept, strict=True) if content is None]
        fresh: Iterator[Any] = map(self._runner, pending)
        if len(pending) > 1:  # each trip to a worker costs milliseconds, so many small tasks go in bundles
            step = 1 if self._size == 1 else math.ceil(len(pending) / (_BUNDLES * self._size))
            bundles = [("bundle", *pending[start : start + step]) for start in range(0, len(pending), step)]
            fresh = itertools.chain.from_iterable(self._run(bundles))
        for key, content in zip(keys, kept, strict=True):
            if content is None:
                content = next(fresh)
                if journal:
                    journal.record(key, content)
            yield content


def _read_result(task: tuple[Any, ...], content: Any) -> Any:
    """Return a checkpoint's result of a task, if it has the form of one."""
    if task[0] != "estimate":
        return _scores(content, 2, len(task[1])) if task[0] == "exact" else _scores(content, len(task[1]))
    values = result.from_content(content)._posterior.values
    if _scores(values, None, None).shape[1] < len(task[1]):
        raise ValueError("an estimate of another model")
    return content


def _scores(content: Any, *shape: int | None) -> Array:
    if not np.all(np.abs(array_of(content, "f", *shape)) < _LARGEST_SCORE):
        raise ValueError("scores that no model has")
    return content


@contextmanager
def dispatcher(
    regression: Regression,
    space: Space,
    budget: Budget,
    pool: Pool,
    journal: Journal | None,
    count: Callable[[int], object],
) -> Iterator[Dispatcher]:
    """Yield the dispatcher for one regression."""
    runner = TaskRunner(regression, space, budget)
    with pool.sharing(runner) as run:
        yield Dispatcher(runner, run, pool.size, journal, count)
