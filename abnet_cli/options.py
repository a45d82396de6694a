"""From parsed options to the library's settings and methods."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from abnet.core.methods import load_method
from abnet.stats.settings.analysis import AnalysisSettings, checked_settings
from abnet_cli.given import given_settings


def local_settings(options: Namespace, defaults: dict[str, Any] | None = None) -> tuple[AnalysisSettings, list[str]]:
    """Return the settings, and the reference to the user's own method if --algorithm is one."""
    given = (defaults or {}) | given_settings(options)
    own = [given["algorithm"]] if ":" in given.get("algorithm", "") else []
    if own:
        given["algorithm"] = load_method(own[0], [Path.cwd()]).name
    return checked_settings(given), own
