"""The result of a run: one object for the commands, the REST routes and the library."""

import json
from pathlib import Path

from pydantic import ValidationError

from abnet.base.errors import InputError
from abnet.base.records import explain
from abnet.base.text import read_lines
from abnet.results.fields import FORMAT, ResultFields
from abnet.results.summary import summary


class Result(ResultFields):
    """A run as it stands. A field that does not apply, or is not known yet, is null."""

    def __str__(self) -> str:
        return summary(self)


def read_result(path: Path) -> Result:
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
