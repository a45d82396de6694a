"""The pooled mean and standard deviation of each numeric column of a model, which a contrast takes as typical."""

from abnet.base.arrays import Array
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
        opened.inspection.check_design(self.design)
        return sums_of(_unless_protected(opened, name) for name in self.design.numeric_columns())


def _unless_protected(opened: ModelRows, name: str) -> Array:
    """Return a column's values, or none. The rules have judged only what the formula makes of it, such as its log."""
    inspection = opened.inspection
    values = term_values(inspection.table, of_column(name))[inspection.complete]
    try:
        opened.context.gate.check_cells((name, rows_behind_effect([], [v])) for v in [values] if len(v))
    except RuleError:
        return values[:0]
    return values


def summarise_columns(design: Design, rows: int) -> Exchange[dict[str, ColumnSummary] | None]:
    names = design.numeric_columns()
    if not names:
        return None
    summaries = summaries_of((yield from ask_exactly(ColumnSums(design=design))))
    whole = {name: own for name, own in zip(names, summaries, strict=True) if own.rows == rows}
    return {name: ColumnSummary(mean=own.mean, sd=own.sd or 0.0) for name, own in whole.items()}
