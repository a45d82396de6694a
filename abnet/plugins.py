"""Code that a participant's own configuration names. Nothing that arrives over the network is ever imported."""

import importlib
import sys
from pathlib import Path
from typing import Any

from abnet.errors import InputError, quoted, suggestion


def load_named(reference: str, folder: Path) -> Any:
    """The object `package.module:name`, from an installed package or from `folder`."""
    module_name, _, name = reference.partition(":")
    if not module_name or not name:
        raise InputError(f'{quoted(reference)} should have the form "package.module:name".')
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise InputError(f"Cannot import {quoted(module_name)}: {type(error).__name__}: {error}.") from None
    if not hasattr(module, name):
        public = [key for key in vars(module) if not key.startswith("_")]
        raise InputError(f"The module {module_name} has no {quoted(name)}. {suggestion(name, public)}")
    return getattr(module, name)
