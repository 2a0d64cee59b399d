"""The findings themselves, on simulated studies: how often a strong claim is false, and how often a check warns."""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
from common import header, one_thread, row
from problems.studies import study

import evidence as ev

WARNINGS = {
    "unequal variances": "variances are unequal",
    "outliers": "standard deviations from the fit",
    "missing slopes": "Random slopes are missing",
    "prior": "prior fights",
}


def claims(result):
    """Read from the finding's first sentence which terms it favours, and whether strongly."""
    lead = result.finding.split(" on Kass")[0]
    if isinstance(result, ev.TTest):
        grade = re.search(r"favour effect over .* which is (positive|strong|very strong)", lead)
        return {"effect": grade[1] != "positive"} if grade else {}
    groups = re.findall(r"(?:favour|;) ([^;]*?) \((positive|strong|very strong) evidence\)", lead)
    return {term: grade != "positive" for names, grade in groups for term in re.split(", | and ", names)}


def one_study(seed):
    kind, fault, drawn = study(seed)
    result = drawn.analyse()
    said = claims(result)
    strong = {term for term in said if said[term]}
    return {
        "seed": seed,
        "kind": kind,
        "fault": fault,
        "warned": bool(result.warnings),
        "strong": len(strong),
        "false": len(strong - drawn.real),
        "changed": drawn.oracle is not None and claims(drawn.oracle()) != said,
        **{check: any(words in warning for warning in result.warnings) for check, words in WARNINGS.items()},
    }


def report(runs):
    header("studies", "number", "strong claims", "false", "with no warning", "false with no warning")
    for name, own in (("sound", runs[runs.fault == ""]), ("broken", runs[runs.fault != ""]), ("all", runs)):
        quiet = own[~own.warned]
        share = f"{quiet['false'].sum()} ({quiet['false'].sum() / quiet.strong.sum():.1%})"
        row(name, len(own), own.strong.sum(), own["false"].sum(), quiet.strong.sum(), share)
    header(
        "check", "broken studies", "verdict changed", "of those, warned", "sound studies at risk", "of those, warned"
    )
    for check in WARNINGS:
        broken = runs[runs.fault == check]
        changed, sound = broken[broken.changed], runs[(runs.fault == "") & runs.kind.isin(broken.kind)]
        shares = (f"{own[check].sum()} ({own[check].mean():.1%})" for own in (changed, sound))
        row(check, len(broken), len(changed), next(shares), len(sound), next(shares))
    print(f"\nSound studies with any warning: {runs.warned[runs.fault == ''].mean():.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=500)
    parser.add_argument("--first", type=int, default=200_000, help="the first seed; lower ones have served in tuning")
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--csv", help="a file for each study's outcome")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes, initializer=one_thread) as pool:
        runs = pd.DataFrame(pool.map(one_study, range(options.first, options.first + options.studies)))
    if options.csv:
        runs.to_csv(options.csv, index=False)
    report(runs)
