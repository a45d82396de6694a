"""Opening a site for a run or a check. Both come this way, so a check meets the same refusals."""

from collections.abc import Callable
from functools import partial

from abnet.base.errors import DataError
from abnet.core.protocol.messages import Asked, Open
from abnet.core.protocol.site import Opened, Site, Visit
from abnet.core.rules.gate import Gate
from abnet.core.rules.request import RunRequest
from abnet.stats import find_analysis
from abnet.stats.formula.tree import SITE
from abnet.stats.settings.analysis import AnalysisSettings, FileOptions


def gate_for(site: Site, asked: Asked, agents: int) -> Gate:
    """Return the site's gate for one run or check, in which this many agents mask each other's shares."""
    settings = asked.settings
    mixing = {"weights": asked.mixing} if isinstance(asked, Open) and asked.mixing else {}
    request = RunRequest(
        run=asked.run if isinstance(asked, Open) else None,
        operator=asked.operator,
        agents=agents,
        operator_key=asked.operator_key,
        sites=asked.agents,
        settings=settings.model_dump(mode="json", exclude_defaults=True) | mixing,
        canonical=settings.canonical() | mixing,
        columns=settings.usage().named,
    )
    return Gate(site.policy, request, site.oversight)


def open_site(visit: Visit, settings: AnalysisSettings) -> Opened:
    """Return the site's content with its profile as it may be released. Refusals are among the profile's problems."""
    opened = Opened()
    try:
        visit.gate.check_operator()
        opened.problems += _refusals_of_settings(visit.gate, settings)
        if not opened.problems:
            content = find_analysis(settings.analysis).open(visit, settings)
            visit.gate.check_approved(content.used)
            opened = content
    except DataError as error:
        opened.problems.append(error)
    opened.profile = visit.gate.release_profile(opened.profile, opened.used, opened.problems, opened.warnings)
    return opened


def _refusals_of_settings(gate: Gate, settings: AnalysisSettings) -> list[DataError]:
    """Return every refusal that needs no data, so that a plan that would fail is not approved first."""
    checks: list[Callable[[], None]] = [gate.check_approved, gate.check_agents]
    if settings.precondition == "none":
        checks.append(gate.check_may_share_gradient)
    refusals = _refusals(checks)
    if not refusals:
        return []  # What follows is then judged with the file, where names that differ in case can be told apart.
    usage = settings.usage()
    columns = [name for name in usage.named if usage.key(name) not in {*usage.taken_away, SITE}]
    options = [name for name in FileOptions.model_fields if getattr(settings, name) is not None]
    checks = [partial(gate.check_column, name, frozenset()) for name in columns]
    checks += [partial(gate.check_file_option, name) for name in options]
    return refusals + _refusals(checks)


def _refusals(checks: list[Callable[[], None]]) -> list[DataError]:
    refusals = []
    for check in checks:
        try:
            check()
        except DataError as error:
            refusals.append(error)
    return refusals
