"""Turning tables into the functions that the core minimises, and its optima into results.

This file names the models and the analyses. Each loads on first use.
"""

from importlib import import_module
from typing import Any

FAMILIES = (
    "logistic",
    "linear",
    "poisson",
    "cox",
    "multinomial",
    "probit",
    "quasipoisson",
    "negbin",
    "ordinal",
    "weibull",
    "lognormal",
    "clogit",
)
"""The first is the default."""


def find_model(family: str, group: str | None = None) -> Any:
    """Return a family's model, with a random intercept for the column `group` if the family can have one."""
    model = import_module(f"abnet.stats.models.{family}").MODEL
    if group is None or model.with_random_intercept is None:
        return model
    return import_module(f"abnet.stats.models.{model.with_random_intercept}").MixedModel(model, group)


ANALYSES = {
    "fit": "Fit the pooled model across sites.",
    "describe": "Count and summarise the pooled rows, as in a paper's Table 1.",
    "survival": "Estimate Kaplan-Meier curves, and compare them by the log-rank test.",
    "validate": "Measure how well a model predicts rows that it has not seen.",
}
"""Each name has the line that the command's help shows."""


def find_analysis(name: str) -> Any:
    """Return an `Analysis`. It plugs in by its name, so the layers below it know no more of its type."""
    return import_module(f"abnet.stats.analyses.{name}").ANALYSIS
