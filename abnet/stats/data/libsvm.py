"""LIBSVM files: a label and `index:value` pairs on each line. The features stay sparse."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Indices
from abnet.base.errors import DataError, quoted
from abnet.base.sparse import SparseMatrix
from abnet.base.text import line_chunks, open_text
from abnet.stats.data import bulk
from abnet.stats.data.builder import TableBuilder
from abnet.stats.data.table import Request, Table

LABEL = "label"
_PAIRS = re.compile(r"(?:\d+:[^\s:]+(?:\s+|$))*+")
_LINE = re.compile(r"\s*(?:[-+.\deE]+\s+)?(?:qid:\d+\s+)?\d+:[^\s,;]+(?:\s|$)")


def is_libsvm(path: Path, request: Request) -> bool:
    """Return whether most of a text file's first lines are a label and `index:value` pairs."""
    with open_text(path, request.encoding) as file:
        head = file.read(65536)
        if ":" not in head:
            return False
    lines = list(filter(None, map(_without_comment, head.split("\n"))))
    with_pairs = sum(bool(_LINE.match(line)) for line in lines)
    label_only = sum(bool(re.fullmatch(r"[-+.\d]+", line)) for line in lines)
    # Times of day under a header look like pairs.
    has_header = bool(lines) and not _LINE.match(lines[0]) and bool(re.search(r"(?:^|\s)\"?[^\W\d]", lines[0]))
    return not has_header and with_pairs > 0 and (with_pairs + label_only) * 2 > len(lines)


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


def _chunks(path: Path, request: Request) -> Iterator[list[tuple[int, str]]]:
    with open_text(path, request.encoding) as file:
        done = 0
        for lines in line_chunks(file, path.name):
            numbered = enumerate(map(_without_comment, lines), done + 1)
            yield [(number, text) for number, text in numbered if text]
            done += len(lines)


def read_libsvm(path: Path, request: Request) -> Table:
    """Read the file as a table whose one column is the label, with the features as its sparse matrix."""
    builder = TableBuilder(path.name, [LABEL], Request(decimal="."))
    in_bulk = bulk.is_large(path)
    counts: list[int] = []
    indices = [np.empty(0, np.intp)]
    values = [np.empty(0)]
    for rows in _chunks(path, request):
        labels = []
        bodies = []
        for _, text in rows:
            label, *rest = ("", text) if ":" in text.split(None, 1)[0] else text.split(None, 1)
            labels.append([label])
            bodies.append(re.sub(r"^qid:\d+\s*", "", "".join(rest)) if "qid" in text else "".join(rest))
        builder.add_rows(labels, [number for number, _ in rows])
        try:
            chunk_counts, chunk_indices, chunk_values = _pairs(bodies, in_bulk)
        except ValueError:
            raise _first_problem(path.name, [number for number, _ in rows], bodies) from None
        counts += chunk_counts
        indices.append(chunk_indices)
        values.append(chunk_values)
    table = builder.finish()
    table.sparse = SparseMatrix(np.array(counts, np.intp), np.concatenate(indices), np.concatenate(values))
    return table


def _pairs(bodies: list[str], in_bulk: bool = False) -> tuple[list[int], Indices, Array]:
    """Return how many pairs each row has, and their indices and values."""
    indices, values = (in_bulk and bulk.read_pairs(" ".join(bodies))) or _parsed(bodies)
    if (indices >= limits.DIMENSION).any():
        raise ValueError(f"has an index over the limit of {limits.DIMENSION - 1:,}")
    if not (abs(values) <= limits.MAGNITUDE).all():
        raise ValueError(f"has a value that is NaN, infinite or beyond {limits.MAGNITUDE:g}")
    counts = [body.count(":") for body in bodies]
    cells = np.repeat(np.arange(len(bodies)) * limits.DIMENSION, counts) + indices
    if not (np.diff(cells) > 0).all() and len(np.unique(cells)) < len(cells):
        raise ValueError("gives an index twice")
    return counts, indices, values


def _parsed(bodies: list[str]) -> tuple[Indices, Array]:
    if not all(map(_PAIRS.fullmatch, bodies)):
        raise ValueError("is not a list of index:value pairs")
    text = " ".join(bodies).replace(":", " ")
    try:
        numbers = np.loadtxt([text], comments=None, ndmin=1) if any(bodies) else np.empty(0)
    except ValueError:
        raise ValueError("has a value that is not a number") from None
    return numbers[::2].clip(max=limits.DIMENSION).astype(np.intp), numbers[1::2].copy()


def _first_problem(label: str, numbers: list[int], bodies: list[str]) -> DataError:
    for number, body in zip(numbers, bodies, strict=True):
        try:
            _pairs([body])
        except ValueError as error:
            return DataError(f"{label}, row {number} {error}: {quoted(body)}.", f"{label}, row {number} {error}.")
    raise AssertionError("a chunk fails only if one of its rows does")
