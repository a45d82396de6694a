"""The kinds of run, by name. Each is the `ANALYSIS` of the file of that name, which loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abnet.stats.analyses.base import Analysis

ANALYSES = {
    "fit": "Fit the pooled model across sites.",
    "describe": "Count and summarise the pooled rows, as in a paper's Table 1.",
    "survival": "Estimate Kaplan-Meier curves, and compare them by the log-rank test.",
    "validate": "Measure how well a model predicts rows that it has not seen.",
}
"""Each name has the line that the command's help shows."""


def find_analysis(name: str) -> "Analysis[Any]":
    return import_module(f"abnet.stats.analyses.{name}").ANALYSIS
