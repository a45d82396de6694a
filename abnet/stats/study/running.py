"""Running a study's analyses one after another, and keeping what each gives."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

from abnet.base.errors import AbnetError, InputError
from abnet.base.files import write_atomically
from abnet.stats.results.result import Result
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.stats.study.page import report_page
from abnet.stats.study.study_file import Study


def carry_out(
    study: Study, run: Callable[[str, AnalysisSettings], Result], out: Path | None, where: str
) -> dict[str, Result]:
    """Return each analysis's result. One that fails is a result too, and whatever has ended is saved in any case.

    `where` says in the report which files or network it ran on.
    """
    if out:
        _make_folder(out)
    results = {}
    try:
        for name, settings in study.analyses.items():
            try:
                results[name] = run(name, settings)
            except AbnetError as error:
                results[name] = Result(id="", status="failed", cause=error.cause, message=str(error), settings=settings)
            if out:
                text = results[name].model_dump_json(indent=2, ensure_ascii=True) + "\n"
                write_atomically(out / f"{name}.json", text.encode())
    finally:
        if out and results:
            write_atomically(out / "index.html", report_page(study, results, where).encode(errors="replace"))
    return results


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out} for the report: {error.strerror}.") from None
    if not os.access(out, os.W_OK):
        raise InputError(f"Cannot write the report in {out}. Make the folder writable for this user.")


def delivered(results: dict[str, Result]) -> dict[str, Result]:
    """Return the results as the library hands them over, with a warning for each that did not succeed."""
    for name, result in results.items():
        for text in (
            *result.warnings,
            *([] if result.succeeded else [f"It ended as {result.status}. {result.message}"]),
        ):
            warnings.warn(f"{name}: {text}", stacklevel=3)
    return results
