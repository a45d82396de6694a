"""Small JSON documents that a site keeps between runs: in a folder, or else in memory."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abnet.base.errors import StorageError
from abnet.base.files import make_private_folder, write_atomically

FORMAT = 1


@dataclass
class Documents:
    """Each document has a name, and is written whole."""

    _folder: Path | None = None
    _held: dict[str, dict[str, Any]] = field(default_factory=dict)

    def read(self, name: str) -> dict[str, Any]:
        """Return a document, which is empty until it is first written."""
        path = self._folder and self._folder / f"{name}.json"
        if path is None or not path.exists():
            return self._held.get(name, {})
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] > FORMAT:
                raise StorageError(f"{path} has format {stored['format']}, from a newer abnet. Upgrade to use it.")
            return dict(stored["content"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(f"{path} cannot be read: {error}. Restore it, or move it away.") from None

    def write(self, name: str, content: dict[str, Any]) -> None:
        if self._folder is None:
            self._held[name] = content
            return
        make_private_folder(self._folder)
        text = json.dumps({"format": FORMAT, "content": content})
        write_atomically(self._folder / f"{name}.json", text.encode(), private=True)
