"""Code that a participant's own configuration names. Nothing that arrives over the network is ever imported."""

import importlib.machinery
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from abnet.base.errors import InputError, quoted, suggestion


def load_named(reference: str, folders: Sequence[Path]) -> Any:
    """Return the object `package.module:name`, from one of `folders` or from an installed package."""
    module_name, _, name = reference.partition(":")
    if not module_name or not name:
        raise InputError(f'{quoted(reference)} should have the form "package.module:name".')
    # Last, so that a file such as coordinator.py or random.py there cannot stand in for a module of ours.
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
    # Bytecode knows its source by size and to the second alone, and so could hide a quick edit.
    was_off = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        module = _imported(module_name, folders)
    except Exception as error:
        raise InputError(f"Cannot import {quoted(module_name)}: {type(error).__name__}: {error}.") from None
    finally:
        sys.dont_write_bytecode = was_off
    if not hasattr(module, name):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"The module {module_name} has no {quoted(name)}. {suggestion(name, public)}")
    return getattr(module, name)


def _imported(name: str, folders: Sequence[Path]) -> ModuleType:
    """Import the user's own module. If an installed package has its name, it is loaded under another."""
    top, dot, rest = name.partition(".")
    own = importlib.machinery.PathFinder.find_spec(top, list(map(str, folders)))
    usual = importlib.util.find_spec(top)
    if own and own.origin and usual and usual.origin != own.origin:
        top = f"_own_{top}"
        spec = importlib.util.spec_from_file_location(top, own.origin)
        if top not in sys.modules and spec and spec.loader:
            module = importlib.util.module_from_spec(spec)
            sys.modules[top] = module
            try:
                spec.loader.exec_module(module)
            except BaseException:
                del sys.modules[top]
                raise
    return importlib.import_module(top + dot + rest)


def load_factory(reference: str, folders: Sequence[Path], name: str, options: Mapping[str, Any]) -> Callable[[], Any]:
    """Return an objective's factory, bound to `options` and, if it has a parameter `name`, to the agent's name."""
    factory = load_named(reference, folders)
    try:
        signature = inspect.signature(factory)
        arguments = {"name": name, **options} if "name" in signature.parameters else options
        signature.bind(**arguments)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot call {reference}: {error}. It gets `name`, and the agent's `options`.") from None
    return partial(factory, **arguments)
