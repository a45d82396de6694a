"""From what a user gives (files, frames, arrays, objectives) to named sites on one machine."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from abnet.base import limits
from abnet.base.errors import InputError
from abnet.base.unpacking import check_file
from abnet.core.graphs.graph import numbered
from abnet.core.objectives.members import is_objective
from abnet.core.own_site import ObjectiveSite
from abnet.core.site import Site
from abnet.stats.settings.analysis import AnalysisSettings


def site_names(data: Sequence[Any] | Mapping[str, Any], agents: int | None) -> list[str]:
    """Return the names that `local_sites` will give, after checking that each file is there."""
    if agents is not None and not 1 <= agents <= limits.AGENTS:
        raise InputError(f"--agents must be between 1 and {limits.AGENTS}, not {agents}.")
    for item in data.values() if isinstance(data, Mapping) else data:
        if isinstance(item, str | Path):
            check_file(Path(item))
    if agents is None or agents == len(data):
        return list(map(str, data)) if isinstance(data, Mapping) else _names(data)
    if len(data) != 1:
        raise InputError(f"--agents cuts one file into blocks, but {len(data)} sites were given.")
    return numbered(agents)


def local_sites(
    data: Sequence[Any] | Mapping[str, Any],
    settings: AnalysisSettings,
    agents: int | None = None,
    encoding: str | None = None,
) -> dict[str, Site]:
    """Return one site for each item, or `agents` consecutive blocks of a single one."""
    names = site_names(data, agents)
    items = data.values() if isinstance(data, Mapping) else data
    sites = {name: _site(item, name, encoding) for name, item in zip(names, items, strict=False)}
    return sites if len(sites) == len(names) else _in_blocks(sites[names[0]], names, settings)


def _site(item: Any, name: str, encoding: str | None) -> Site:
    if is_objective(item):
        return ObjectiveSite.of(item)
    from abnet.stats.data.source import as_source
    from abnet.stats.site.table import TableSite

    return TableSite(as_source(item, f"the data of {name}", encoding), is_own_file=True)


def _in_blocks(whole: Site, names: list[str], settings: AnalysisSettings) -> dict[str, Site]:
    from abnet.stats.design.blocks import read_blocks
    from abnet.stats.site.table import TableSite

    if not isinstance(whole, TableSite):
        raise InputError("--agents cuts one file into blocks, but the site is an objective.")
    blocks = read_blocks(whole.source, settings, len(names))
    return {name: TableSite(replace(whole.source, content=block)) for name, block in zip(names, blocks, strict=True)}


def _names(data: Sequence[Any]) -> list[str]:
    """Name each file's agent after the file, or else after its folder, whichever tells them all apart."""
    if not all(isinstance(item, str | Path) for item in data):
        return numbered(len(data))
    paths = [Path(item) for item in data]
    for path, count in Counter(path.resolve() for path in paths).items():
        if count > 1:
            raise InputError(f"{path} is given twice, so its rows would count twice.")
    stems = [Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name)).stem for path in paths]
    for names in (stems, [path.name for path in paths], [path.absolute().parent.name for path in paths]):
        if len(set(names)) == len(names):
            return [name.encode(errors="replace").decode() for name in names]
    return numbered(len(paths))


def as_several(given: Any) -> Any:
    return [given] if _is_one_site(given) else given


def implied_settings(sites: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with the target of pairs (X, y), which need not be named."""
    each = sites.values() if isinstance(sites, Mapping) else sites
    are_pairs = all(isinstance(site, tuple) and not is_objective(site) for site in each)
    return given | {"target": "y"} if are_pairs and not {"target", "formula"} & given.keys() else given


def _is_one_site(given: Any) -> bool:
    """Return whether `given` is one site rather than several. A pair is one site if its second part is a target."""
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[1], str | Path | tuple):
        shape = getattr(given[1], "shape", ())
        is_named = hasattr(given[0], "columns") and list(given[0].columns) == list(getattr(given[1], "columns", ()))
        is_column = (
            len(shape) == 1 or (shape[1:] == (1,) and not is_named) or (hasattr(given[1], "null_count") and not shape)
        )
        is_target = isinstance(given[1], list) or is_column
        return is_target or is_objective(given)
    return is_objective(given) or not isinstance(given, list | tuple | Mapping)
