"""Categories whose combinations do not all occur."""

import numpy as np
import pandas as pd
import pytest

import abnet

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be estimated")
CELLS = [(soil, feed) for soil in "abc" for feed in "xy"]


def plots(means):
    return pd.DataFrame(
        [(*cell, m + e) for e in (-1, 0, 1) for cell, m in means.items()], columns=["soil", "feed", "y"]
    )


@pytest.mark.parametrize("formula", ["y ~ soil * feed", "y ~ soil:feed", "y ~ 0 + soil * feed"])
@pytest.mark.parametrize("empty", CELLS)
def test_a_contrast_is_the_difference_of_two_cells_unless_one_is_empty(empty, formula):
    means = {cell: float(i**2) for i, cell in enumerate(CELLS) if cell != empty}
    model = abnet.fit(plots(means), agents=2, formula=formula, family="linear")
    for soil in "abc":
        rows = {"at": {"soil": soil, "feed": "y"}, "versus": {"feed": "x"}}
        if soil == empty[0]:
            with pytest.raises(abnet.InputError, match="could not estimate"):
                abnet.contrast(model, **rows)
        else:
            found = abnet.contrast(model, **rows)
            assert found.estimate == pytest.approx(means[soil, "y"] - means[soil, "x"])
            assert not found.warnings


def test_a_category_that_merges_another_is_tested_with_a_warning():
    table = plots({("a", "p"): 1, ("a", "q"): 3, ("b", "r"): 4, ("b", "s"): 9})
    small, large, both = (
        abnet.fit(table, agents=2, formula=f"y ~ {right}", family="linear") for right in ("soil", "feed", "soil + feed")
    )
    with pytest.warns(UserWarning, match='only if each "feed" lies within one "soil"'):
        test = abnet.anova(small, large)
    assert (test.df, test.statistic) == (2, pytest.approx((3 * 2 + 3 * 12.5) / 2))
    assert abnet.anova(small, both).statistic == pytest.approx(test.statistic)


def test_a_site_that_never_recorded_a_category_drops_its_rows():
    table = plots({cell: float(i) for i, cell in enumerate(CELLS)})
    with pytest.warns(UserWarning):
        result = abnet.fit([table, table.assign(soil=np.nan)], formula="y ~ soil", family="linear")
    assert [agent.rows for agent in result.agents] == [18, 0]
    assert list(result.coefficients.values()) == pytest.approx([0.5, 2, 4])
