"""What the models with a random intercept share. Groups lie within sites, so each site sums its own."""

import numpy as np

from abnet.base.errors import quoted
from abnet.stats.models.runs import Runs
from abnet.stats.models.sample import Sample

NO_SANDWICH = "a random intercept already allows for its groups"
_FEW = 6
"""With fewer groups, their standard deviation is hardly known."""


def sorted_by_group(sample: Sample) -> tuple[Sample, Runs]:
    """Return the rows with each group's together, and where each group starts."""
    assert sample.groups is not None
    if (np.diff(sample.groups) < 0).any():
        sample = sample.reordered(np.argsort(sample.groups, kind="stable"))
    assert sample.groups is not None
    return sample, Runs(np.diff(sample.groups, prepend=-1) != 0)


def count_groups(sample: Sample) -> float:
    assert sample.groups is not None
    return float(sample.groups.max(initial=-1) + 1)


def objection_to_groups(column: str, groups: float, needs_repeats: bool) -> str | None:
    if groups < 2:
        return f"{quoted(column)} has one group, but a random intercept needs several."
    if needs_repeats:
        return f"Each group of {quoted(column)} has one row, so the groups' spread cannot be told from the rows' own."
    return None


def doubts_about_groups(column: str, groups: float) -> list[str]:
    if groups >= _FEW:
        return []
    return [
        f"There are only {groups:.0f} groups of {quoted(column)}, so their standard deviation is poorly known and "
        f"tends "
        "to be too small. Consider the column as an ordinary term."
    ]


def no_variance(column: str) -> str:
    return (
        f"The variance of the random intercept for {quoted(column)} is zero: the groups differ no more than by chance. "
        "The fit is that of the model without it, which lme4 calls singular."
    )
