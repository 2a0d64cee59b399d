"""The finding of every result: the same sentences for the terminal, the notebook and the report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evidence.reporting import strength, text
from evidence.reporting.account import ALONG_A_CURVE, Account
from evidence.reporting.doubts import Doubt
from evidence.reporting.selection_messages import model_name

POSITIVE, STRONG = 1.0, 3.0  # log Bayes factors
_EFFECTS_STATED, _NAMED, _NAMED_IN_THE_LEAD = 6, 8, 12


def paragraphs(lead: str, doubts: Sequence[Doubt], details: Iterable[str], cautions: Iterable[str]) -> tuple[str, ...]:
    """Put a finding together. A doubt joins the lead, so that the verdict is never quoted without it."""
    if doubts:
        reasons = text.joined(list(dict.fromkeys(reason for reason, _ in doubts)), 3)
        lead += f" This is IN DOUBT, since {reasons}; see the warning{'s' if len(doubts) > 1 else ''}."
    return tuple(filter(None, [lead, *details, *cautions]))


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What each term of a selection adds by itself, as a log Bayes factor; NaN if it is forced or cannot be told.

    That is its Bayes factor over matched models. A prior over models may learn how many terms matter, and lend that to
    each; a verdict that rests on this alone does not count.
    """

    credit: pd.Series
    lifted: tuple[str, ...]  # the terms with such a verdict
    within: dict[str, list[str]]  # the favoured interactions that hold each term
    unsettled: tuple[str, ...]  # parts of those, on which the matched models and the whole model disagree
    lift: float  # the most that the prior over models lends or takes

    @classmethod
    def of(cls, matched: pd.Series, lift: np.ndarray, needs: np.ndarray, account: Account) -> "Verdicts":
        """Judge the terms. ``needs[i, j]`` says that term i holds term j."""
        credit = own_credit(matched, lift)
        favoured = (credit >= POSITIVE).to_numpy()
        within = {term: list(matched.index[favoured & needs[:, j]]) for j, term in enumerate(matched.index)}
        within = {term: above for term, above in within.items() if above}
        # The matched models lack the interaction, which can lend its parts an effect or drown a real one.
        decided = [term for term in within if abs(credit[term]) >= POSITIVE]
        unsettled = [t for t in decided if (credit[t] > 0) != (t in account.clear) or t in account.by_weighting]
        lifted = matched.index[matched.notna() & (credit != matched)]
        return cls(credit, tuple(lifted), within, tuple(unsettled), float(np.abs(lift).max()))

    @property
    def shown(self) -> pd.Series:
        """The credit of the terms whose verdict follows from it."""
        return self.credit.drop([*self.unsettled, *self.lifted]).dropna()

    @cached_property
    def _ranked(self) -> pd.Series:
        return self.credit.drop(list(self.unsettled)).dropna().sort_values(ascending=False, kind="stable")

    @property
    def favoured(self) -> pd.Series:
        """The credit of the terms that the data favour, the clearest first."""
        return self._ranked[self._ranked >= POSITIVE]

    @property
    def against(self) -> list[str]:
        """The terms that the data count against, the clearest first."""
        return list(self._ranked.index[self._ranked <= -POSITIVE])[::-1]

    @property
    def undecided(self) -> list[str]:
        """The terms that they leave open."""
        return [*self._ranked.index[self._ranked.abs() < POSITIVE], *self.unsettled]

    def word(self, term: str) -> str:
        """Return a term's verdict for a table."""
        if term in self.lifted:
            return "slight in itself"
        return "open" if term in self.unsettled or np.isnan(self.credit[term]) else strength.verdict(self.credit[term])


def own_credit(matched: pd.Series, lift: np.ndarray) -> pd.Series:
    """Return the log Bayes factors; but zero for one that would give no verdict without a prior's `lift`."""
    owed = (matched.abs() >= POSITIVE) & (np.sign(matched) * (matched - lift) < POSITIVE)
    return matched.mask(owed, 0.0)


