"""Opening text files, whatever their encoding, compression and line ends."""

import codecs
import csv
import io
import json
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from abnet.base import limits
from abnet.base.errors import DataError, printable, quoted
from abnet.base.unpacking import open_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
CHUNK_CHARS = 2**18


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[IO[str]]:
    """Open a file as text. Bytes that are not UTF-8 pass through as surrogates, which `clean` reads as Windows-1252."""
    try:
        with open_bytes(path) as raw:
            encoding = encoding or _encoding(raw.read(4096), path)
            raw.seek(0)
            try:
                text = io.TextIOWrapper(raw, encoding, "surrogateescape")
            except LookupError:
                raise DataError(f"There is no encoding {quoted(encoding)}. Try one such as cp1250.") from None
            with text:
                yield text
    except UnicodeError:
        raise DataError(f"{path.name} is not whole {encoding} text. Check its encoding.") from None


def _encoding(head: bytes, path: Path) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    if even or odd:
        formats = "CSV, TSV, LIBSVM, Parquet, workbooks, and the data files of SPSS, Stata and SAS"
        raise DataError(f"{path.name} is not text. abnet reads {formats}.")
    return "utf-8-sig"


def line_chunks(file: IO[str], label: str, chars: int | None = None) -> Iterator[list[str]]:
    """Yield whole lines without their ends, a chunk at a time."""
    return map(split_lines, text_chunks(file, label, chars or CHUNK_CHARS))


def read_lines(path: Path) -> list[str]:
    with open_text(path) as file:
        return [_decoded(line) for chunk in line_chunks(file, path.name) for line in chunk]


def guessed_code_page(text: str) -> bool:
    return bool(_UNDECODED.search(text))


def _decoded(text: str) -> str:
    return text.encode("utf-8", "surrogateescape").decode("cp1252", "replace") if guessed_code_page(text) else text


def clean(text: str) -> str:
    """Return a name or label without the differences that nobody means: spacing, and how accents are composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _decoded(text)).translate(_INVISIBLE)
    return " ".join(text.split())


@lru_cache(maxsize=2**15)
def key(text: str) -> str:
    """Return the form in which names and labels are compared, which ignores spacing and case."""
    return clean(text).casefold()


Homonyms = frozenset[str]
"""The keys that stand for more than one column of a file, as that of t and T does."""


def homonyms_among(names: Iterable[str]) -> Homonyms:
    counts = Counter(map(key, set(map(clean, names))))
    return frozenset(name for name, count in counts.items() if count > 1)


def column_key(name: str, homonyms: Homonyms) -> str:
    """Return the form in which a column's name is compared. Case matters only where it tells two columns apart."""
    return clean(name) if key(name) in homonyms else key(name)


def text_chunks(file: IO[str], label: str, chars: int) -> Iterator[str]:
    """Yield about so many characters at a time, up to the end of a line."""
    while text := file.read(chars):
        rest = file.readline(limits.LINE_CHARS)
        if len(rest) == limits.LINE_CHARS:
            raise DataError(f"{label} has a line longer than the limit of {limits.LINE_CHARS:,} characters.")
        yield text + rest


def split_lines(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n")


def split_at_commas(text: str) -> list[str]:
    """Split a list of words at commas. A word with a comma in it goes in double quotes."""
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True), []) if word.strip()]


def as_csv_text(cell: str) -> str:
    """Return the cell as printable text, with a quote in front if a spreadsheet would run it as a formula."""
    is_number = re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell)
    if cell.startswith(("=", "+", "-", "@")) and not is_number:
        return "'" + printable(cell)
    return printable(cell)


def read_start(path: Path) -> Any:
    """Return what `--start` needs of a saved result, or the values in a file of JSON or of plain numbers."""
    text = "\n".join(read_lines(path))
    try:
        content = json.loads(text) if text.lstrip()[:1] in "[{" else list(map(float, text.replace(",", " ").split()))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is neither a result nor a list of numbers: {error}.") from None
    if isinstance(content, dict) and "format" in content:
        return {name: content.get(name) for name in ("format", "coefficients", "ancillary", "id", "finished_by")}
    return content


def read_starts(path: Path) -> Any:
    """Return the vectors in a file of JSON, or in one of plain numbers with a line for each."""
    lines = [line for line in read_lines(path) if line.strip(" \t,;") and not line.startswith("#")]
    try:
        if lines and lines[0].lstrip().startswith("["):
            return json.loads("\n".join(lines))
        return [_numbers_in(line) for line in lines]
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} must have a line of numbers for each agent, and no header: {error}.") from None


def _numbers_in(line: str) -> list[float]:
    """Return a line's numbers. Where semicolons or tabs part them, a comma is a decimal mark."""
    has_decimal_commas = re.search("[;\t]", line) is not None
    words = re.split(r'[\s;"]+' if has_decimal_commas else r'[\s,"]+', line)
    return [float(word.replace(",", ".")) for word in words if word]


def read_parameters(path: Path) -> Any:
    """Return the values by name in a file of JSON or, by its suffix, of TOML."""
    text = "\n".join(read_lines(path))
    try:
        return tomllib.loads(text) if path.suffix.lower() == ".toml" else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DataError(f'{path} must hold values by name, such as {{"demand": [5, 7]}}: {error}.') from None


SETTINGS_IN_FILES = {"start": read_start, "starts": read_starts, "parameters": read_parameters}
"""The settings of a run that a user may give as a path, each with its reader."""
