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


def _compare(label: str, case: str, result: abnet.Result) -> None:
    errors = [
        f"{field} {worst_error(getattr(result, field), expected):.0e}"
        for field in ("coefficients", "standard_errors")
        if (expected := CASES[case].get(field))
    ]
    report(f"{label}: {result.status} in {result.rounds} rounds; worst relative error of {', '.join(errors)}")
