"""The parts of a report that show the data, and a regression's effects."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from evidence.reporting import figures, profile_figures, report, text
from evidence.reporting.account import Account, Profile, Sample
from evidence.reporting.report import Image, Section
from evidence.reporting.view import Table, summary_table

_MOST_PROFILES, _MOST_PLOTTED = 6, 60


def data_section(sample: Sample) -> list[Section]:
    """Show the data as observed, unless the result comes from a file that lacks them."""
    if not sample.tables:
        return []
    return [Section("Data", (), sample.tables, [_picture(picture) for picture in sample.pictures])]


def effects_sections(
    account: Account,
    heading: str = "Effects",
    paragraphs: Sequence[str] = (),
    selected: Sequence[str] | None = None,
    drawn: Sequence[str] | None = None,
) -> list[Section]:
    """Show the effects, and then the other parameters. A selection names the terms that get rows, and profiles."""
    shown = rows_of(account, account.sentences if selected is None else selected)
    tables, images = [_effects_table(account, shown, selected is not None)] if shown.any() else [], []
    if 1 < shown.sum() <= _MOST_PLOTTED:
        caption = "The effects of the table" + ("" if selected is None else ", if included")
        if np.any(account.spreads[shown] != 1):
            caption += "; for one standard deviation of a number, so that they share a scale"
        images.append(
            report.image(f"{caption}.", figures.effects, account, shown, rows=int(shown.sum()), captioned=True)
        )
    profiles: dict[tuple[str, str], Profile] = {}
    for term in account.profiles if drawn is None else drawn:
        if (profile := account.profiles.get(term)) is not None:
            profiles.setdefault((profile.x_name, profile.by), profile)
    images += map(_picture, list(profiles.values())[:_MOST_PROFILES])
    others = [account.others] if account.others else []
    if (intercepts := np.array(account.terms) == "").any():
        scale = ", on the log scale" if account.ratio else ""
        others.insert(
            0, summary_table(f"At the reference levels and the numbers' means{scale}:", account.effects[intercepts])
        )
    found = [Section(heading, paragraphs, tables, images), Section("Other parameters", (), others)]
    return [section for section in found if section.paragraphs or section.tables or section.images]


def rows_of(account: Account, terms: Collection[str]) -> np.ndarray:
    """Mark the effects of these terms."""
    return np.isin(np.array(account.terms, object), list(terms))


def effects_view(account: Account, frame: pd.DataFrame, given: str = "") -> Table:
    """Lay out rows of the effects on the scale of the linear predictor, for the terminal and the exports."""
    scale = f", as log {account.ratio} ratios" if account.ratio else ""
    return summary_table(f"Effects in the data's units{scale}{given}. {account.reading}".strip(), frame)


def _effects_table(account: Account, shown: np.ndarray, averaged: bool) -> Table:
    def cell(values: np.ndarray) -> str:
        middle, lower, upper = text.effect(tuple(values), bool(account.ratio))
        return "" if np.isnan(values[0]) else f"{middle} ({lower} to {upper})"

    given, rows = account.effects[["mean", "lower", "upper"]].to_numpy(), []
    for row in np.flatnonzero(shown):
        name, step = account.effects.index[row], account.steps[row]
        rows.append([f"{name}, per {step:,g}" if step != 1 else name, cell(given[row] * step)])
        if averaged:
            rows[-1].append(cell(account.averaged[row] * step))
    what = f"{account.ratio.capitalize()} ratios" if account.ratio else "Effects"
    caption, header = (
        f"{what} in the data's units, with 95% intervals",
        ["effect", f"{account.ratio} ratio" if account.ratio else "estimate"],
    )
    if averaged:
        caption += ": given that the term is in the model, and averaged over all models"
        header = ["effect", "if included", "averaged"]
    return Table(f"{caption}. {account.reading}".strip(), header, rows, None)


def _picture(profile: Profile) -> Image:
    return report.image(profile.caption, profile_figures.profile, profile, rows=11, captioned=True)