def of_terms(
    verdicts: Verdicts, account: Account, inclusion: pd.DataFrame, models: pd.DataFrame
) -> tuple[str, list[str]]:
    """Return the lead and the details of a selection's finding."""
    favoured = verdicts.favoured
    grades = favoured.groupby(favoured.map(strength.strength), sort=False)
    names = [f"{text.joined(list(own.index), _NAMED_IN_THE_LEAD)} ({grade} evidence)" for grade, own in grades]
    lead = f"The data favour {'; '.join(names)}, {strength.SCALE}."
    together = _together(verdicts, models)
    if not names:
        beyond = " beyond those forced in" if (inclusion["prior"] > 1 - 1e-9).any() else ""
        lead = f"The data favour no {'single ' if together else ''}term{beyond}."
    heads = {
        term: f"{term} (Bayes factor {strength.factor(value, inclusion.loc[term, 'log_bf_error'])})"
        for term, value in favoured.iloc[:_EFFECTS_STATED].items()
    }
    details = effects(heads, account)
    if details and sum(":" not in term and p >= 0.5 for term, p in inclusion["probability"].items()) > 1:
        details[-1] += " Each effect is adjusted for the other terms."
    if rare := [term for term in favoured.index if inclusion.loc[term, "probability"] < 0.5]:
        details.append(
            f"Yet the probability of {text.joined(rare, 4)} is under a half: the prior over models is against it, or "
            "it comes only with terms that add nothing."
        )
    if lifted := [term for term in verdicts.lifted if inclusion.loc[term, "log_bf"] > 0]:
        details.append(
            f"The support for {text.joined(lifted, 4)} is slight in itself; the prior "
            "over models lifts it, since most terms matter."
        )
    return lead, [*details, together, _others(verdicts)]


def effects(heads: dict[str, str], account: Account) -> list[str]:
    """State the effect of each term after its head. The terms of one curve share a sentence."""
    owners: dict[tuple[str, str], list[str]] = {}
    for term, head in heads.items():
        sentence = account.sentences.get(term, "")
        owners.setdefault((sentence, "" if sentence.startswith(ALONG_A_CURVE) else term), []).append(head)
    return [f"{text.joined(own)}: {sentence}." for (sentence, _), own in owners.items()]


def _together(verdicts: Verdicts, models: pd.DataFrame) -> str:
    """Say so if terms that can stand in for each other matter as a set, though none is needed by itself."""
    best, open_terms = models.iloc[0], set(verdicts.undecided) - set(verdicts.within)
    if not open_terms.intersection(best["terms"]) or len(open_terms) < 2:
        return ""
    close = models[models["log_bf"] > -STRONG]  # this is short, and mostly settles the matter
    if any(map(open_terms.isdisjoint, close["terms"])):
        return ""
    without = models[list(map(open_terms.isdisjoint, models["terms"]))]
    gap = -float(without["log_bf"].max()) if len(without) else 0.0
    if gap < STRONG:
        return ""
    names = text.joined([term for term in verdicts.undecided if term in open_terms], _NAMED)
    return (
        f"At least one of {names} matters, but the data do not say which: the best model, "
        f"{model_name(best['terms'])}, beats every weighed model without them by a Bayes factor of "
        f"{strength.factor(gap, 1)} or more."
    )


def _others(verdicts: Verdicts) -> str:
    parts = [term for term in verdicts.against if term in verdicts.within]
    against, sentences = [term for term in verdicts.against if term not in parts], []
    if parts:
        above = list(dict.fromkeys(term for part in parts for term in verdicts.within[part]))
        overall = f"an overall effect of {text.joined(parts, _NAMED)}"
        sentences.append(f"The data count against {overall}, apart from {text.joined(above, 3)}.")
    if against:
        sentences.append(f"{'They' if parts else 'The data'} count against {text.joined(against, _NAMED)}.")
    if verdicts.undecided:
        sentences.append(f"{'They' if sentences else 'The data'} leave {text.joined(verdicts.undecided, _NAMED)} open.")
    return " ".join(sentences)


def of_added_terms(model: str, added: Sequence[str], account: Account, *, favoured: bool) -> list[str]:
    """State the effects of the terms that one regression has and its rival lacks."""
    shown = list(added) if len(added) == 1 else [term for term in added if term in account.clear]
    where = f"in the model {model}" if favoured else f"if the model {model} were right"
    found = effects({term: f"{term} ({where})" for term in shown[:_EFFECTS_STATED]}, account)
    if len(added) > 1:
        unclear = [term for term in added if term not in shown]
        rest = f"; by itself, the effect of {text.joined(unclear, _NAMED)} is not clear" if unclear else ""
        found.append(f"The Bayes factor weighs {text.joined(added, _NAMED)} together{rest}.")
    return found
