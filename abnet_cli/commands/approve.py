"""`abnet approve`, by which a site's owner allows the analyses of a study file."""

import json
import logging
import textwrap
import time
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from abnet.base import limits
from abnet.base.documents import Documents
from abnet.base.errors import InputError, listed, printable
from abnet.core.agent.opening import open_site
from abnet.core.rules.approvals import APPROVALS_FILE, Approval, Approvals, RunRequest
from abnet.core.rules.gate import Gate
from abnet.core.site import RunContext
from abnet.stats import ANALYSES, find_analysis
from abnet.stats.results.display import aligned
from abnet.stats.settings.analysis import AnalysisSettings
from abnet.stats.study.study_file import Study, read_study
from abnet.web.config import read_config
from abnet.web.terminal import as_utc, say
from node_service.config import AgentConfig
from node_service.holding import held_site

_ALWAYS = (
    "Every analysis also shows the coordinator how many rows the site has and how many of them are incomplete, the "
    "names of its columns, and the names of the levels of the categories that it uses. No row is sent. The rules judge "
    "each result alone: they do not stop two results from being subtracted, such as those from before and after the "
    "file gains rows."
)
_PARTIAL = (
    "If any site is away, it starts again without that site. The coordinator can then subtract the totals, and get "
    "that site's own. That may be this one."
)


class _Use(NamedTuple):
    """What one analysis would use of the site's data."""

    sentences: list[str]
    columns: list[str] | None = None
    """None if that could not be found out."""


def approve(options: Namespace) -> int:
    """Say what a study uses and releases, and approve it. Without a study, list what is approved."""
    config = read_config(AgentConfig, options.folder / "agent.toml")
    approvals = Approvals(options.folder / APPROVALS_FILE)
    if options.study_file is None:
        if options.revoke:
            raise InputError("--revoke needs the study file that was approved.")
        print(_listing(approvals.read()))
    elif options.revoke:
        _revoke(read_study(options.study_file), approvals, options.dry_run)
    else:
        study = read_study(options.study_file)
        uses = {name: _use_of_data(config, options.folder, own) for name, own in study.analyses.items()}
        print(_in_plain_words(study, config, uses), flush=True)
        _approve(study, config, uses, approvals, options.dry_run)
    if not config.policy.approved_only:
        say(
            "warning: This site also runs analyses that are not approved. To stop that, set approved_only = true under "
            f"[policy] in {options.folder / 'agent.toml'}, and restart the agent."
        )
    return 0


def _approve(study: Study, config: AgentConfig, uses: dict[str, _Use], approvals: Approvals, is_dry_run: bool) -> None:
    if is_dry_run:
        print("\nNothing was approved, as this is a dry run.")
        return
    new = [
        Approval(
            study=study.title,
            name=name,
            time=time.time(),
            settings=own.canonical(),
            sites=_sites(config, own),
            columns=uses[name].columns,
        )
        for name, own in study.analyses.items()
    ]
    approvals.change([approval.settings for approval in new], new)
    print(f"\nApproved: {printable(listed(study.analyses, len(new)))}.")
    if config.members is None:
        say(
            "warning: This folder is from an older abnet and does not list the network's sites, so the approval holds "
            "with any sites. Run abnet join, or list them as `members` in agent.toml, and approve again."
        )


def _revoke(study: Study, approvals: Approvals, is_dry_run: bool) -> None:
    approved = [approval.settings for approval in approvals.read()]
    found = {name: own.canonical() for name, own in study.analyses.items() if own.canonical() in approved}
    if found and not is_dry_run:
        approvals.change(list(found.values()))
    outcome = "would be revoked" if is_dry_run else "revoked"
    for name in study.analyses:
        print(printable(f"{name}: {outcome if name in found else 'was not approved'}"))


def _sites(config: AgentConfig, settings: AnalysisSettings) -> list[str] | None:
    return config.members and [name for name in config.members if name not in settings.exclude]


def _listing(approvals: list[Approval]) -> str:
    rows = [[approval.name, approval.study, as_utc(approval.time)] for approval in approvals]
    return aligned([["analysis", "study", "approved"], *rows]) if rows else "Nothing is approved."


def _in_plain_words(study: Study, config: AgentConfig, uses: dict[str, _Use]) -> str:
    paragraphs = [printable(study.title)]
    for name, settings in study.analyses.items():
        given = settings.model_dump(mode="json", exclude_defaults=True, exclude={"analysis", "model"})
        written = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in given.items()]
        lines = [
            f"Settings: {', '.join(written) or 'the defaults'}",
            f"Sites: {listed(_sites(config, settings) or ['any'], limits.AGENTS)}",
            *uses[name].sentences,
            f"Releases: {' '.join(find_analysis(settings.analysis).releases(settings))}",
            *([_PARTIAL] if settings.on_loss == "continue" else []),
        ]
        heading = printable(f"{name} ({settings.analysis}): {ANALYSES[settings.analysis]}")
        paragraphs.append("\n".join([heading, *(_wrapped(line, "  ", "    ") for line in lines)]))
    return "\n\n".join([*paragraphs, _wrapped(_ALWAYS, "", "")])


def _wrapped(text: str, first: str, later: str) -> str:
    return textwrap.fill(printable(text), 100, initial_indent=first, subsequent_indent=later, break_long_words=False)


def _use_of_data(config: AgentConfig, folder: Path, settings: AnalysisSettings) -> _Use:
    """Say which columns an analysis uses, and what would refuse it. It is tried here, and nothing is sent."""
    if config.objective:
        return _Use([f"Uses: the objective {config.objective}"])
    logging.getLogger("abnet").addHandler(logging.NullHandler())
    own_rules = {"approved_only": False, "allowed_operators": None, "min_agents": 1, "share_values_in_errors": True}
    policy = config.policy.model_copy(update=own_rules)
    try:
        site = held_site(config, folder, b"", None, Documents())
        opened = open_site(RunContext(site, config.name, Gate(policy, RunRequest(None, None, 1))), settings)
    except InputError as error:
        return _Use([_named_columns(settings), f"Not tried on the data: {error}"])
    profile = opened.profile
    if profile.problems:
        return _Use([_named_columns(settings), *(f"Would be refused: {problem}" for problem in profile.problems)])
    columns = "every feature" if profile.kind == "libsvm" else f"the columns {listed(opened.used, limits.COLUMNS)}"
    return _Use([f"Uses: {profile.rows} rows of {columns}"], opened.used)


def _named_columns(settings: AnalysisSettings) -> str:
    used_columns = settings.used_columns()
    named = [name for name in used_columns.named if used_columns.key(name) not in used_columns.taken_away]
    others = (
        ["every other column that the file has or gains and the rules allow"] if used_columns.formula.has_dot else []
    )
    return f"Uses: {listed([*named, *others], limits.COLUMNS) or 'the whole file'}"
