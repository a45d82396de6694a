"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from pathlib import Path

from abnet.base.errors import StorageError


def write_atomically(path: Path, content: bytes, private: bool = False) -> None:
    temporary = path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")
    try:
        with open(
            temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)
        ) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        if temporary.exists():
            temporary.unlink()
        raise StorageError(f"Cannot write {path}: {error.strerror}.") from None
