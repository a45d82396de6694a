"""Public data with no tuning: the rounds taken, and the distance from the pooled fit."""

import warnings
from pathlib import Path

import abnet
from benchmarks.measure import report
from tests.support.cases import ABSENT, CASES, case_arguments, hard_banks, worst_error


def run(folder: Path, repeats: int) -> None:
    if not CASES:
        report(f"skipped: {ABSENT}")
        return
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name in CASES:
            paths, options = case_arguments(name)
            _compare(name, name, abnet.fit(paths, **options))
            _compare(f"{name} by newton", name, abnet.fit(paths, **options, algorithm="newton"))
        for how, arguments in hard_banks().items():
            _compare(f"bank {how}", "bank", abnet.fit(**arguments, target="y"))
        paths, options = case_arguments("bank")
        for uptime in (0.9, 0.6, 0.3):
            _compare(f"bank at uptime {uptime}", "bank", abnet.fit(paths, **options, link_uptime=uptime))
        for name in ("bank", "a9a"):
            paths, options = case_arguments(name)
            penalties = {"lasso": (10, 0), "elastic net": (10, 10), "ridge": (0, 10)}
            rounds = {k: abnet.fit(paths, **options | {"l1": l1, "l2": l2}).rounds for k, (l1, l2) in penalties.items()}
            report(f"{name} with penalties of 10, in rounds: {rounds}")


def _compare(label: str, case: str, result: abnet.Result) -> None:
    errors = [
        f"{field} {worst_error(getattr(result, field), expected):.0e}"
        for field in ("coefficients", "standard_errors")
        if (expected := CASES[case].get(field))
    ]
    report(f"{label}: {result.status} in {result.rounds} rounds; worst relative error of {', '.join(errors)}")
