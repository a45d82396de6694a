"""Reading a site's table for one run."""

from abnet.base.text import key
from abnet.core.rules.gate import Gate
from abnet.stats.data.source import Source
from abnet.stats.data.table import Request, Table
from abnet.stats.design.copies import COPY_COLUMNS, look_for_stacked_copies
from abnet.stats.design.oddities import find_oddities, find_unsplit_codes
from abnet.stats.formula.tree import SITE
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.settings.analysis import AnalysisSettings, FileOptions


def read_for_run(source: Source, settings: AnalysisSettings, gate: Gate, own: FileOptions | None = None) -> Table:
    """Read the columns that a run needs. `own` is what the site says of its file, and comes before the run's word."""
    site_options = own.model_dump(include=set(FileOptions.model_fields), exclude_none=True) if own else {}
    run_options = settings.model_dump(include=set(FileOptions.model_fields), exclude_none=True)
    for option in run_options:
        if option not in site_options:
            gate.check_file_option(option)
    if source.is_block:
        return source.read(Request())
    used_columns = settings.used_columns()
    named = frozenset(map(key, used_columns.named)) - {SITE}
    request = Request(
        wanted=None if used_columns.formula.has_dot else named | used_columns.optional | COPY_COLUMNS,
        is_used=lambda name: key(name) not in used_columns.taken_away and not gate.rule_against(name),
        expected=named,
        may_pick_header=gate.may_pick_header,
        categorical=used_columns.factors,
        **run_options | site_options,
    )
    table = source.read(request)
    if table.sparse is None:
        look_for_stacked_copies(table, used_columns, gate)
        _look_for_oddities(table, used_columns.knowing(table.homonyms), gate, request.missing or [])
    return table


def _look_for_oddities(table: Table, used_columns: UsedColumns, gate: Gate, missing: list[str]) -> None:
    named = set(map(used_columns.key, used_columns.named))
    offered = set(table.columns) - used_columns.optional
    wanted = (offered if used_columns.formula.has_dot else named) - used_columns.taken_away
    used = {name: c for name, c in table.columns.items() if name in wanted and not gate.rule_against(c.name)}
    no_predictors = used_columns.keys_of(used_columns.besides_effects) | used_columns.factors
    predictors = [(column, name in named) for name, column in used.items() if name not in no_predictors]
    find_oddities(table, list(used.values()), predictors if used_columns.formula.response else [])
    find_unsplit_codes(table, list(used.values()), missing)
