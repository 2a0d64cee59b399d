"""Going down the ladder of maps, until one passes its pilot and its stages raise no doubt."""

from dataclasses import dataclass, replace

from evidence.estimation.audit import Trial, doubts
from evidence.estimation.budget import SPARE_CALLS, Budget
from evidence.estimation.stages import run_stage, stages_towards
from evidence.maps import laplace
from evidence.maps.contract import FittedMap, Refused
from evidence.maps.ladder import LADDER, Rung
from evidence.maps.tempered.fitting import with_the_floor
from evidence.reporting import map_messages as say
from evidence.search.findings import Findings
from evidence.search.run import Run
from evidence.search.search import search
from evidence.search.target import OutOfBudget

_MOST_TRIES = 4  # stages, before a doubt is taken to be lasting
_COST_OF_ANOTHER_MAP = 50_000  # calls, at the least
_UNBEATABLE = 10  # calls for one effective point; a sound map that is this cheap may pass its share
_IF_UNSCOUTED = 4  # a map whose gaps nothing has hunted must seem so many times as cheap, to be preferred


@dataclass(eq=False)
class Attempt:
    """One rung's turn: the calls that it spent, its map if it got that far, and what became of it."""

    rung: str
    calls: int = 0
    trial: Trial | None = None
    outcome: str = say.OUT_OF_ITS_SHARE

    def add_fault(self, fault: str) -> None:
        """Hold a fault against its map, should that be used after all."""
        if self.trial is not None:
            self.trial = replace(self.trial, fit=replace(self.trial.fit, faults=(*self.trial.fit.faults, fault)))


def descend(run: Run, budget: Budget, findings: Findings) -> tuple[Trial, list[Attempt]]:
    """Return the map that is used, with its stages, and the record of all that were tried."""
    attempts: list[Attempt] = []
    if budget.method != "auto":
        attempts.append(Attempt("laplace", 0, Trial(laplace.plain(run, findings)), ""))
        return _finish(run, budget, attempts[0], attempts), attempts
    for place, rung in enumerate(LADDER):
        if not (findings.complete and rung.applies(findings)):
            continue
        own = findings.scale_peaks is not None
        share = rung.share if own or any(lower.applies(findings) for lower in LADDER[place + 1 :]) else 1.0
        if used := _take_turn(run, budget, rung, findings, share, attempts):
            return used, attempts
        if own:  # the search has relied on a form that the other maps do not know
            run = replace(run, explore=budget.calls_to_explore(run.target.joint, general=True))
            with run.target.limited_to(budget.for_fitting(run.target.n_evals)):
                findings = search(run, after=findings)
        elif attempts[-1].trial:
            findings = attempts[-1].trial.fit.findings
    return _finish(run, budget, _fallback(run, findings, attempts), attempts), attempts


def _take_turn(
    run: Run, budget: Budget, rung: Rung, findings: Findings, share: float, attempts: list[Attempt]
) -> Trial | None:
    """Fit a rung's map and integrate through it; and once more, if it can be refitted. Return it if it passes."""
    target, failed = run.target, None
    cap = target.n_evals + share * (budget.max_evals - target.n_evals)
    while failed is None or (failed.can_be_refitted and cap - target.n_evals > _COST_OF_ANOTHER_MAP):
        began = target.n_evals
        attempts.append(attempt := Attempt(rung.name))
        try:
            with target.limited_to(min(budget.for_fitting(began, share), cap)):
                fit = failed.refitted(run) if failed else _fitted(run, rung, findings, attempts)
        except OutOfBudget:
            return None
        except Refused as refusal:
            attempt.outcome = str(refusal)
            return None
        finally:
            attempt.calls = target.n_evals - began
        attempt.trial, attempt.outcome = Trial(fit), fit.objection
        if share == 1 and not fit.objection and not failed and _is_outdone(attempt, fit, attempts):
            attempt.outcome = say.OUTDONE
        if attempt.outcome:
            return None
        has_next = (share < 1 and fit.has_a_successor) or fit.can_be_refitted
        if _passes(run, budget, attempt, attempts, cap, has_next):
            return attempt.trial
        failed = fit
    return None


def _is_outdone(attempt: Attempt, fit: FittedMap, attempts: list[Attempt]) -> bool:
    """Whether an earlier map is the better bet. A failed pilot flatters its map, so a fit with a second try goes on."""
    best = _best(attempts)
    if best is attempt or best is None or best.trial is None:
        return False
    return not (best.trial.fit.objection and fit.can_be_refitted)


