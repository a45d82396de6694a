"""Whether one fit is a special case of another.

Names cannot tell, since `age` lies within `ns(age, 3)`. So both designs are made for the same random rows, and every
column of the smaller must be a combination of those of the larger.
"""

from collections.abc import Mapping

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.base.text import key
from abnet.stats.results.chosen_rows import Inputs, Value
from abnet.stats.results.fields import ResultFields

_ROWS = 3000
_ROWS_PER_COLUMN = 5
_WITHIN = 1e-8
"""A column that is nested is left with only rounding, relative to its length."""


def coarser_categories(small: ResultFields, large: ResultFields) -> dict[str, str]:
    """Return the categories that only the smaller fit has, each with one of the larger whose levels it may merge.

    Whether each clinic lies in one region is a fact of the rows, which no result holds.
    """
    assert small.design is not None and large.design is not None
    inner = Inputs(small.design).categories
    outer = Inputs(large.design).categories
    own = [name for name in outer if key(name) not in map(key, inner)]
    finest = max(own, key=lambda name: outer[name].n_columns, default=None)
    lacking = [name for name in inner if key(name) not in map(key, outer)]
    return {name: finest for name in lacking if finest and inner[name].n_columns < outer[finest].n_columns}


def is_nested(small: ResultFields, large: ResultFields, finer: Mapping[str, str]) -> bool:
    """Return whether it is, given that each of some categories only merges the levels of a `finer` one."""
    assert small.design is not None and large.design is not None and large.design.model is not None
    if small.design.group and key(small.design.group) != key(large.design.group or ""):
        return False
    inputs = [Inputs(small.design), Inputs(large.design)]
    count = _ROWS + _ROWS_PER_COLUMN * large.design.n_columns
    values = _random_rows([small, large], inputs, count)
    for coarse, fine in finer.items():
        levels = inputs[0].categories[coarse].levels or [""]
        _, codes = np.unique(values[key(fine)], return_inverse=True)
        values[key(coarse)] = [levels[code % len(levels)] for code in codes]
    try:
        (inner, inner_offsets), (outer, outer_offsets) = (_encoded(own, values, count) for own in inputs)
    except InputError:  # A level of one fit means nothing to the other.
        return False
    constant = np.full(count, float(large.design.model.absorbs_intercept))
    wanted = np.column_stack([inner, inner_offsets - outer_offsets])
    offered = np.column_stack([outer, constant])
    is_defined = np.isfinite(wanted).all(axis=1) & np.isfinite(offered).all(axis=1)
    wanted, offered = (_with_unit_columns(matrix[is_defined]) for matrix in (wanted, offered))
    left = wanted - offered @ np.linalg.lstsq(offered, wanted)[0]
    return bool(is_defined.sum() > offered.shape[1] and np.linalg.norm(left, axis=0).max() < _WITHIN)


def _encoded(inputs: Inputs, values: dict[str, list[Value]], count: int) -> tuple[Array, Array]:
    columns = {name: values[key(name)] for name in inputs.names}
    return inputs.encode(inputs.table(columns, count))


def _with_unit_columns(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _random_rows(fits: list[ResultFields], inputs: list[Inputs], count: int) -> dict[str, list[Value]]:
    """Return values for every column of either fit, by its key. They reach all levels, and both sides of any knot."""
    random = np.random.default_rng(0)
    values: dict[str, list[Value]] = {}
    for own in inputs:
        for name, term in own.categories.items():
            values.setdefault(key(name), random.choice(term.levels or [""], count).tolist())
    summaries = {key(name): summary for fit in fits for name, summary in (fit.column_summaries or {}).items()}
    extents = {key(name): own.extent(name) for own in inputs for name in own.names if own.extent(name)}
    for name in dict.fromkeys(key(name) for own in inputs for name in own.names if key(name) not in values):
        extent = extents.get(name)
        if name in summaries:
            values[name] = random.normal(summaries[name]["mean"], 2 * summaries[name]["sd"], count).tolist()
        elif extent:
            values[name] = random.normal(sum(extent) / 2, extent[1] - extent[0], count).tolist()
        else:  # An earlier result says nothing of its range, so they span many sizes.
            values[name] = random.lognormal(0, 2, count).tolist()
    return values
