"""Numbers as people write them, and the spellings of missing."""

import math
import re
import string
from decimal import Context, Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array
from abnet.base.text import clean, key

_SHEET_ERRORS = ("n/a", "div/0!", "value!", "ref!", "name?", "num!", "null!", "spill!", "calc!", "nv", "wert!")
MISSING = frozenset(
    {"", "na", "n/a", "nan", "null", "?", "<na>", "n.a.", "\\n"}
    | {f"#{error}" for error in _SHEET_ERRORS}
    | {f".{letter}" for letter in ("", "_", *string.ascii_lowercase)}  # SAS and Stata
)
TRUTH = {"false": 0.0, "true": 1.0}
_SPACERS = " '\u2019"
EXACT_WHOLES = 2**53
"""From here on, a float cannot tell neighbouring whole numbers apart."""
_FLOAT_DIGITS = 17
"""No program needs more digits than this to write a float without an exponent."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_NOTATIONS = {
    decimal: (_pattern(decimal, group), str.maketrans(decimal, ".", group + _SPACERS))
    for decimal, group in ((".", ","), (",", "."))
}


def read_number(text: str, decimal: str) -> float | None:
    """Return the value of cleaned text, given its decimal mark, or None if it is not a number."""
    text = text.replace("\u2212", "-")
    pattern, plain = _NOTATIONS[decimal]
    if pattern.fullmatch(text):
        return float(text.translate(plain))
    return float(text) if text.casefold().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-" else None


def is_number(text: str) -> bool:
    return read_number(text, ".") is not None or read_number(text, ",") is not None


def number_label(value: float) -> str:
    """Return the one spelling of a number that is used as a label, so that 2 and 2.0 are the same level."""
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def label_key(text: str) -> str:
    """Return the form in which labels are compared: Yes and yes are one label, and so are 1, +1 and 1.0."""
    number = read_number(clean(text), ".")
    return key(text) if number is None else long_code(clean(text)) or number_label(number)


def widened(values: NDArray[Any]) -> Array:
    """Return numbers as float64. A narrower float becomes the decimal that it prints as, so that 99.9 stays 99.9."""
    wide = np.array(values, dtype=np.float64)
    if values.dtype.kind != "f" or values.itemsize >= 8:
        return wide
    is_ordinary = (abs(wide) > 1e-13) & (abs(wide) < 1e7) & (values.itemsize == 4)
    unusual = np.flatnonzero(~is_ordinary & np.isfinite(wide) & (wide != 0))
    wide[unusual] = values[unusual].astype(str).astype(np.float64)
    # Printing is slow. An ordinary value is rounded to 6, 7, 8 and 9 digits, until that is the same float32.
    rows = np.flatnonzero(is_ordinary)
    scale = 10.0 ** np.maximum(5 - np.floor(np.log10(abs(wide[rows]))), 0)
    for _ in range(4):
        rounded = np.rint(wide[rows] * scale) / scale
        is_same = rounded.astype(np.float32) == values[rows]
        wide[rows[is_same]] = rounded[is_same]
        rows = rows[~is_same]
        scale = 10 * scale[~is_same]
    return wide


def long_code(text: str) -> str | None:
    """Return the one spelling of a number that a float cannot hold, such as an id of 18 digits, or else None."""
    if len(text) <= 15 and "e" not in text.lower():
        return None
    number = read_number(text, ".")
    if number is None or "inf" in text.lower():
        return None
    digits, _, exponent = text.replace("\u2212", "-").translate(_NOTATIONS["."][1]).lower().partition("e")
    if exponent:
        is_lost = math.isinf(number) or (number == 0 and bool(digits.strip("+-0.")))
        return text.lower() if is_lost else None
    exact = Decimal(digits).normalize(Context(prec=len(digits)))
    is_long = abs(exact) >= EXACT_WHOLES or len(exact.as_tuple().digits) > _FLOAT_DIGITS
    return format(exact, "f") if is_long else None
