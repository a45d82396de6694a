"""Where a site's rows come from. The format is told from the content, never from the file's name."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from abnet.base.unpacking import ZIP, check_file, check_unpacking, open_bytes
from abnet.stats.data.delimited import read_delimited
from abnet.stats.data.frames import InMemory, as_frame, read_frame
from abnet.stats.data.labelled import labelled_format, read_labelled
from abnet.stats.data.libsvm import is_libsvm, read_libsvm
from abnet.stats.data.parquet import read_parquet
from abnet.stats.data.table import Request, Table
from abnet.stats.data.workbook import read_workbook

_WORKBOOK = (ZIP, b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Source:
    """A file, a frame or a block of rows, which can be read for any request."""

    content: Path | InMemory | Table
    """A table is one block of a file that is read already."""
    label: str = "the data"
    encoding: str | None = None

    @property
    def is_block(self) -> bool:
        return isinstance(self.content, Table)

    def read(self, request: Request) -> Table:
        if isinstance(self.content, Table):
            return self.content
        if isinstance(self.content, InMemory):
            return read_frame(self.label, self.content, request)
        return _read_file(self.content, replace(request, encoding=self.encoding))

    def stamp(self) -> tuple[int, ...]:
        """Return the file's size, time and inode, which are cheap evidence that it has not changed."""
        try:
            stat = self.content.stat() if isinstance(self.content, Path) else None
        except OSError:
            return (-1,)
        return (stat.st_size, stat.st_mtime_ns, stat.st_ino) if stat else ()


def _read_file(path: Path, request: Request) -> Table:
    check_unpacking(path)
    with open_bytes(path) as file:
        head = file.read(64)
        file.seek(0)
        if head.startswith(b"PAR1"):
            return read_parquet(path.name, file, path.stat().st_size, request)
        if head.startswith(_WORKBOOK):
            return read_workbook(path.name, file, request)
        form = labelled_format(head)
        if form:
            return read_labelled(path, file, form, request)
    if is_libsvm(path, request):
        return read_libsvm(path, request)
    table = read_delimited(path, request)
    # Labels that looked like numbers at first have lost their spelling.
    late = {name for name, c in table.columns.items() if c.texts and not c.written and c.kind == "text"}
    if late:
        return read_delimited(path, replace(request, categorical=request.categorical | late))
    return table


def as_source(data: Any, label: str = "the data", encoding: str | None = None) -> Source:
    if not isinstance(data, str | Path):
        return Source(as_frame(data), label)
    check_file(Path(data))
    return Source(Path(data).absolute(), Path(data).name, encoding=encoding)
