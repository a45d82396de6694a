"""Cutting one file into blocks that stand for sites, as `--agents` does."""

from itertools import accumulate, pairwise

import numpy as np

from abnet.base.arrays import Indices
from abnet.base.errors import InputError, listed, quoted
from abnet.core.rules.approvals import RunRequest
from abnet.core.rules.gate import Gate
from abnet.core.rules.policy import Policy
from abnet.stats.data.source import Source
from abnet.stats.data.table import Column, Table
from abnet.stats.design.copies import rows_of_copies
from abnet.stats.design.reading import read_for_run
from abnet.stats.formula.tree import variables_of
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.settings.analysis import AnalysisSettings

_SORTED = 0.3
"""A column counts as sorted if the blocks explain this part of the variance of its ranks."""
_BEYOND_CHANCE = 12
"""By chance, that part times the rows is about the number of blocks. It must be this much more than twice that."""
_SAMPLE_ROWS = 5000


def read_blocks(source: Source, settings: AnalysisSettings, parts: int) -> list[Table]:
    """Cut one file into consecutive blocks. A cluster is never split, and nor are the imputed copies of a person."""
    no_rules = Gate(Policy.checked({}), RunRequest(None, None, parts))
    table = read_for_run(source, settings, no_rules)
    numbering = settings.used_columns().imputation
    if numbering is None or not table.has(numbering.name):
        return [table.part(rows) for rows in _blocks(table, settings, parts)]
    copies = rows_of_copies(table, table.column(numbering.name))
    return [table.part(copies[:, people].ravel()) for people in _blocks(table.part(copies[0]), settings, parts)]


def _blocks(table: Table, settings: AnalysisSettings, parts: int) -> list[slice | Indices]:
    """Return the rows of each block. Without clusters, their sizes differ by at most one row."""
    if table.rows < parts:
        raise InputError(f"{table.label} has {table.rows} rows, too few to cut into {parts} agents.")
    size, larger = divmod(table.rows, parts)
    bounds = list(accumulate([size + 1] * larger + [size] * (parts - larger), initial=0))
    used_columns = settings.used_columns().knowing(table.homonyms)
    if used_columns.has_site_baselines:
        _warn_if_sorted(table, used_columns, bounds)
    groups = [table.column(group.name) for group in used_columns.groups if table.has(group.name)]
    if not groups or table.sparse is not None:
        return [slice(*ends) for ends in pairwise(bounds)]
    first_row = first_rows(groups, settings.exact_levels)
    return [np.flatnonzero((start <= first_row) & (first_row < end)) for start, end in pairwise(bounds)]


def first_rows(columns: list[Column], exact: bool) -> Indices:
    """Return, for each row, the first row that a chain of groups links it to. A row without a group stands alone."""
    first_row = np.arange(len(columns[0].numbers))
    groupings = [(column.is_present, column.levels(column.is_present, exact)[1]) for column in columns]
    while True:
        before = first_row.copy()
        for present, positions in groupings:
            first_of_group = np.full(len(first_row), len(first_row))
            np.minimum.at(first_of_group, positions, first_row[present])
            first_row[present] = first_of_group[positions]
        if np.array_equal(before, first_row):
            return first_row


def _warn_if_sorted(table: Table, used_columns: UsedColumns, bounds: list[int]) -> None:
    """Warn if the blocks differ in a column of the model, since strata then hide the comparisons that matter."""
    variables = [
        *used_columns.formula.response,
        *variables_of(used_columns.formula.effects(used_columns.dot(table.names))),
    ]
    names = dict.fromkeys(name for variable in variables for name in variable.columns if table.has(name))
    rows = np.arange(0, table.rows, table.rows // _SAMPLE_ROWS + 1)
    blocks = np.searchsorted(bounds, rows, "right") - 1
    ordered = [quoted(name) for name in names if _follows_blocks(table.column(name).part(rows), blocks)]
    if ordered:
        table.warn(
            f"{table.label} is sorted by {listed(ordered, 4)}, and --agents makes each block of it a stratum with its "
            "own baseline, which changes the estimates. Leave out --agents, or shuffle the rows."
        )


def _follows_blocks(column: Column, blocks: Indices) -> bool:
    positions = column.levels(column.is_present)[1]
    blocks = blocks[column.is_present]
    counts = np.bincount(positions)
    if len(counts) < 2 or blocks[0] == blocks[-1]:
        return False
    ranks = (np.cumsum(counts) - counts / 2)[positions] - len(positions) / 2
    sizes = np.bincount(blocks)
    explained = (np.bincount(blocks, ranks) ** 2 / np.maximum(sizes, 1)).sum() / (ranks @ ranks)
    is_clear = explained > _SORTED and explained * len(ranks) > 2 * len(sizes) + _BEYOND_CHANCE
    steps = np.diff(positions)
    return bool(is_clear or (steps >= 0).all() or (steps <= 0).all())
