"""The pooled mean and standard deviation of each numeric column of a model, which a contrast takes as typical."""

import numpy as np

from abnet.base.errors import RuleError
from abnet.base.fixed import Fixed
from abnet.core.site import Question
from abnet.core.solver.queries import Exchange, ask_exactly
from abnet.stats.design.design import Design
from abnet.stats.design.encode import term_values
from abnet.stats.disclosure.effective_rows import rows_behind_effect
from abnet.stats.formula.expression import of_column
from abnet.stats.models.summaries import summaries_of, sums_of
from abnet.stats.results.fields import ColumnSummary
from abnet.stats.site.model_rows import ModelRows


class ColumnSums(Question):
    """The count, sum and sum of squares of each numeric column. A site adds nothing for one that its rules protect."""

    grows_with_model = True
    design: Design

    def answer(self, opened: ModelRows) -> Fixed:
        inspection = opened.inspection
        inspection.check_design(self.design)
        sums = []
        for name in self.design.numeric_columns():
            values = term_values(inspection.table, of_column(name))[inspection.complete]
            try:  # The rules have judged only what the formula makes of it, such as its log.
                opened.context.gate.check_cells((name, rows_behind_effect([], [v])) for v in [values] if len(v))
            except RuleError:
                values = values[:0]
            sums.append(sums_of(values))
        return np.hstack(sums)


def summarise_columns(design: Design, rows: int) -> Exchange[dict[str, ColumnSummary] | None]:
    names = design.numeric_columns()
    if not names:
        return None
    summaries = summaries_of((yield from ask_exactly(ColumnSums(design=design))))
    whole = {name: own for name, own in zip(names, summaries, strict=True) if own.rows == rows}
    return {name: ColumnSummary(mean=own.mean, sd=own.sd or 0.0) for name, own in whole.items()}
