"""Reading a site's table for one run."""

from abnet.base.errors import DataError
from abnet.base.text import key
from abnet.data.source import Source
from abnet.data.table import Request, Table
from abnet.models import find_model
from abnet.study.oddities import find_oddities
from abnet.study.policy import Policy
from abnet.study.settings import FileOptions, Settings


def read_for_run(source: Source, settings: Settings, policy: Policy, own: FileOptions | None = None) -> Table:
    """`own` is what the site says of its file, which comes before what the run says."""
    said = own.model_dump(include=set(FileOptions.model_fields), exclude_none=True) if own else {}
    for option, verb in (("columns", "rename them"), ("sheet", "choose another sheet")):
        if getattr(settings, option) and policy.restricts_columns and option not in said:
            raise DataError(f"Its rules name columns, so a run cannot {verb}. Set `{option}` at the site instead.")
    if source.is_block:
        return source.read(Request())
    target = frozenset([key(settings.target)] if settings.target else [])
    named = target | frozenset(map(key, settings.features or ()))
    categorical = frozenset(map(key, settings.categorical))
    has_labels = settings.exact_levels and find_model(settings.family).target != "number"
    table = source.read(
        Request(
            wanted=None if settings.features is None and target else named,
            expected=named,
            # A run that could pick the header by a word in it could pick a row of data, and have it sent back as names.
            may_pick_header=policy.share_values_in_errors and not policy.restricts_columns,
            categorical=categorical | target if has_labels else categorical,
            **settings.model_dump(include=set(FileOptions.model_fields)) | said,
        )
    )
    table.columns = {name: c for name, c in table.columns.items() if table.sparse or not policy.rule_against(c.name)}
    predictors = [column for name, column in table.columns.items() if name not in target | categorical]
    if table.sparse is None:
        find_oddities(table, predictors, settings.features is not None)
    return table
