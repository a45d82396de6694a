"""The result of a run: one object for the commands, the REST routes and the library."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from abnet.base.errors import InputError
from abnet.base.records import as_frame, explain
from abnet.base.text import read_lines
from abnet.core.result import FORMAT
from abnet.stats import find_analysis
from abnet.stats.results.display import Part, as_html, as_text, rows_table
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.summary import coefficient_table


class Result(ResultFields):
    """A run as it stands. A field that does not apply, or is not known yet, is null."""

    def __str__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        body = as_html([*self._parts(), *(f"Warning: {warning}" for warning in self.warnings)])
        # The classes keep a notebook from reading dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'

    def _parts(self) -> list[Part]:
        analysis = find_analysis(self.settings.analysis)
        is_of_ties = any((self.prices, self.shared))
        summary = [self.ties_in_words] if is_of_ties else analysis.summary(self, self.settings)
        return [*summary, rows_table(self), self.restrictions_used, self.message]

    def to_frame(self) -> Any:
        """Return `table` as a pandas frame, or for a fit its coefficient table on the linear scale."""
        if self.table is not None:
            return as_frame(self.table)
        return as_frame(coefficient_table(self), dtype=float).rename_axis("term")


def read_result(path: Path) -> Result:
    """Read a result that `--out` saved, in this format or an earlier one."""
    try:
        fields = json.loads("\n".join(read_lines(path)))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}. Save a result with abnet fit --out.") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("format"), int | float):
        raise InputError(f"{path} is not a result of abnet. Save one with abnet fit --out.")
    if fields["format"] > FORMAT:
        raise InputError(f"{path} has format {fields['format']}, from a newer abnet. Upgrade to read it.")
    try:
        return Result.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{path} is not a whole result. {explain(error.errors())}") from None
