"""Noticing that a user has edited code which a service has loaded, so that no run uses the old code in silence."""

import importlib
import os
import sys
import sysconfig
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from abnet.base.errors import InputError, listed
from abnet.core.methods import BUILT_IN, with_own
from abnet.core.methods.base import Method

PACKAGES = ("abnet", "abnet_cli", "coordinator", "node_service")
"""Those of abnet itself."""
_INSTALLED = tuple(sysconfig.get_path(kind) + os.sep for kind in ("stdlib", "purelib", "platlib"))


def _stamp(path: str) -> tuple[int, int, int] | None:
    with suppress(OSError):
        status = os.stat(path)
        return status.st_ctime_ns, status.st_size, status.st_nlink
    return None


class Sources:
    """The user's source files in this process. Make this just before the references are loaded."""

    def __init__(self, references: Sequence[str]) -> None:
        self._named = {reference.partition(":")[0].partition(".")[0] for reference in references}
        self._since_ns = time.time_ns()
        self._stamps: dict[str, tuple[int, int, int] | None] = {}

    def modules(self) -> dict[str, str]:
        """Return the file of each loaded module that is the user's own rather than a library's."""
        files = {}
        for name, module in sys.modules.copy().items():
            package = name.partition(".")[0]
            path = getattr(module, "__dict__", {}).get("__file__") or ""
            is_library = package not in self._named and (path.startswith(_INSTALLED) or "-packages" + os.sep in path)
            if path.endswith(".py") and package not in (*PACKAGES, "__main__", "__mp_main__") and not is_library:
                files[name] = path
        return files

    def note(self) -> Collection[str]:
        """Take the files as they are now for those that were loaded, and return them."""
        self._stamps = {path: _stamp(path) for path in self.modules().values()}
        return self._stamps.keys()

    def is_edited(self, path: str) -> bool:
        """Return whether a file has changed. One that was imported late is judged by its date."""
        stamp = _stamp(path)
        if path in self._stamps:
            return stamp != self._stamps[path]
        return stamp is None or stamp[0] >= self._since_ns

    def forget(self) -> None:
        """Let the next import read the files again."""
        for name, path in self.modules().items():
            stamp = _stamp(path)
            if stamp and not stamp[-1]:
                raise InputError(
                    f"{Path(path).name} has been replaced on the host, but this container is bound to the old file. "
                    "Run docker compose restart."
                )
            with suppress(OSError):  # Bytecode knows its source by size and to the second alone.
                os.remove(vars(sys.modules[name]).get("__cached__") or "")
        for name in self.modules():
            del sys.modules[name]
        importlib.invalidate_caches()
        self._since_ns = time.time_ns()


class UneditedMethods(Mapping[str, Method]):
    """The built-in methods and a service's own. One that has been edited is refused, as all must change it at once."""

    def __init__(self, references: Sequence[str], folders: Sequence[Path]) -> None:
        self._sources = Sources(references)
        self._methods = with_own(references, folders)
        self._files = self._sources.note() if references else ()

    def __getitem__(self, name: str) -> Method:
        is_own = self._methods[name] is not BUILT_IN.get(name)
        edited = [Path(path).name for path in self._files if is_own and self._sources.is_edited(path)]
        if edited:
            raise InputError(
                f"The code of the method {name} has been edited since it was loaded, in {listed(edited)}. Restart the "
                "coordinator and every agent."
            )
        return self._methods[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._methods)

    def __len__(self) -> int:
        return len(self._methods)
