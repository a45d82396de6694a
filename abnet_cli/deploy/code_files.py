"""Which of a user's files a container needs, for an objective or a method."""

from contextlib import suppress
from modulefinder import ModuleFinder
from pathlib import Path

from abnet_cli.deploy.containers import Container
from abnet_cli.deploy.network_file import NetworkFile

CODE = "/code"
"""Where they are in the container."""


def code_of(container: Container, network: NetworkFile, base: Path) -> list[Path]:
    """Return the modules and packages beside network.toml that a member names, and those that they import."""
    objective = network.agents[container.name].objective if container.is_agent else None
    modules = [reference.partition(":")[0] for reference in (*network.methods, *([objective] if objective else []))]
    finder = ModuleFinder([str(base)])
    for module in modules:
        with suppress(ImportError, SyntaxError, ValueError, AttributeError):  # The agent says what is wrong with it.
            finder.import_hook(module)
    tops = sorted({name.partition(".")[0] for name in (*modules, *finder.modules)})
    return [path for top in tops for path in (base / top, base / f"{top}.py") if path.exists()]


def contents(code: list[Path]) -> dict[str, bytes]:
    """Return every file of those modules and packages, by its path within the container's folder for them."""
    return {
        path.relative_to(top.parent).as_posix(): path.read_bytes()
        for top in code
        for path in sorted([top, *top.rglob("*")])
        if path.is_file() and "__pycache__" not in path.parts
    }