def _fitted(run: Run, rung: Rung, findings: Findings, attempts: list[Attempt]) -> FittedMap:
    """Return the rung's map. So far any floor has been read as zero, so it is put back if it may hold mass."""
    fit = rung.fit(run, findings, [attempt.trial.fit for attempt in attempts if attempt.trial])
    if fit.objection or not _floor_may_matter(run, fit):
        return fit
    for earlier in attempts:
        earlier.add_fault(say.CUT_SHORT)
    return with_the_floor(run, fit)


def _floor_may_matter(run: Run, fit: FittedMap) -> bool:
    return fit.pilot is not None and run.target.floor.may_matter(fit.pilot.log_z)


def _passes(run: Run, budget: Budget, attempt: Attempt, attempts: list[Attempt], own: float, has_next: bool) -> bool:
    """Run a map's stages, within its `own` cap. Return False if it is to be given up for the next."""
    assert attempt.trial is not None
    target, fit, began, cap = run.target, attempt.trial.fit, run.target.n_evals, budget.max_evals - SPARE_CALLS
    target.check_failures()
    attempt.outcome = say.NONE_BETTER.format(attempt.outcome) if attempt.outcome else say.USED
    if budget.tol is None:  # to give up a map now would add bias
        attempt.trial = Trial(fit, (run_stage(run, fit, budget.method, budget.n or 0, cap),))
        attempt.calls += target.n_evals - began
        return True

    def may_go_on() -> bool:
        return has_next and budget.max_evals - target.n_evals > _COST_OF_ANOTHER_MAP

    confined = own < cap and fit.cost > _UNBEATABLE and may_go_on()
    dropped, stages = (
        [other.trial for other in attempts if other.trial and other is not attempt],
        list(attempt.trial.stages),
    )
    limit, least = max(own if confined else cap, began + 4), 2.0 * stages[-1].calls if stages else 0.0
    if least > limit - began:  # a smaller stage than one that failed could pass only by chance
        return True
    if not fit.scouted:  # it may lack what made another map fail, which fewer calls than that map's would not show
        least = max([least, *(min(other.stages[-1].calls, (limit - began) / 2) for other in dropped if other.stages)])
    for stage in stages_towards(run, fit, budget.method, budget.tol, limit, least):
        stages.append(stage)
        attempt.trial = Trial(fit, tuple(stages))
        found = doubts(attempt.trial, dropped)
        if stage.std_error <= budget.tol and (not found or len(stages) >= _MOST_TRIES):
            break
        if stage.unfitted > budget.tol / 2 or fit.futile:
            break
        # A doubt about a scouted map calls for more points, and one about any other for a better map.
        if found and may_go_on() and (not fit.scouted or target.n_evals > own):
            break
    attempt.calls += target.n_evals - began
    if may_go_on() and (found or (confined and stage.std_error > budget.tol)):
        attempt.outcome = say.first_sentence(found[0]) if found else say.TOO_SLOW
        attempt.trial = Trial(replace(fit, promising=False, doubted=bool(found)), tuple(stages))
        return False
    return True


def _fallback(run: Run, findings: Findings, attempts: list[Attempt]) -> Attempt:
    """Return the best of the maps that were passed over. If one that should have replaced it had no room, say so."""
    best = _best(attempts)
    later = attempts if best is None else attempts[attempts.index(best) + 1 :]
    starved = any(a.outcome is say.OUT_OF_ITS_SHARE or (a.trial and say.CUT_SHORT in a.trial.fit.faults) for a in later)
    if best is None or best.trial is None:
        attempts.append(Attempt("laplace", 0, Trial(laplace.last_resort(run, findings, starved)), ""))
        return attempts[-1]
    fit = best.trial.fit
    if _floor_may_matter(run, fit) or (not fit.scouted and (starved or not findings.complete)):
        best.add_fault(say.CUT_SHORT)
    elif not fit.scouted and fit.findings.n_modes < findings.n_modes:
        best.add_fault(say.modes_uncovered(findings.n_modes))
    return best


def _best(attempts: list[Attempt]) -> Attempt | None:
    """Return the attempt that is likeliest to give a sound answer."""

    def rank(attempt: Attempt) -> tuple[bool, bool, float]:
        assert attempt.trial is not None
        fit, stages = attempt.trial.fit, attempt.trial.stages
        cost = stages[-1].calls / max(stages[-1].ess, 1e-9) if stages else fit.cost
        return bool(fit.faults), bool(stages and doubts(attempt.trial)), cost * (1 if fit.scouted else _IF_UNSCOUTED)

    return min((attempt for attempt in reversed(attempts) if attempt.trial), key=rank, default=None)


def _finish(run: Run, budget: Budget, attempt: Attempt, attempts: list[Attempt]) -> Trial:
    """Give a map all the calls that are left."""
    _passes(run, budget, attempt, attempts, budget.max_evals, has_next=False)
    assert attempt.trial is not None
    return attempt.trial
