"""Opening a file's bytes, whatever its compression, within the limits on size."""

import io
import mmap
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from abnet.base import limits
from abnet.base.errors import DataError, listed, quoted

_PACKERS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)}
ZIP = b"PK\x03\x04"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_TRIAL_BYTES = 64 * 2**20
"""This much is unpacked before anything is parsed, to estimate the size of the whole."""


def check_file(path: Path) -> bytes:
    """Check that a file exists, can be read and is within the limit, and return its first bytes."""
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is not a regular file.", "Its data path is not a regular file.")
        check_size(path.name, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(4096)
    except FileNotFoundError:
        raise DataError(f"The file {path} does not exist.", "Its data file does not exist.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.", f"Cannot read its data: {error.strerror}.") from None


def check_size(label: str, size_bytes: int) -> None:
    if size_bytes > limits.FILE_BYTES:
        raise DataError(f"{label} is larger than the limit of {limits.FILE_BYTES // 2**30} GiB for one file.")


def check_unpacked(label: str, unpacked: float, packed: int) -> None:
    check_size(label, int(unpacked))
    if unpacked > max(_TRIAL_BYTES, limits.PACKING_RATIO * packed):
        raise DataError(
            f"{label} unpacks to over {limits.PACKING_RATIO} times its size, which is the limit. If it is a real "
            f"table, unpack it first: the limit for one file is {limits.FILE_BYTES // 2**30} GiB."
        )


def check_cells(label: str, cells: float, packed: int | None) -> None:
    """Refuse a file whose header promises more cells than this machine's memory allows, or its `packed` size."""
    check_unpacked(label, 8 * cells, packed or limits.FILE_BYTES)
    if not has_room(3 * 8 * cells):  # A reader holds each value about three times.
        raise DataError(
            f"{label} has {cells:,.0f} cells in the columns to read, over the limit of this machine's memory."
        )


def has_room(size_bytes: float) -> bool:
    """Return whether the system would grant this much memory. None of it is touched, so asking costs nothing."""
    try:
        mmap.mmap(-1, max(int(size_bytes), 1), access=mmap.ACCESS_COPY).close()
    except (OSError, OverflowError):
        return False
    return True


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """Open the content of a plain, gzip, bzip2 or xz file, or of the one file in a zip archive."""
    head = check_file(path)
    with ExitStack() as stack:
        try:
            yield _opened(path, head, stack)
        except (OSError, EOFError, zlib.error) as error:
            raise _damaged(path, error) from None
        except zipfile.BadZipFile as error:
            raise DataError(f"{path.name} is not a workbook or zip archive that can be read: {error}.") from None
        except import_module("lzma").LZMAError as error:
            raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> DataError:
    problem = f"{path.name} is damaged or cut short"
    return DataError(f"{problem}: {error}.", f"{problem}.")


def _opened(path: Path, head: bytes, stack: ExitStack) -> IO[bytes]:
    file = stack.enter_context(path.open("rb"))
    packer = next((name for mark, name in _PACKERS.items() if head.startswith(mark)), None)
    if packer:
        return io.BufferedReader(_Bounded(stack.enter_context(import_module(packer).open(file)), file, path))
    if not head.startswith(ZIP):
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    check_unpacked(path.name, sum(member.file_size for member in archive.infolist()), path.stat().st_size)
    if _WORKBOOK_PARTS & set(archive.namelist()):
        file.seek(0)
        return file
    names = [n for n in archive.namelist() if not (n.endswith("/") or n.rpartition("/")[2].startswith("."))]
    if len(names) != 1:
        fact = f"{path.name} is a zip archive of {len(names)} files"
        advice = "Unpack the one that is the table."
        raise DataError(f"{fact} ({listed(map(quoted, names), 4)}). {advice}", f"{fact}. {advice}")
    try:
        return stack.enter_context(archive.open(names[0]))
    except (RuntimeError, NotImplementedError):
        raise DataError(f"{path.name} has a password or an unusual compression. Unpack it first.") from None


def check_unpacking(path: Path) -> None:
    """Refuse a file that will unpack past the limits, before any time goes into parsing it."""
    if check_file(path).startswith(tuple(_PACKERS)):
        with open_bytes(path) as file:
            for _ in range(_TRIAL_BYTES // 2**20 + 2):
                file.read(2**20)


class _Bounded(io.RawIOBase):
    """An unpacking stream that stops once the whole file, at its ratio so far, would be past the limits."""

    def __init__(self, unpacked: IO[bytes], packed: IO[bytes], path: Path) -> None:
        self._unpacked = unpacked
        self._packed = packed
        self._label = path.name
        self._size = path.stat().st_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._unpacked.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        data = self._unpacked.read(len(buffer))
        buffer[: len(data)] = data
        done = self._unpacked.tell()
        if done > _TRIAL_BYTES:
            check_unpacked(self._label, done * self._size / self._packed.tell(), self._size)
        return len(data)
