"""Where a site's rows come from. The format is told from the content, never from the file's name."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError
from abnet.base.text import check_file
from abnet.data.delimited import count_delimited, read_delimited
from abnet.data.libsvm import count_libsvm, is_libsvm, read_libsvm
from abnet.data.table import Request, Table
from abnet.data.typed import read_columns, read_parquet, read_workbook

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Source:
    """A file, or columns in memory."""

    content: Path | Mapping[str, Any]
    label: str = "the data"
    block: tuple[int, int] | None = None
    encoding: str | None = None

    def read(self, request: Request) -> Table:
        request = replace(request, block=self.block, encoding=self.encoding)
        if not isinstance(self.content, Path):
            return read_columns(self.label, self.content, request)
        head = check_file(self.content)
        if head.startswith(b"PAR1"):
            return read_parquet(self.content, request)
        if head.startswith(_WORKBOOK):
            return read_workbook(self.content, request)
        return (read_libsvm if is_libsvm(self.content, request) else read_delimited)(self.content, request)

    def stamp(self) -> tuple[int, ...]:
        """Cheap evidence that a file has not changed."""
        try:
            stat = self.content.stat() if isinstance(self.content, Path) else None
        except OSError:
            return (-1,)
        return (stat.st_size, stat.st_mtime_ns, stat.st_ino) if stat else ()

    def cut(self, parts: int, request: Request) -> list["Source"]:
        """Consecutive blocks whose sizes differ by at most one row, the larger first."""
        request = replace(request, encoding=self.encoding)
        if isinstance(self.content, Path) and not check_file(self.content).startswith((b"PAR1", *_WORKBOOK)):
            rows = (count_libsvm if is_libsvm(self.content, request) else count_delimited)(self.content, request)
        else:
            rows = self.read(request).rows
        if rows < parts:
            raise InputError(f"{self.label} has {rows} rows, too few to cut into {parts} agents.")
        bounds = accumulate((rows // parts + (i < rows % parts) for i in range(parts)), initial=0)
        return [replace(self, block=block) for block in pairwise(bounds)]
